"""`threepcf mock`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..errors import InputError

if TYPE_CHECKING:
    from ..mocks.regions import Region
    from ..mocks.tracers import Model

FIELD_OPTIONS = ("power", "sigma8", "bias", "cell", "growth_rate", "dispersion", "second_bias")
OPTIONS_OF_KIND = {
    "uniform": (),
    "thomas": ("parent_density", "width", "stretch", "second_width"),
    "gaussian": (*FIELD_OPTIONS, "max_clipped"),
    "lognormal": FIELD_OPTIONS,
    "tetrahedra": ("legs", "left_handed"),
}


@click.command()
@click.argument("kind", type=click.Choice(list(OPTIONS_OF_KIND), case_sensitive=False))
@click.option("-o", "--output", type=Path, default="mock", show_default=True, metavar="DIR", help="Where to write.")
@click.option("--box", metavar="L|LX,LY,LZ", help="A periodic box, in Mpc/h.  [default: 400]")
@click.option("--ra", type=float, nargs=2, metavar="MIN MAX", help="A sky patch instead, in degrees.")
@click.option("--dec", type=float, nargs=2, metavar="MIN MAX", help="The patch's declinations.")
@click.option("--redshift", type=float, nargs=2, metavar="MIN MAX", help="The patch's redshifts.")
@click.option("--om0", type=float, default=0.31, show_default=True, help="Matter density of the flat cosmology.")
@click.option("--density", type=float, default=6e-4, show_default=True, help="Galaxies in each (Mpc/h)^3.")
@click.option("--randoms", type=float, default=10.0, show_default=True, help="Randoms per galaxy; in a box, may be 0.")
@click.option("-n", "--realisations", type=int, default=1, show_default=True, help="More than one makes a suite.")
@click.option("--separate-randoms", is_flag=True, help="Give each realisation its own randoms.")
@click.option("--seed", type=int, default=0, show_default=True)
@click.option("--parent-density", type=float, help="thomas: clusters in each (Mpc/h)^3.  [default: 1e-4]")
@click.option("--width", type=float, help="thomas: a cluster's Gaussian width in Mpc/h.  [default: 6]")
@click.option("--legs", type=float, nargs=3, help="tetrahedra: three increasing lengths.  [default: 10 12 14]")
@click.option("--left-handed", is_flag=True, default=None, help="tetrahedra: make the mirror image.")
@click.option("--power", type=Path, metavar="FILE", help="Fields: a table of k and P(k).  [default: linear theory]")
@click.option("--sigma8", type=float, help="Fields: today's value.  [default: 0.81; gaussian: 0.15]")
@click.option("--bias", type=float, help="Fields: multiplies delta, also that of --power.  [default: 1]")
@click.option("--cell", type=float, help="Fields: the grid's spacing in Mpc/h.  [default: 10]")
@click.option("--max-clipped", type=float, help="gaussian: the share of cells allowed below -1.  [default: 0.001]")
@click.option("--stretch", type=float, help="thomas: a cluster's length along the line of sight, over its width.")
@click.option("--growth-rate", type=float, help="Fields: f, for the linear flow of redshift space.")
@click.option("--dispersion", type=float, help="Fields: random shifts along the line of sight, in Mpc/h.")
@click.option("--second-density", type=float, help="Add a second tracer of the same field.  [default: --density]")
@click.option("--second-width", type=float, help="thomas: the second tracer's --width.")
@click.option("--second-bias", type=float, help="Fields: the second tracer's --bias.")
@click.option("--overwrite", is_flag=True, help="Replace the mocks that are in the folder.")
def mock(
    kind: str,
    output: Path,
    box: str | None,
    ra: tuple[float, float] | None,
    dec: tuple[float, float] | None,
    redshift: tuple[float, float] | None,
    om0: float,
    density: float,
    second_density: float | None,
    **options: Any,
) -> None:
    """Write a mock catalogue, its randoms, and a configuration that measures them.

    Prints the path of that configuration. The fields are the kinds gaussian and lognormal. With --stretch,
    --growth-rate or --dispersion the mock is in redshift space. With any --second option it has the tracers a and b.
    """
    from ..mocks import write_mocks
    from ..mocks.checks import require_positive

    of_models = {name: options.pop(name) for name in set().union(*OPTIONS_OF_KIND.values())}
    given = {name: value for name, value in of_models.items() if value is not None}
    for name in sorted(given.keys() - OPTIONS_OF_KIND[kind]):
        raise InputError(f"--{name.replace('_', '-')} has no meaning for a {kind} mock. Remove it")
    region = _region(box, ra, dec, redshift, om0)
    second = {name.removeprefix("second_"): given.pop(name) for name in list(given) if name.startswith("second_")}
    require_positive(
        **{
            f"--second-{name}": each
            for name, each in (second | {"density": second_density}).items()
            if each is not None
        }
    )
    model = partial(_model, kind, om0=om0, redshift=sum(redshift) / 2 if redshift else 0.0)
    if second or second_density is not None:
        models = {"a": model(given), "b": model(given | second)}
        densities = {"a": density, "b": second_density or density}
        click.echo(write_mocks(output, models, region, density=densities, **options))
    else:
        click.echo(write_mocks(output, model(given), region, density=density, **options))


def _region(box: str | None, ra: Any, dec: Any, redshift: Any, om0: float) -> "Region":
    from ..mocks import Box, SkyPatch

    if ra or dec or redshift:
        if box or not (ra and dec and redshift):
            raise InputError("give either --box, or all of --ra, --dec and --redshift")
        return SkyPatch(ra, dec, redshift, om0)
    try:
        sides = [float(side) for side in (box or "400").split(",")]
    except ValueError:
        raise InputError(f"--box {box}: give one side or three in Mpc/h, such as 500 or 500,500,250") from None
    return Box(sides)


def _model(kind: str, given: dict[str, Any], om0: float, redshift: float) -> "Model":
    from ..mocks import Gaussian, Lognormal, Tetrahedra, Thomas, Uniform, linear_power, read_power
    from ..mocks.checks import require_positive

    if kind == "uniform":
        return Uniform()
    if kind == "thomas":
        return Thomas(**{"parent_density": 1e-4, "width": 6.0} | given)
    if kind == "tetrahedra":
        return Tetrahedra(**given)
    given = dict(given)
    amplitude = {name: given.pop(name) for name in ("sigma8", "bias") if name in given}
    if "power" not in given:
        k, power = linear_power(
            Om0=om0, redshift=redshift, **({"sigma8": 0.15} if kind == "gaussian" else {}) | amplitude
        )
    elif "sigma8" in amplitude:
        raise InputError("--sigma8 scales the built-in spectrum, which --power replaces. Remove one, or use --bias")
    else:
        require_positive(**amplitude)
        k, power = read_power(given.pop("power"))
        power = power * amplitude.get("bias", 1.0) ** 2
    given["beta"] = given.pop("growth_rate", 0.0) / amplitude.get("bias", 1.0)
    return (Gaussian if kind == "gaussian" else Lognormal)(k, power, **{"cell": 10.0} | given)
