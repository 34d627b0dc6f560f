"""From a YAML file and `--set` overrides to a validated configuration."""

import copy
import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from ruamel.yaml import YAML, YAMLError
from ruamel.yaml.constructor import SafeConstructor

from ..errors import InputError
from ..limits import MAX_CONFIG_BYTES, MAX_CONFIG_VALUES
from ..process import ignoring_warnings
from .cosmology import CosmologyConfig, little_h
from .decoding import decode, wide_encoding
from .quantities import plain_settings
from .run import Config

log = logging.getLogger(__name__)
Model = TypeVar("Model", bound=BaseModel)


class _Constructor(SafeConstructor):
    """No key takes a date, so `output: 2030-01-31` is text."""


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)


def _check_size(value: Any, origin: str) -> None:
    """Aliases can make a short text stand for a huge or endless one."""
    waiting = [value]
    for _ in range(MAX_CONFIG_VALUES):
        if not waiting:
            return
        item = waiting.pop()
        waiting += item.values() if isinstance(item, dict) else item if isinstance(item, list | tuple) else ()
        if len(waiting) > MAX_CONFIG_VALUES:
            break
    raise InputError(f"{origin}: there are more values than the limit of {MAX_CONFIG_VALUES:,}. Use a glob for files")


def _parse_yaml(text: str, origin: str) -> Any:
    # YAML 1.2: 6e-4 is a number, 01:00:00 is text, and a repeated key is an error.
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _Constructor
    try:
        with ignoring_warnings():
            documents = [document for document in parser.load_all(text) if document is not None]
    except (YAMLError, ValueError, TypeError, AssertionError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        problem = " ".join(str(getattr(error, "problem", None) or error).split())[:200]
        if "alias" in problem or "alias" in str(getattr(error, "context", "")):
            problem += ". Put a value that starts with * in quotation marks"
        elif "escape" in problem:
            problem += ". Put a path with backslashes in single quotation marks"
        raise InputError(f"{origin}{f', line {mark.line + 1}' if mark else ''}: not valid YAML: {problem}") from None
    if len(documents) > 1:
        raise InputError(f"{origin}: there are several YAML documents. Remove the --- between them")
    _check_size(documents, origin)
    return documents[0] if documents else None


def _parse_with_tabs(text: str, origin: str) -> Any:
    """YAML forbids indenting with tabs. They are accepted where their width makes no difference."""
    try:
        return _parse_yaml(text, origin)
    except InputError:
        if "\t" not in text:
            raise
    readings, errors = [], []
    for width in (2, 4, 8):
        try:
            readings.append(_parse_yaml(text.expandtabs(width), origin))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if any(reading != readings[0] for reading in readings):
        raise InputError(f"{origin}: tabs and spaces are mixed, so the nesting is unclear. Indent with spaces only")
    return readings[0]


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            data = stream.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the configuration: {error.strerror}") from None
    if len(data) > MAX_CONFIG_BYTES:
        raise InputError(f"{path}: a configuration is a YAML file of at most {MAX_CONFIG_BYTES:,} bytes. Is this one?")
    if encoding := wide_encoding(data):
        return data.decode(encoding, errors="replace")
    text = decode(data)
    if text.encode() != data.removeprefix("\ufeff".encode()) and not re.sub(r"(?m)(^|\s)#.*", "", text).isascii():
        log.warning("%s is not UTF-8, and is read as Windows-1252. If names come out wrong, save it as UTF-8", path)
    return text


def read_mapping(path: Path) -> dict[str, Any]:
    """The keys of a YAML file, not yet validated."""
    text = re.sub(r"\r\n?", "\n", _read_text(path)).replace("\ufeff", "").rstrip("\x1a")
    # Text pasted from a web page has no-break spaces, which YAML takes as letters.
    text = re.sub(r"(?m)(?:^|(?<=[:,]))[ \xa0]+|[ \xa0]+$", lambda spaces: " " * len(spaces[0]), text)
    mapping = _parse_with_tabs(text, str(path))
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
    """A copy of `mapping` with each dotted key replaced, and with plain values for Astropy's objects."""
    result = copy.deepcopy(dict(mapping))
    for dotted, value in (overrides or {}).items():
        *parents, last = dotted.split(".")
        section = result
        for name in parents:
            if section.get(name) is None:
                section[name] = {}
            if section is result and name == "window" and isinstance(section[name], str):
                section[name] = {"kind": section[name]}
            section = section[name]
            if not isinstance(section, dict):
                raise InputError(f"--set {dotted}: {name} is a single value. Set {name} as a whole")
        section[last] = value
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


def parse_config(mapping: Mapping[str, Any], overrides: Mapping[str, Any] | None = None) -> Config:
    """A configuration from a mapping, with paths relative to the working directory."""
    return validate(Config, with_overrides(mapping, overrides))


def load_config(path: Path, overrides: Mapping[str, Any] | None = None) -> Config:
    """A configuration from a file, with paths relative to that file."""
    return validate(
        Config, with_overrides(read_mapping(path), overrides), base=path.absolute().parent, origin=str(path)
    )
