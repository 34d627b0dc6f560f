"""Every speed and memory figure: `python -m workflows.benchmark --help`. Run it on a quiet machine."""
