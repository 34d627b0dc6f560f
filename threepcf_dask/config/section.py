"""What every section of the configuration shares."""

import difflib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, model_validator


def unknown_key(key: object, known: list[str]) -> str:
    """The complaint about a key, with the nearest known one."""
    close = difflib.get_close_matches(str(key).lower(), [name.lower() for name in known], n=1)
    if close:
        return f"unknown key '{key}'. Did you mean '{next(name for name in known if name.lower() == close[0])}'?"
    return f"unknown key '{key}'. The keys here are: {', '.join(known)}."


def as_spelled(given: str, choices: Iterable[Any]) -> str:
    """The choice that differs from `given` only in case, if there is one."""
    return next((choice for choice in choices if str(choice).lower() == given.strip().lower()), given)


def _choices(annotation: Any) -> Iterator[str]:
    """The words that a field's type allows."""
    if get_origin(annotation) is Literal:
        yield from get_args(annotation)
    else:
        for option in get_args(annotation):
            yield from _choices(option)


class Section(BaseModel):
    """A frozen mapping that refuses unknown keys, and takes a choice in any case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @classmethod
    def long_form(cls, given: Any) -> Any:
        """The keys that a section's short form stands for, such as `{kind: mesh}` for `mesh`."""
        return given

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        given = cls.long_form(given)
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            for key in given:
                if isinstance(key, int) and given[key] is None:
                    raise ValueError(f"'{key}' stands alone after a comma. Write decimals with a point, as in 0.31")
                if key not in cls.model_fields:
                    raise ValueError(unknown_key(key, list(cls.model_fields)))
            words = {key: value for key, value in given.items() if isinstance(value, str)}
            return given | {key: as_spelled(words[key], _choices(cls.model_fields[key].annotation)) for key in words}
        return given


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("a number is needed, not true or false")
    return value


def _beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return Path(os.path.abspath((info.context or {}).get("base", Path.cwd()) / os.path.expanduser(path)))


Integer = Annotated[int, BeforeValidator(_not_boolean)]
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
Location = Annotated[Path, AfterValidator(_beside_the_file)]
