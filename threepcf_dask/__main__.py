"""`python -m threepcf_dask` is the `threepcf` command."""

from .cli import main

if __name__ == "__main__":
    main()
