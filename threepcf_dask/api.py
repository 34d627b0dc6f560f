"""The Python interface. The commands are thin fronts on these functions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from os import PathLike
from pathlib import Path
from typing import Any, Literal

from . import products
from .clusters import check_cluster, taking_part
from .config import Config, doubts
from .config.loading import as_given, with_overrides
from .config.measurement import LineOfSight, Method, Precision, StatisticName
from .display import Display, Progress, showing
from .driver import drive, reduce_folder
from .errors import InputError
from .pipeline.rehearsal import rehearse, rehearse_described
from .pipeline.status import run_status
from .pipeline.workspace import on_the_disk

Location = str | PathLike[str]
Settings = Mapping[str, Any]


def run(
    config: Location | Settings,
    *,
    overrides: Settings | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | Progress | Display | None = None,
) -> products.Result:
    """Measure what a configuration describes, and write it to its `output`. Run again, it finishes what is missing.

    Parameters
    ----------
    config : path or mapping
        A YAML file, or a mapping with the same keys. `help(measure)` lists them.
    overrides : mapping, optional
        Dotted keys to replace, as in `{"triangles.r.bins": 5}`.
    overwrite : bool
        Start afresh, replacing what the output folder holds.
    client : distributed.Client, optional
        A Dask cluster of your own. The `cluster` section is then not used.
    progress : bool or callable, optional
        True shows a bar. A function is called as `progress(phase, done, total, note)` as tasks end, where `note`
        says what the cluster waits for.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        For bad input, before any counting. A suite first finishes its sound mocks.
    RunError
        If the run cannot finish. Finished work is kept.

    Examples
    --------
    >>> result = tp.run("survey.yaml", overrides={"ell_max": 4}, progress=True)
    """
    return _run(config, overrides, overwrite, client, progress)


def _run(
    config: Location | Settings, overrides: Settings | None, overwrite: bool, client: Any,
    progress: bool | Progress | Display | None, **manner: bool,
) -> products.Result:  # fmt: skip
    settings, doubted = doubts.with_doubts(config, overrides)
    with (
        taking_part(settings.cluster, settings.output) if client is None else nullcontext(),
        showing(progress) as display,
    ):
        doubts.warn(doubted)  # only here, since the workers of an allocation share its log
        return drive(settings, overwrite, client, display, **manner)


def measure(
    data: Any = None,
    randoms: Any = None,
    *,
    triangles: Settings | None = None,
    statistic: StatisticName | None = None,
    method: Method | None = None,
    ell_max: int = 10,
    cosmology: Any = None,
    box: Any = None,
    parts: Settings | None = None,
    tracers: Settings | None = None,
    vertices: Sequence[str] | None = None,
    line_of_sight: LineOfSight | None = None,
    window: Literal["splits", "mesh"] | Settings | None = None,
    splits: int | Literal["auto", "files"] = "auto",
    seed: int = 0,
    precision: Precision = "double",
    reduced: bool = True,
    covariance: Settings | None = None,
    suite: Settings | None = None,
    reuse_rrr: Location | None = None,
    chunks: int | None = None,
    cluster: Settings | None = None,
    output: Location | None = None,
    plots: bool = True,
    keep_staged: bool = True,
    overwrite: bool = False,
    client: Any = None,
    progress: bool | Progress | None = None,
    **unknown: Any,
) -> products.Result:
    """Measure catalogues that are in memory or on the disk. The keys are those of a configuration file.

    Lengths are comoving, in Mpc/h, unless they are Astropy quantities.

    Parameters
    ----------
    data, randoms : array, table, path or mapping
        An array has the columns x, y, z and perhaps a weight. A table may be Astropy's, pandas', Polars' or Arrow's.
        `{"path": table, "weight": "W_FKP * W_SYS"}` adds a catalogue's keys. A periodic box needs no randoms.
    triangles : mapping
        Required. `{"r": {"min": 20, "max": 150, "bins": 13}}` gives every triangle of those shells, and
        `{"r12": [17.5, 22.5], "r13": [37.5, 42.5], "bins": 20}` a single configuration.
    statistic : {"isotropic", "anisotropic", "fourpoint"}
        The isotropic 3PCF by default.
    method : {"shd", "direct"}
        Spherical harmonics, which is the default, or counts of triangles.
    ell_max : int
        The highest multipole: up to 40 for the isotropic 3PCF, and 10 for the others.
    cosmology : mapping or Astropy cosmology
        Turns redshifts into distances, as in `{"Om0": 0.31}`.
    box : float or three floats
        The sides of a periodic box.
    parts : mapping
        By name, the `data` and `randoms` of each cap or field of one survey.
    tracers : mapping
        By name, the `data` and `randoms`, or the `parts`, of each tracer of a cross-correlation.
    vertices : three names
        The tracers at the primary, in shell 12 and in shell 13.
    line_of_sight : {"primary", "x", "y", "z"}
        By default the primary's in a survey, and in a box the axis of redshift space or z.
    window : {"splits", "mesh"} or mapping
        How the randoms are used. "mesh" is far faster where they are many. The default is "splits".
    splits : int, "auto" or "files"
        How many shares the randoms are cut into. "auto" makes each about twice the data.
    seed : int
        Of the splits, the mesh's draws and the bootstrap.
    precision : {"double", "mixed"}
        "mixed" is faster, and agrees to about 1e-6.
    reduced : bool
        False spares the pair counts that only Q needs.
    covariance : mapping
        `{"kind": "jackknife", "regions": 100}`, the same with "bootstrap", or
        `{"kind": "gaussian", "power": "pk.txt", "bias": 2, "growth_rate": 0.76}`, with k in h/Mpc and P in (Mpc/h)^3.
    suite : mapping
        `{"randoms": "shared"}` or "separate". Each catalogue in `data` is then one mock.
    reuse_rrr : path
        The output folder of an earlier run with the same randoms.
    chunks : int
        The number of spatial chunks. By default it follows the cost.
    cluster : mapping
        Such as `{"workers": 4}`. By default every core of this machine is used. A measurement of a few seconds
        runs in threads of this process, with no cluster and no dashboard.
    output : path
        The folder to write, from which a run can resume. Without it nothing is kept. Workers on other machines need one
        that they share.
    plots, keep_staged : bool
        Whether `output` gets the first plot, and keeps its staged copy of the catalogues.
    overwrite, client, progress
        As for `run`. `progress=True` shows a bar.
    **unknown
        Any other key is refused, with the nearest known one.

    Returns
    -------
    Result

    Examples
    --------
    >>> data = tp.mocks.Thomas(parent_density=2e-4, width=5).sample(tp.mocks.Box(200), density=1e-3)
    >>> result = tp.measure(data, box=200, triangles={"r": {"min": 5, "max": 25, "bins": 4}}, ell_max=2)
    >>> result.zeta_ell.shape
    (3, 4, 4)
    """
    given = locals()
    settings = {key: given[key] for key in Config.model_fields if given[key] is not None} | unknown
    with on_the_disk(settings) as config:
        return _run(config, None, overwrite, client, progress, brief=True, kept=bool(output))


def reduce(
    directory: Location,
    *,
    overrides: Settings | None = None,
    partial: bool = False,
    progress: bool | Progress | Display | None = None,
) -> products.Result:
    """Rebuild the result of a finished run from its stored counts. Nothing is written: see `Result.write`.

    Parameters
    ----------
    directory : path
        The run's output folder.
    overrides : mapping, optional
        Dotted keys. They may lower `ell_max` or change the third bins of an SHD run, and change the `covariance`.
    partial : bool
        For a suite that is not finished: the result of the mocks that are.
    progress : bool or callable, optional
        As for `run`. It counts the samples of a jackknife or bootstrap, or a suite's mocks.

    Returns
    -------
    Result

    Examples
    --------
    >>> tp.reduce("results", overrides={"ell_max": 1}).write("low.fits")
    """
    with showing(progress) as display:
        return reduce_folder(Path(directory), overrides or {}, partial, display)


def status(directory: Location) -> dict[str, Any]:
    """The tasks done and left in an output folder, and the time to go. It may be called during a run.

    Parameters
    ----------
    directory : path
        The run's output folder.

    Returns
    -------
    dict
        What `threepcf status --json` prints. Times are in seconds.

    Examples
    --------
    >>> tp.status("results")["state"]
    'finished'
    """
    return run_status(Path(directory))


def plan(
    config: Location | Settings,
    *,
    overrides: Settings | None = None,
    galaxies: float | None = None,
    randoms: float | None = None,
    volume: float | None = None,
) -> dict[str, Any]:
    """Forecast tasks, core-hours, memory and disk, without counting. For a suite they are those of all its mocks.

    It makes the checks that `run` makes before it counts. What is wrong only with this machine, or with what the output
    folder holds now, is a warning.

    Parameters
    ----------
    config, overrides
        As for `run`.
    galaxies : float, optional
        With this number, no catalogue is read, and the survey is taken to be uniform.
    randoms : float, optional
        That survey's number of randoms: by default 50 a galaxy, and none in a box whose configuration names none.
    volume : float, optional
        Its volume in (Mpc/h)^3, unless it is a box.

    Returns
    -------
    dict
        What `threepcf plan --json` prints, for the configuration's `window`. Under `windows` are the figures of
        splits and of the mesh, and for a suite under `each_mock` those of its first sound mock.

    Examples
    --------
    >>> shells = {"triangles": {"r": {"min": 20, "max": 60, "bins": 4}}}
    >>> hours = tp.plan(shells, galaxies=1e5, volume=2e8)["core_hours"]
    """
    if galaxies is not None:
        return rehearse_described(with_overrides(as_given(config)[0], overrides), galaxies, randoms, volume)
    if randoms is not None or volume is not None:
        raise InputError("a described survey needs its number of galaxies too")
    settings, doubted = doubts.with_doubts(config, overrides)
    doubts.warn(doubted)
    check_cluster(settings.cluster, settings.output)
    return rehearse(settings)
