"""The commands that plan a run, count it, report on it and reduce it."""

import json
from pathlib import Path
from typing import Any

import click

from ..display import duration, progress_display, size_in_words

set_option = click.option(
    "--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Replace a key, as in triangles.r.bins=5."
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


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
@click.option("--partial", is_flag=True, help="For a suite that is not finished: the result of the mocks that are.")
def reduce(directory: Path, assignments: tuple[str, ...], output: Path | None, partial: bool) -> None:
    """Rebuild the products from the stored counts.

    --set can lower ell_max or change the third bins of an SHD run, and change the covariance.
    """
    from .. import api
    from ..config.loading import parse_overrides
    from ..pipeline.reducing import replace_products
    from ..pipeline.workspace import disk_errors

    with progress_display() as progress:
        result = api.reduce(directory, overrides=parse_overrides(assignments), partial=partial, progress=progress)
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


def _table(rows: dict[str, Any]) -> str:
    return "\n".join(f"{name:<16}{value}" for name, value in rows.items() if value is not None)


def _core_time(hours: float) -> str:
    return f"{hours:,.1f} core-hours" if hours >= 0.5 else f"{duration(3600 * hours)} of one core"


def _use_of_randoms(route: dict[str, Any]) -> str:
    if "cell" not in route:
        return f"in {route['splits']} splits"
    primaries = f"{route['primaries']:.2g} a galaxy as primaries"
    if not route["cell"]:
        return f"all exact, since a mesh cannot help; {primaries}"
    return f"in cells of {route['cell']:g} Mpc/h, exact within {route['exact_within']:g}; {primaries}"


def _on_one_core(made: dict[str, Any]) -> str | None:
    if not (files := made.get("one_core_files")):
        return None
    name = Path(files[0]).name + (f" (and {len(files) - 1} more)" if files[1:] else "")
    return (
        f"{name} is compressed or cannot be cut, so one core reads it twice: about "
        f"{duration(made['one_core_seconds'])} on any cluster. Unpack it, or make it many files"
    )


@click.command()
@click.argument("config", type=click.Path(path_type=Path))
@set_option
@click.option("--galaxies", type=float, help="Describe a uniform survey with this many galaxies, and read no files.")
@click.option("--randoms", type=float, help="The described survey's randoms.  [default: 50 a galaxy]")
@click.option("--volume", type=float, help="The described survey's volume in (Mpc/h)^3.")
@json_option
def plan(config: Path, assignments: tuple[str, ...], as_json: bool, **described: float | None) -> None:
    """Forecast tasks, core-hours, memory and disk, without counting."""
    from .. import api
    from ..config.loading import parse_overrides

    made = api.plan(config, overrides=parse_overrides(assignments), **described)
    rows = {
        "mocks": f"{made['mocks']:,}, taken to be like the first" if "mocks" in made else None,
        "galaxies": f"{made['galaxies']:,}, each with about {made['neighbours']:,.0f} others within the largest shell",
        "randoms": f"{made['randoms']:,} {_use_of_randoms(made)}" if made["randoms"] else "none",
        "tasks": f"{made['tasks']:,}, the longest {duration(made['longest_task_seconds'])}",
        "counting": f"{_core_time(made['core_hours'])}, at this machine's speed",
        "staging": _core_time(made["staging_core_hours"]),
        "on one core": _on_one_core(made),
        **{
            f"window: {name}": f"{_core_time(other['core_hours'])} instead, with the randoms {_use_of_randoms(other)}"
            for name, other in made["windows"].items()
            if name != made["window"]
        },
        "Euclid's code": f"{_core_time(made['paper_core_hours'])}, by its paper's cost model of the 3PCF",
        "memory": f"{size_in_words(made['memory_per_thread_bytes'])} for a worker of one thread, and "
        f"{size_in_words(made['driver_memory_bytes'])} for the driver",
        "disk": f"{size_in_words(made['counts_bytes'])} of counts and {size_in_words(made['staged_bytes'])} staged "
        f"({size_in_words(made['peak_staged_bytes'])} while staging), in {made['files']:,} files",
        "result": size_in_words(made["result_bytes"]),
        "in all": f"{size_in_words(made['disk_bytes'])} on the disk at the end" if "mocks" in made else None,
    }
    click.echo(json.dumps(made, indent=2) if as_json else _table(rows))


@click.command()
@click.argument("directory", metavar="DIR", type=click.Path(path_type=Path))
@json_option
def status(directory: Path, as_json: bool) -> None:
    """Tasks done and left, and the time to go."""
    from .. import api

    now = api.status(directory)
    left = now["tasks_total"] - now["tasks_done"]
    rows = {
        "state": ", ".join(filter(None, [now["state"], now["phase"], now["waiting_for"]])),
        "mocks": f"{now['mocks_done']:,} of {now['mocks_total']:,} done" if "mocks_total" in now else None,
        "bad mocks": "\n                ".join(now.get("bad_mocks", {}).values()) or None,
        "tasks": f"{now['tasks_done']:,} done, {left:,} left" if now["tasks_total"] else "not yet planned",
        "counted": _core_time(now["core_seconds_done"] / 3600),
        "left to count": _core_time(now["core_seconds_left"] / 3600) if left else None,
        "time to go": f"about {duration(now['seconds_left'])}" if now["seconds_left"] else None,
    }
    click.echo(json.dumps(now, indent=2) if as_json else _table(rows))
