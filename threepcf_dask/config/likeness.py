"""Whether two results were measured alike, from the configurations that they store."""

import json
from collections.abc import Iterator
from typing import Any

from .measurement import Measurement

# Bins are matched row by row. The others change only the errors, the draws, the cost or the rounding.
_FREE = ("triangles", "covariance", "seed", "chunks", "reduced", "precision", "line_of_sight")


def _data_sections(section: dict[str, Any]) -> Iterator[dict[str, Any]]:
    yield from filter(None, [section.get("data")])
    for own in (*(section.get("tracers") or {}).values(), *(section.get("parts") or {}).values()):
        yield from _data_sections(own)


def _settings(config: dict[str, Any]) -> dict[str, Any]:
    """Those that decide what the values mean, or how noisy they are. Some have no say beside others."""
    fields = Measurement.model_fields
    settings = {key: config.get(key, fields[key].default) for key in fields if key not in _FREE}
    if settings["method"] == "direct":
        del settings["ell_max"]
    if settings["window"]:
        del settings["splits"]
    if cosmology := config.get("cosmology"):  # without radiation, a distance in Mpc/h does not depend on these
        idle = () if cosmology.get("Tcmb0") else ("H0", "Ob0", "Tcmb0", "Neff", "m_nu")
        settings["cosmology"] = {key: value for key, value in cosmology.items() if key not in idle}
    if settings["box"]:
        spaces = filter(None, (each.get("redshift_space") for each in _data_sections(config)))
        moves = {f"along {space['axis']} at redshift {space['redshift']:g}" for space in spaces}
        settings["redshift_space"] = " and ".join(sorted(moves)) or None
    return settings


def _in_words(value: Any) -> str:
    return "none" if value is None else json.dumps(value).replace('"', "")


def unlike_settings(here: dict[str, Any], there: dict[str, Any]) -> list[str]:
    """A phrase for each setting that both have, and that differs."""
    ours, theirs = (_settings(config) if config else {} for config in (here, there))
    return [
        f"{key} ({_in_words(theirs[key])} there, {_in_words(value)} here)"
        for key, value in ours.items()
        if theirs.get(key, value) != value
    ]
