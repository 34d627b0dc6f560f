"""The commands that count and reduce."""

from pathlib import Path

import click

from ..display import progress_display

set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Replace a key, as in triangles.r.bins=5."
)


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@set_option
@click.option("--overwrite", is_flag=True, help="Start afresh, replacing what the output folder holds.")
def run(config: Path, assignments: tuple[str, ...], overwrite: bool) -> None:
    """Measure. Run again, it finishes what is missing."""
    from ..config.loading import load_config, parse_overrides

    overrides = parse_overrides(assignments)
    output = load_config(config, overrides).output  # a bad key is refused before the slow imports
    from .. import api

    with progress_display() as progress:
        api.run(config, overrides=overrides, overwrite=overwrite, progress=progress)
    click.echo(output / "result.fits")


@click.command()
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
@set_option
@click.option("--output", type=click.Path(dir_okay=False, path_type=Path), help="Write here, not to DIR/result.fits.")
def reduce(directory: Path, assignments: tuple[str, ...], output: Path | None) -> None:
    """Rebuild the products from the stored counts.

    --set can lower ell_max or change the third bins of an SHD run, and change the covariance.
    """
    from .. import api
    from ..config.loading import parse_overrides
    from ..pipeline.reducing import replace_products
    from ..pipeline.workspace import disk_errors

    with progress_display() as progress:
        result = api.reduce(directory, overrides=parse_overrides(assignments), progress=progress)
    with disk_errors(output or directory):
        if output:
            result.write(output)
        else:
            replace_products(result, directory, plot=False)
    click.echo(output or directory / "result.fits")


@click.command()
@click.option("--output", default="demo", show_default=True, type=click.Path(path_type=Path), help="The folder to use.")
def demo(output: Path) -> None:
    """Measure a small survey with a known 3PCF, and plot both."""
    from ..demo import run_demo

    with progress_display() as progress:
        picture = run_demo(output, progress=progress)
    click.echo(picture)
