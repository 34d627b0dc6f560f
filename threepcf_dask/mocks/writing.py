"""Mocks on the disk: FITS catalogues, their randoms, and a configuration that measures them."""

import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..config.measurement import FOR_HANDEDNESS, FOR_REDSHIFT_SPACE
from ..errors import InputError, RunError
from ..files import atomic_path
from .fields import GriddedField
from .points import Tetrahedra, Thomas
from .power import write_power
from .regions import Box, Region
from .tracers import Model, densities_of, in_redshift_space, sample_tracers

PAGE = 2**19
MAX_REALISATIONS = 100_000
MAX_RANDOMS = 10**11
OWN_FILES = re.compile(r"(data|randoms)(_.*)?\.fits|config\.yaml|power\.txt")
_TRACER = re.compile(r"[A-Za-z0-9]{1,24}")  # with no _, so that one tracer's glob cannot match another's files


def write_mocks(
    directory: str | Path,
    model: Model | Mapping[str, Model],
    region: Region,
    *,
    density: float | Mapping[str, float],
    randoms: float = 10.0,
    realisations: int = 1,
    separate_randoms: bool = False,
    seed: int = 0,
    configuration: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> Path:
    """Write mocks as FITS files, with their randoms and a configuration that measures them.

    Parameters
    ----------
    directory : path
        It is made if need be.
    model : model, or two or three by name
        Several are tracers of one field, as in `sample_tracers`, each with its own randoms.
    region : Box or SkyPatch
        Where the points lie.
    density : float, or one for each name
        In (h/Mpc)^3.
    randoms : float
        Their density over the data's. 0, in a box, writes none. Any number fits in memory.
    realisations : int
        Several make a suite. Each depends only on `seed` and its own number.
    separate_randoms : bool
        Give each realisation its own randoms.
    seed : int
        Zero or more.
    configuration : mapping, optional
        Keys that replace those that would be written.
    overwrite : bool
        Replace the mocks in the directory.

    Returns
    -------
    Path
        Of the configuration.

    Examples
    --------
    >>> config = mocks.write_mocks("suite", mocks.Uniform(), mocks.Box(100), density=1e-3, realisations=5)
    """
    directory, models = Path(directory), dict(model) if isinstance(model, Mapping) else {"": model}
    if isinstance(model, Mapping) and not (2 <= len(models) <= 3 and all(map(_TRACER.fullmatch, map(str, models)))):
        raise InputError("give two or three tracers, each named with at most 24 plain letters and digits")
    if not 1 <= realisations <= MAX_REALISATIONS:
        raise InputError(f"realisations must be from 1 to {MAX_REALISATIONS:,}, not {realisations}")
    if seed < 0:
        raise InputError(f"seed must be zero or positive, not {seed}")
    counts = [_count_randoms(region, each, randoms, separate_randoms) for each in densities_of(models, density)]
    suite, separate = realisations > 1, realisations > 1 and separate_randoms

    def stream(kind: int, number: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(kind, number)))

    def name(stem: str, tracer: str, number: str, many: bool) -> str:
        return "_".join(filter(None, [stem, tracer, number * many])) + ".fits"

    def section(tracer: str) -> dict[str, Any]:
        data = {"data": {"path": name("data", tracer, "*", suite)}}
        return data | ({"randoms": {"path": name("randoms", tracer, "*", separate)}} if randoms else {})

    first = sample_tracers(models, region, density, stream(0, 0))  # any refusal comes before the folder is touched
    _clear(directory, overwrite)
    try:
        for number in range(realisations):
            tracers = sample_tracers(models, region, density, stream(0, number)) if number else first
            for index, ((tracer, data), count) in enumerate(zip(tracers.items(), counts, strict=True)):
                _write_fits(directory / name("data", tracer, f"{number:05d}", suite), region, [data], len(data))
                if randoms and (separate or number == 0):
                    pages = _random_pages(region, count, stream(1 + index, number))
                    _write_fits(directory / name("randoms", tracer, f"{number:05d}", separate), region, pages, count)
        names, leading = list(models), next(iter(models.values()))
        keys: dict[str, Any] = (
            {"tracers": {each: section(each) for each in names}, "vertices": [*names, names[-1]][:3]}
            if names[1:]
            else section("")
        )
        if not names[1:]:
            _write_spectrum(directory / "power.txt", leading, region)
        if suite:
            keys["suite"] = {"randoms": "separate" if separate else "shared"}
        if any(map(in_redshift_space, models.values())):
            keys |= FOR_REDSHIFT_SPACE
        if isinstance(leading, Tetrahedra) and randoms:
            keys |= FOR_HANDEDNESS
        keys |= region.configuration()
        keys |= {"ell_max": 4, "triangles": {"r": _shells(leading, region)}, "output": "results"}
        _write_yaml(directory / "config.yaml", keys | dict(configuration or {}))
    except OSError as error:
        raise RunError(f"{directory}: cannot write the mocks: {error.strerror}. Make room, then overwrite") from None
    return directory / "config.yaml"


