"""From a YAML file and `--set` overrides to a validated configuration."""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from ..errors import InputError
from .cosmology import CosmologyConfig, little_h
from .quantities import plain_cosmology, plain_settings
from .run import Config
from .section import Section
from .yaml_text import BLANK, parse_yaml, read_mapping

Model = TypeVar("Model", bound=BaseModel)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`key.sub=value` strings as a mapping from dotted keys to YAML values."""
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write it as key=value, such as ell_max=4")
        overrides.pop(key.strip(), None)  # they apply in order, so a key that is repeated takes its last place
        overrides[key.strip()] = parse_yaml(value, f"--set {key}") if value.strip() else BLANK
    return overrides


def _sections_in(annotation: Any) -> Iterator[type[Section]]:
    if isinstance(annotation, type) and issubclass(annotation, Section):
        yield annotation
    for option in get_args(annotation):
        yield from _sections_in(option)


def _copied(value: Any) -> Any:
    """With no two keys sharing a section, as YAML's aliases do, so that an override changes only one."""
    if isinstance(value, Mapping):
        return {key: _copied(each) for key, each in value.items()}
    return list(map(_copied, value)) if isinstance(value, list) else None if value is BLANK else value


def _set(mapping: dict[str, Any], dotted: str, value: Any) -> None:
    """Each section on the way is put in its long form."""
    names, section = dotted.split("."), mapping
    model: type[Section] = Config
    for depth, name in enumerate(names, 1):
        alike = [key for key in section if str(key).lower() == name.lower()]
        if alike and name not in map(str, alike):
            meant = ".".join([*names[: depth - 1], str(alike[0]), *names[depth:]])
            raise InputError(f"--set {dotted}: {name} would be added beside {alike[0]}. Did you mean {meant}?")
        key = next((key for key in alike if str(key) == name), name)  # a part may be named by a number
        if depth == len(names):
            section[key] = _copied(value)
            return
        given = plain_cosmology(section.get(key))
        if name in model.model_fields and (inner := next(_sections_in(model.model_fields[name].annotation), None)):
            model, given = inner, inner.long_form(given)
        if not isinstance(given, dict | None):
            raise InputError(f"--set {dotted}: {name} is a single value. Set {name} as a whole")
        section[key] = given or {}
        section = section[key]


def with_overrides(mapping: Mapping[str, Any], overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of `mapping` with each dotted key replaced, and with plain values for Astropy's objects."""
    result = _copied(mapping)
    for dotted, value in (overrides or {}).items():
        _set(result, dotted, value)
    return plain_settings(result, hubble)


def hubble(cosmology: Any) -> float | None:
    """The h of a `cosmology` section that has not been validated."""
    return None if cosmology is None else little_h(validate(CosmologyConfig, cosmology, origin="cosmology"))


def validate(model: type[Model], mapping: Any, *, base: Path | None = None, origin: str = "configuration") -> Model:
    """Check `mapping` against `model`, taking paths relative to `base`. The first fault is the one reported."""
    try:
        return model.model_validate(mapping, context={"base": base or Path.cwd()})
    except ValidationError as invalid:
        fault = invalid.errors()[0]
        key = ".".join(str(part) for part in fault["loc"])
        if fault["type"] == "value_error":
            cause = str(fault["ctx"]["error"])
        elif fault["type"] == "missing":
            cause = "this is required. Add it"
        elif fault["type"] == "model_type":
            cause = f"this takes keys of its own, not {fault['input']!r:.80}"
        else:
            cause = f"{fault['msg'].replace('Input should', 'must')} (given {fault['input']!r:.80})"
        raise InputError(": ".join(filter(None, [origin, key, cause]))) from None


def as_given(config: str | PathLike[str] | Mapping[str, Any]) -> tuple[Mapping[str, Any], Path | None]:
    """The keys, and the file that they are from."""
    return (config, None) if isinstance(config, Mapping) else (read_mapping(Path(config)), Path(config))


def parse_config(
    mapping: Mapping[str, Any], overrides: Mapping[str, Any] | None = None, file: Path | None = None
) -> Config:
    """A configuration from a mapping. Paths are relative to the `file` that it is from, or to the working directory."""
    where: dict[str, Any] = {"base": file.absolute().parent, "origin": str(file)} if file else {}
    return validate(Config, with_overrides(mapping, overrides), **where)


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    return parse_config(read_mapping(path), overrides, path)
