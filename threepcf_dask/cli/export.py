"""`threepcf export`."""

from pathlib import Path

import click


@click.command()
@click.argument("run", type=Path, metavar="DIR")
@click.option(
    "--format",
    type=click.Choice(["csv", "ecsv", "encore", "slepian"], case_sensitive=False),
    default="csv",
    show_default=True,
)
@click.option("-o", "--output", type=Path, metavar="DIR", help="Where to write.  [default: beside the result]")
def export(run: Path, format: str, output: Path | None) -> None:
    """Write the result in a run's directory, or in a result file, as text, and print the paths of the files.

    csv and ecsv give the tables, and any covariances and samples. encore gives the multipoles, xi and any 4PCF in
    ENCORE's normalisation and layout. slepian gives the anisotropic multipoles in Slepian and Eisenstein's basis.
    """
    from ..products import Result

    result = Result.read(run)
    for path in result.export(output or (run if run.is_dir() else run.parent), format):
        click.echo(path)