def _count_randoms(region: Region, density: float, randoms: float, separate: bool) -> int:
    if density * region.volume < 1:
        raise InputError(f"density: {density:g} gives under one point in {region.volume:.3g} (Mpc/h)^3. Raise it")
    count = randoms * density * region.volume
    if not (1 <= count <= MAX_RANDOMS or (randoms == 0 and isinstance(region, Box) and not separate)):
        raise InputError(
            f"randoms: {randoms:g} times the data makes {count:.3g} points. Give a ratio that makes from 1 to "
            f"{MAX_RANDOMS:.0e}; only a periodic box can do without"
        )
    return round(count)


def _write_spectrum(path: Path, model: Model, region: Region) -> None:
    if isinstance(model, GriddedField):
        write_power(path, *model.spectrum(region))
    elif isinstance(model, Thomas):
        k = np.geomspace(1e-4, 6, 600) / model.width
        write_power(path, k, model.power(k))


def _clear(directory: Path, overwrite: bool) -> None:
    """Make the folder. Catalogues left by a larger suite would join the new one, so none may stay."""
    try:
        directory.mkdir(parents=True, exist_ok=True)
        present = sorted(path for path in directory.iterdir() if OWN_FILES.fullmatch(path.name))
        if present and not overwrite:
            raise InputError(f"{present[0]} exists. Choose another folder, or replace the mocks with --overwrite")
        foreign = [path for path in present if path.suffix == ".fits" and not _is_mock(path)]
        if foreign:
            raise InputError(f"{foreign[0]} is not a mock, so it will not be replaced. Choose another folder")
        for path in present:
            path.unlink()
    except OSError as error:
        raise InputError(f"{directory}: cannot write there: {error.strerror}. Choose another folder") from None


def _is_mock(path: Path) -> bool:
    with path.open("rb") as file:
        return b"'threepcf mock'" in file.read(2880)


def _shells(model: Model, region: Region) -> dict[str, Any]:
    """Shells where the model has its signal, and that fit in the region. Each leg of a tetrahedron has its own."""
    if isinstance(model, Tetrahedra):
        short, middle, long = model.legs
        inner, outer = (short + middle) / 2, (middle + long) / 2
        return {"edges": [max(2 * short - inner, short / 2), inner, outer, 2 * long - outer]}
    reach = 5 * model.width if isinstance(model, Thomas) else 60.0
    reach = float(f"{min(reach, region.enclosure(0)[1].min() / 4):.2g}")
    return {"min": float(f"{reach / 6:.2g}"), "max": reach, "bins": 5}


def _random_pages(region: Region, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    for start in range(0, count, PAGE):
        yield region.scatter(min(PAGE, count - start), rng)


def _write_fits(path: Path, region: Region, pages: Iterable[np.ndarray], rows: int) -> None:
    """A binary table written page by page, which Astropy's table writer cannot do."""
    from astropy.io import fits

    names = region.columns(np.empty((0, 3)))
    units = {"RA": "deg", "DEC": "deg"}
    header = fits.BinTableHDU.from_columns([fits.Column(name, "D", unit=units.get(name)) for name in names]).header
    header.update(NAXIS2=rows, EXTNAME="CATALOG")
    primary = fits.PrimaryHDU().header
    primary["ORIGIN"] = "threepcf mock"
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        file.write((primary.tostring() + header.tostring()).encode("ascii"))
        for page in pages:
            file.write(np.column_stack(list(region.columns(page).values())).astype(">f8").tobytes())
        file.write(bytes(-file.tell() % 2880))


def _write_yaml(path: Path, keys: dict[str, Any]) -> None:
    from ruamel.yaml import YAML

    yaml = YAML(typ="safe", pure=True)
    yaml.representer.sort_base_mapping_type_on_output = False
    with atomic_path(path) as temporary:
        yaml.dump(keys, temporary)
