"""Astropy's quantities and cosmologies among the settings, turned into the plain values that a file would have."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..errors import InputError

# The power of Mpc/h that a key takes, by the end of its dotted name.
_LENGTHS = {
    **dict.fromkeys(["box", "r", "r.min", "r.max", "r.edges", "r12", "r13", "window.cell", "units.length"], 1),
    **{"covariance.volume": 3, "covariance.density": -3},
}
_OTHER_UNITS = {"cosmology.H0": "km / (s Mpc)", "cosmology.Tcmb0": "K", "cosmology.m_nu": "eV"}
_FAMILIES = [f"{flat}{name}CDM" for flat in ("", "Flat") for name in ("Lambda", "w", "w0wa")]

Hubble = Callable[[], float | None]
"""Gives h, if it is known. Called only where it is needed."""


def _has_unit(given: Any) -> bool:
    return any(getattr(given, name, None) is not None for name in ("unit", "units"))


def comes_from(given: Any, *packages: str) -> bool:
    """Whether one of these defines the object's class or a base of it. Nothing is imported to tell."""
    return any(f"{kind.__module__}.".startswith(f"{name}.") for kind in type(given).__mro__ for name in packages)


def _quantity(given: Any, key: str) -> Any:
    from astropy import units

    if not comes_from(given, "astropy"):
        raise InputError(
            f"{key}: only Astropy's quantities are known here, not a {type(given).__name__}. Give a number"
        )
    return units.Quantity(given)


def in_unit(given: Any, unit: str, key: str) -> Any:
    """Numbers in this unit. Those that have none are left as they are."""
    if isinstance(given, list | tuple):
        return [in_unit(each, unit, key) for each in given]
    if not _has_unit(given):
        return given
    quantity = _quantity(given, key)
    if not quantity.unit.is_equivalent(unit):
        raise InputError(f"{key}: this is in {quantity.unit}, and {f'must be in {unit}' if unit else 'takes no unit'}")
    return np.asarray(quantity.to_value(unit)).tolist()


def in_mpc_h(given: Any, key: str, power: int = 1, hubble: Hubble = lambda: None) -> Any:
    """Numbers in (Mpc/h)^power. Those that have no unit are left as they are."""
    if isinstance(given, list | tuple):
        return [in_mpc_h(each, key, power, hubble) for each in given]
    if not _has_unit(given):
        return given
    from astropy import units

    quantity, of_h = _quantity(given, key), 0
    for base, exponent in zip(quantity.unit.bases, quantity.unit.powers, strict=True):
        if base.name in ("littleh", "h"):  # Astropy reads the h of "Mpc/h" as an hour
            quantity, of_h = quantity / base**exponent, of_h + exponent
    if quantity.unit == units.one and not of_h:
        return quantity.value.tolist()
    values, h = in_unit(quantity, "Mpc" if power == 1 else f"Mpc^{power}", key), hubble() if of_h + power else 1.0
    if h is None:
        raise InputError(
            f"{key}: this is in {given.unit}, and turning that into Mpc/h needs h. Give a cosmology with H0 where "
            "one is taken, or give the value in Mpc/h"
        )
    return np.multiply(values, h ** (of_h + power)).tolist()


def plain_cosmology(model: Any) -> Any:
    """The name or the parameters of an Astropy cosmology. Anything else is left as it is."""
    if not comes_from(model, "astropy.cosmology"):
        return model
    from astropy import cosmology

    if model.name in cosmology.available and model == getattr(cosmology, model.name):
        return model.name
    if not any(type(model) is getattr(cosmology, family) for family in _FAMILIES):
        raise InputError(
            f"cosmology: a {type(model).__name__} is not known here. Use one of {', '.join(_FAMILIES)}, or give the "
            "catalogues a column of distances"
        )
    names = ["H0", "Om0", "w0", "wa", "Ob0"] + ["Ode0"] * (not type(model).__name__.startswith("Flat"))
    names += ["Tcmb0", "Neff", "m_nu"] if model.Tcmb0.value else []
    values = {name: getattr(model, name, None) for name in names}
    return {
        name: np.asarray(getattr(value, "value", value)).tolist()
        for name, value in values.items()
        if value is not None and not (name == "Ob0" and value == 0)
    }


def _plain(given: Any, key: str, third: str, hubble: Hubble) -> Any:
    if key == "cluster" or key.endswith(".path"):
        return given
    if isinstance(given, Mapping):
        return {name: _plain(each, f"{key}.{name}".lstrip("."), third, hubble) for name, each in given.items()}
    if key.endswith(("units.length", "units.angle")) and comes_from(given, "astropy.units.core"):
        return str(given)
    if key == "triangles.edges" and third != "side":
        return in_unit(given, "rad" if third == "theta" else "", key)
    power = (
        1 if key == "triangles.edges" else next((n for end, n in _LENGTHS.items() if f".{key}".endswith(f".{end}")), 0)
    )
    return in_mpc_h(given, key, power, hubble) if power else in_unit(given, _OTHER_UNITS.get(key, ""), key)


def plain_settings(settings: dict[str, Any], hubble: Callable[[Any], float | None]) -> dict[str, Any]:
    """`hubble` gives the h of a plain `cosmology` section."""
    model, triangles = settings.get("cosmology"), settings.get("triangles")
    model = _plain(plain_cosmology(model), "cosmology", "", lambda: None)
    third = str(triangles.get("parametrisation")).lower() if isinstance(triangles, Mapping) else ""
    others = {key: value for key, value in settings.items() if key != "cosmology"}
    plain = _plain(others, "", third, lambda: hubble(model))
    return plain | ({"cosmology": model} if "cosmology" in settings else {})
