"""`threepcf inspect`."""

import click


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True)
@click.option(
    "--set",
    "assignments",
    multiple=True,
    metavar="KEY=VALUE",
    help="Try a key of the data section, or cosmology or box: --set weight=desi --set columns.cz=V",
)
def inspect(files: tuple[str, ...], assignments: tuple[str, ...]) -> None:
    """Show how a catalogue would be read, and a block of configuration for it."""
    import logging

    from ..catalogues.inspection import Setting, report
    from ..config.catalogue import CatalogueConfig
    from ..config.loading import parse_overrides, validate, with_overrides

    overrides = {key.removeprefix("data."): value for key, value in parse_overrides(assignments).items()}
    given = with_overrides({"path": list(files) if files[1:] else files[0]}, overrides)
    setting = validate(Setting, {key: given.pop(key) for key in Setting.model_fields if key in given}, origin="--set")
    config = validate(CatalogueConfig, given, origin="--set")

    log = logging.getLogger("threepcf_dask.catalogues")
    level = log.level
    log.setLevel(logging.WARNING)  # the report has the rest
    try:
        for line in report(config, given, setting.cosmology, setting.box):
            click.echo(line)
    finally:
        log.setLevel(level)
