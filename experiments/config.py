"""TOML tables as frozen dataclasses, checked by pydantic.

`Annotated[float, Range(...)]` bounds a field. A rule between fields is a ValueError in
`__post_init__`.
"""

import dataclasses
import difflib
import json
from typing import Annotated, Any, TypeVar

from pydantic import ConfigDict, Field, TypeAdapter, ValidationError

T = TypeVar("T")
_RULES = ConfigDict(strict=True, extra="forbid", allow_inf_nan=False)


def Range(least: float | None = None, most: float | None = None, above: float | None = None) -> Any:
    """The values that a number may take."""
    return Field(ge=least, le=most, gt=above)


Positive = Annotated[float, Range(above=0)]
NonNegative = Annotated[float, Range(least=0)]
Count = Annotated[int, Range(least=1)]
Whole = Annotated[int, Range(least=0)]


def build(kind: type[T], table: dict[str, Any]) -> T:
    """The dataclass `kind` from a TOML table, or a ValueError that names each key at fault."""
    if empty := [key for key, value in table.items() if value == []]:
        raise ValueError(f"{empty[0]} must be a list of one or more values.")
    # As JSON, a list passes for a tuple and a table for a dataclass, and nothing else is converted.
    text = json.dumps([table], default=str)
    try:
        return TypeAdapter(list[kind], config=_RULES).validate_json(text)[0]
    except ValidationError as error:
        raise ValueError(" ".join(_fault(kind, each) for each in error.errors())) from None


def _fault(kind: Any, error: Any) -> str:
    key = "".join(f"[{x}]" if isinstance(x, int) else f".{x}" for x in error["loc"][1:])[1:]
    if error["type"] == "unexpected_keyword_argument":
        near = difflib.get_close_matches(key, [each.name for each in dataclasses.fields(kind)], 1)
        return f"Unknown key {key}; {f'did you mean {near[0]}?' if near else 'remove it.'}"
    if error["type"] == "missing":
        return f"The key {key} is missing; add it."
    if error["type"] == "value_error":
        return str(error["ctx"]["error"])
    return f"{key} {error['msg'].removeprefix('Input ')}, not {error['input']!r}."
