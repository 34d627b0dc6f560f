"""Reading YAML as people write it."""

import logging
import re
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, MappingNode, ScalarNode, YAMLError
from ruamel.yaml.constructor import SafeConstructor

from ..decoding import decode, wide_encoding
from ..errors import InputError
from ..limits import MAX_CONFIG_BYTES, MAX_CONFIG_VALUES
from ..process import ignoring_warnings

log = logging.getLogger(__name__)

BLANK = object()  # what follows a bare `key:`. Unlike a `null` that is typed, it may be an oversight.
_CHARACTERS_A_VALUE = 200


class _TooLarge(Exception):
    pass


def _check_size(root: Any) -> None:
    """Aliases and merge keys can make a short text stand for a huge or endless one. So its nodes are counted first."""
    waiting, size = [root], 1
    while waiting:
        if isinstance(node := waiting.pop(), ScalarNode):
            size += len(node.value) // _CHARACTERS_A_VALUE
        else:
            waiting += [each for pair in node.value for each in pair] if isinstance(node, MappingNode) else node.value
            size += len(node.value)
        if size > MAX_CONFIG_VALUES:
            raise _TooLarge


class _Constructor(SafeConstructor):
    def construct_document(self, node: Any) -> Any:
        _check_size(node)
        return super().construct_document(node)


_Constructor.add_constructor("tag:yaml.org,2002:timestamp", SafeConstructor.construct_yaml_str)  # no key takes a date
_Constructor.add_constructor("tag:yaml.org,2002:null", lambda _, node: None if node.value else BLANK)


def parse_yaml(text: str, origin: str) -> Any:
    # YAML 1.2: 6e-4 is a number, 01:00:00 is text, and a repeated key is an error.
    parser = YAML(typ="safe", pure=True)
    parser.Constructor = _Constructor
    try:
        with ignoring_warnings():
            documents = [document for document in parser.load_all(text) if document not in (None, BLANK)]
    except _TooLarge:
        raise InputError(
            f"{origin}: there are more values than the limit of {MAX_CONFIG_VALUES:,}, with any aliases written out. "
            "Use a glob for files"
        ) from None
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
    return documents[0] if documents else None


def _parse_with_tabs(text: str, origin: str) -> Any:
    """YAML forbids indenting with tabs. They are accepted where their width makes no difference."""
    try:
        return parse_yaml(text, origin)
    except InputError:
        if "\t" not in text:
            raise
    readings, errors = [], []
    for width in (2, 4, 8):
        try:
            readings.append(parse_yaml(text.expandtabs(width), origin))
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
    """The keys of a YAML file, not yet validated. One with nothing after it is `BLANK`."""
    text = re.sub(r"\r\n?", "\n", _read_text(path)).replace("\ufeff", "").rstrip("\x1a")
    # Text pasted from a web page has no-break spaces, which YAML takes as letters.
    text = re.sub(r"(?m)(?:^|(?<=[:,]))[ \xa0]+|[ \xa0]+$", lambda spaces: " " * len(spaces[0]), text)
    mapping = _parse_with_tabs(text, str(path))
    if not isinstance(mapping, dict):
        raise InputError(f"{path}: a configuration is a set of `key: value` lines, and this file has none")
    return mapping
