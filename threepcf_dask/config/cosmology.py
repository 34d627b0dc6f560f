"""The `cosmology` section."""

from functools import lru_cache
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ..errors import InputError
from .section import Number, Section, as_spelled

NAMES = ("Planck18", "Planck15", "Planck13", "WMAP9", "WMAP7", "WMAP5", "WMAP3", "WMAP1")
NotNegative = Annotated[Number, Field(ge=0)]


class CosmologyConfig(Section):
    """One of Astropy's cosmologies by name, or Astropy's parameters: flat and without radiation unless given."""

    name: str | None = None
    Om0: Annotated[Number, Field(gt=0, le=2)] | None = None
    H0: Number | None = None
    Ode0: Number | None = None
    w0: Number | None = None
    wa: Number | None = None
    Ob0: NotNegative | None = None
    Tcmb0: NotNegative | None = None
    Neff: NotNegative | None = None
    m_nu: tuple[NotNegative, ...] | None = None

    @classmethod
    def long_form(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="before")
    @classmethod
    def _plain_name(cls, given: Any) -> Any:
        if isinstance(given := cls.long_form(given), dict):
            if isinstance(given.get("name"), str):
                given = given | {"name": as_spelled(given["name"], NAMES)}
            if "h" in given:
                raise ValueError("unknown key 'h'. Give H0, which is 100 h km/s/Mpc")
            if isinstance(given.get("m_nu"), int | float):
                raise ValueError("m_nu takes one mass in eV for each species, such as [0, 0, 0.06]")
        return given

    @property
    def parameters(self) -> dict[str, Any]:
        """The parameters that were given."""
        return {key: value for key, value in self if value is not None and key != "name"}

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.name is not None:
            if self.name not in NAMES:
                raise ValueError(f"{self.name!r:.80} is not one of {', '.join(NAMES)}. Use one, or {{Om0: 0.31}}")
            if self.parameters:
                raise ValueError("give a name or parameters, not both")
        elif self.Om0 is None:
            raise ValueError("Om0 is required. Add it, or give a name such as Planck18")
        if self.H0 is not None and not 10 <= self.H0 <= 200:
            raise ValueError(f"H0 is in km/s/Mpc, from 10 to 200, not {self.H0:g}")
        if self.Tcmb0 and self.H0 is None:
            raise ValueError("the density of radiation depends on H0. Add H0 beside Tcmb0")
        if not self.Tcmb0 and (self.Neff or any(self.m_nu or ())):
            raise ValueError("Neff and m_nu have no effect without radiation. Add Tcmb0: 2.7255 and H0")
        return self


@lru_cache(maxsize=16)
def astropy_model(config: CosmologyConfig) -> Any:
    from astropy import cosmology

    if config.name:
        return getattr(cosmology, config.name)
    flat = "Flat" if config.Ode0 is None else ""
    family = "LambdaCDM" if config.w0 is None and config.wa is None else "w0waCDM"
    try:
        return getattr(cosmology, flat + family)(**{"H0": 100.0, **config.parameters})
    except (ValueError, TypeError) as error:
        raise InputError(f"cosmology: {error}") from None


def little_h(config: CosmologyConfig | None) -> float | None:
    """H0 / (100 km/s/Mpc), if the configuration says."""
    if config is None:
        return None
    return float(astropy_model(config).h) if config.name else config.H0 and config.H0 / 100
