"""From a YAML file and `--set` overrides to a validated configuration."""

import copy
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError

from ..errors import InputError
from .run import Config

Model = TypeVar("Model", bound=BaseModel)


def _parse_yaml(text: str, origin: str) -> Any:
    # YAML 1.2: 6e-4 is a number, 01:00:00 is text, and a repeated key is an error.
    try:
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f", line {mark.line + 1}" if mark else ""
        raise InputError(f"{origin}{where}: not valid YAML: {getattr(error, 'problem', error)}") from None


def read_mapping(path: Path) -> dict[str, Any]:
    """The keys of a YAML file, not yet validated."""
    try:
        mapping = _parse_yaml(path.read_text(encoding="utf-8-sig"), str(path))
    except OSError as error:
        raise InputError(f"{path}: cannot read the configuration: {error.strerror}") from None
    if not isinstance(mapping, dict):
        raise InputError(f"{path}: a configuration is a set of `key: value` lines, and this file has none")
    return mapping


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """`key.sub=value` strings as a mapping from dotted keys to YAML values."""
    overrides = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {assignment}: write it as key=value, such as ell_max=4")
        overrides[key.strip()] = _parse_yaml(value, f"--set {key}")
    return overrides


def with_overrides(mapping: Mapping[str, Any], overrides: Mapping[str, Any] | None) -> dict[str, Any]:
    """A copy of `mapping` with each dotted key replaced."""
    result = copy.deepcopy(dict(mapping))
    for dotted, value in (overrides or {}).items():
        *parents, last = dotted.split(".")
        section = result
        for name in parents:
            if section.get(name) is None:
                section[name] = {}
            section = section[name]
            if not isinstance(section, dict):
                raise InputError(f"--set {dotted}: {name} is a single value. Set {name} as a whole")
        section[last] = value
    return result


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


def parse_config(mapping: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Config:
    """A configuration from a mapping, with paths relative to the working directory."""
    return validate(Config, with_overrides(mapping, overrides))


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """A configuration from a file, with paths relative to that file."""
    return validate(
        Config, with_overrides(read_mapping(path), overrides), base=path.absolute().parent, origin=str(path)
    )
