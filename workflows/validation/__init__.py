"""The validation campaign. Each module is one study: `python -m workflows.validation.<study> --help`."""
