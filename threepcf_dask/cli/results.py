"""`threepcf plot` and `threepcf export`, which turn a result into other files."""

from pathlib import Path

import click

KINDS = (
    "multipoles",
    "third",
    "triangles",
    "xi",
    "anisotropic",
    "diagonals",
    "xi_multipoles",
    "fourpoint",
    "parity",
    "correlation",
)


@click.command()
@click.argument("run", type=Path, metavar="DIR")
@click.option(
    "--kind",
    "kinds",
    type=click.Choice(KINDS, case_sensitive=False),
    multiple=True,
    help="May be repeated.  [default: all]",
)
@click.option(
    "--format", type=click.Choice(["png", "pdf", "svg"], case_sensitive=False), default="png", show_default=True
)
@click.option("-o", "--output", type=Path, metavar="DIR", help="Where to write.  [default: beside the result]")
def plot(run: Path, kinds: tuple[str, ...], format: str, output: Path | None) -> None:
    """Draw the result in a run's directory, or in a result file, and print the paths of the pictures."""
    from ..products import Result, save_plots

    result = Result.read(run)
    for path in save_plots(result, output or (run if run.is_dir() else run.parent), kinds or None, format):
        click.echo(path)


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
