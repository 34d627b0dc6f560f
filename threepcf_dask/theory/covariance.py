"""The Gaussian covariance of given rows, in a volume without edges."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from .. import limits
from ..binning import Binning
from ..config.covariance import Covariance
from ..config.loading import validate
from ..config.quantities import in_mpc_h
from ..covariance.gaussian.keys import labels_of, shells_of, tracers_of
from ..covariance.gaussian.model import Choice, GaussianModel
from ..covariance.gaussian.spectra import Spectra
from ..covariance.gaussian.survey import OF_DATA, Densities, Factor, even_scales, key_of
from ..errors import InputError
from ..estimators.counts import Arrays
from ..mocks.power import checked_power
from ..products.gaussian import shown_progress
from ..products.selection.given import key_table
from ..statistics.key_columns import CONNECTED, table_with
from ..statistics.sampled import sampled

ByTracer = float | Mapping[str, float]


def _checked(name: str, table: Arrays) -> Arrays:
    if "THIRD_MIN" in table:
        raise InputError("rows: bins of triangles need a run's own covariance. Give multipoles, or use `Result.select`")
    sides = [key for key in table if key.endswith(("_MIN", "_MAX"))]
    if table_with(table) != sampled(name).table or len(sides) != 2 * (1 + ("R12_MIN" in table) + ("R14_MIN" in table)):
        raise InputError(f"rows: those of {name} lack some of its key columns")
    (low, high), labels = shells_of(table).T, labels_of(table)
    if not ((low >= 0) & (low < high)).all() or (len(low) == 3 and (high[:-1] > low[1:]).any()):
        raise InputError(f"rows: each shell of {name} must end above its start, and those of the 4PCF must be in order")
    allowed = labels.shape[1] == (3 if len(low) == 3 or "L" in table else "ELL" in table) and (labels >= 0).all()
    if allowed and labels.shape[1] == 3:
        allowed = (2 * labels.max(axis=1) <= labels.sum(axis=1)).all() and not (
            "L" in table and (labels.sum(axis=1) % 2).any()
        )
    if not allowed or labels.max(initial=0) > limits.MAX_ELL:
        raise InputError(f"rows: {name} has labels that none of our tables has. See docs/conventions.md")
    return table


def _vertices(rows: Table, tables: dict[str, Arrays]) -> tuple[str, str, str] | None:
    stated = [rows.meta[f"VERTEX{number}"] for number in (1, 2, 3) if f"VERTEX{number}" in rows.meta]
    in_pairs = sorted(
        {name for own in tables.values() if "R_MIN" in own for name in tracers_of(own).ravel().tolist()} - {""}
    )
    if not (stated or in_pairs):
        return None
    names = stated or in_pairs * 3
    if (
        len(names) < 3
        or {*in_pairs} - {*names[:3]}
        or (not stated and any("R12_MIN" in own for own in tables.values()))
    ):
        raise InputError("rows: name the tracers of the triplets in rows.meta, as VERTEX1, VERTEX2 and VERTEX3")
    if any("R14_MIN" in own or ("R_MIN" in own and "TRACER2" not in own) for own in tables.values()):
        raise InputError("rows: with tracers, xi needs TRACER1 and TRACER2, and there is no 4PCF")
    return names[0], names[1], names[2]


def gaussian_covariance(
    rows: Any, k: Any, power: Any, volume: float, density: ByTracer, bias: ByTracer = 1.0, growth_rate: float = 0.0
) -> np.ndarray:
    """The covariance of any rows for a Gaussian field with shot noise, in a volume that has no edges.

    It is that of a run with `covariance: {kind: gaussian}` in a box. The randoms are taken to be infinitely dense, and
    tracers to share no objects.

    Parameters
    ----------
    rows : Selection or table
        Our key columns tell the statistic. Rows of the 4PCF are of its connected part, unless their NAME is fourpoint.
    k, power : arrays
        In h/Mpc and (Mpc/h)^3, without shot noise. The spectrum is (bias + growth_rate mu^2)^2 times `power`.
    volume : float
        In (Mpc/h)^3.
    density, bias : float, or one for each tracer by name
        The density is in (h/Mpc)^3.
    growth_rate : float
        Zero for real space.

    Returns
    -------
    array of (rows, rows)

    Examples
    --------
    >>> k, power = tp.mocks.linear_power(redshift=0.5)
    >>> matrix = tp.theory.gaussian_covariance(result.xi, k, power, volume=1e9, density=3e-4, bias=2, growth_rate=0.76)
    """
    given = getattr(rows, "rows", rows)
    if "SELECTION" in getattr(given, "colnames", ()) and len(set(given["SELECTION"])) > 1:
        raise InputError("rows: these are joined from several results, and the terms between those are not known")
    rows = key_table(given, CONNECTED)
    if len(rows) > limits.MAX_COVARIANCE_ROWS:
        raise InputError(f"rows: the limit for a covariance is {limits.MAX_COVARIANCE_ROWS:,}, not {len(rows):,}")
    places = {str(name): np.flatnonzero(rows["NAME"] == name) for name in dict.fromkeys(rows["NAME"])}
    tables = {
        name: _checked(
            name, {key: np.array(rows[key][own]) for key in rows.colnames[2:] if not np.ma.is_masked(rows[key][own])}
        )
        for name, own in places.items()
    }
    densities = (
        {name: in_mpc_h(own, "density", -3) for name, own in density.items()}
        if isinstance(density, Mapping)
        else in_mpc_h(density, "density", -3)
    )
    keys = {"volume": in_mpc_h(volume, "volume", 3), "density": densities, "bias": bias, "growth_rate": growth_rate}
    wanted, vertices = validate(Covariance, {"kind": "gaussian", "power": "."} | keys), _vertices(rows, tables)
    try:
        wanted.require_tracers(vertices)
    except ValueError as error:
        raise InputError(str(error).removeprefix("covariance.")) from None
    if not (wanted.volume and wanted.density):
        raise InputError("give both the volume and the density")
    names, shells = (
        vertices or [""],
        np.unique(np.vstack([shells_of(own).reshape(-1, 2) for own in tables.values()]), axis=0),
    )
    noise = {
        key_of([Factor(OF_DATA, name, name)]): 1 / own / wanted.volume
        for name, own in wanted.by_tracer("density", names).items()
    }
    model = GaussianModel(
        Spectra(*checked_power(k, power), wanted.by_tracer("bias", names), wanted.growth_rate or 0.0),
        Densities(even_scales(wanted.volume), None, noise, 1),
        Binning(tuple(map(tuple, shells.tolist())), (), vertices=vertices),
        max(int(labels_of(own)[:, : shells_of(own).shape[1]].max(initial=0)) for own in tables.values()),
    )
    with shown_progress() as watch:
        found = model.joint(
            tables, [Choice(name, sampled(name).column, np.arange(len(own))) for name, own in places.items()], watch
        )
    order = np.argsort(np.concatenate(list(places.values())))
    return found[np.ix_(order, order)]
