"""The `threepcf` command. Each module imports the numerical libraries only when its command runs."""

import logging
import sys

import click

from ..errors import InputError, RunError
from ..version import __version__


@click.group(context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="threepcf")
def threepcf() -> None:
    """Measure the three-point correlation function of a galaxy survey."""


def main() -> None:
    logging.getLogger("threepcf_dask").addHandler(logging.StreamHandler())
    logging.getLogger("threepcf_dask").setLevel(logging.INFO)
    try:
        threepcf()
    except (InputError, RunError) as error:
        click.echo(f"error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
