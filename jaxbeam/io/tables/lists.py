"""A list of numbers in a text file: down a column, beside any names and notes, or along a line."""

import cmath
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbeam.io.tables.columns import check_decimal_marks, is_count
from jaxbeam.io.tables.text import Row, read_rows, read_text

_WORD = re.compile(r"(?!nan\b|inf\b|n/a)[^\W\d]", re.IGNORECASE)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([-+]) *(?=[\d.]+([eE][-+]?\d+)?[ij]\b)")
_ONLY_NUMBERS = re.compile(r"[-+.,;()\[\]\deEij\s]*")


class NumberList(NamedTuple):
    """Complex values (rows, columns), their rows, and the text that heads them, in lower case."""

    values: np.ndarray
    rows: list[Row]
    heading: str


def read_numbers(path: Path, wanted: str, forms: str) -> NumberList:
    """The columns whose headings match `wanted`, or else all with numbers but a running count.

    `forms` tells the user what to write instead of a file that is refused.
    """
    lines = re.split(r"\r\n|\r|\n", _SPACED_COMPLEX.sub(r"\1", read_text(path)))
    lines = [n.lstrip("[ ").rstrip("], ") if _ONLY_NUMBERS.fullmatch(n) else n for n in lines]
    rows = read_rows(path, "\n".join(lines))
    body = _without_titles([row for row in rows if row.cells and not row.is_comment])
    if not body:
        raise ValueError(f"{path} has no numbers; {forms}.")
    above = [row for row in rows if row.line < body[0].line]
    above = [row for row in above if not row.is_comment] or above
    headings = [cell.casefold() for row in above[-1:] for cell in row.cells]
    named = [place for place, heading in enumerate(headings) if re.search(wanted, heading)]
    body = _with_decimal_commas(body, len(headings) if named else 0)
    table = list(itertools.zip_longest(*(row.cells for row in body), fillvalue=""))
    places = sorted({place for row in body for place in _numeric(row)})
    if len(body) > 1 and (chosen := [place for place in named if place < len(table)]):
        places = chosen + [place for place in places if place >= len(headings)]
        headings = [headings[place] for place in chosen]
    elif len(places) > 1 and len(body) > 1 and is_count(list(table[places[0]])):
        places = places[1:]
    values = np.array([[_to_complex(cell) for cell in table[place]] for place in places or [0]]).T
    for row, is_read in zip(body, np.isfinite(values).all(axis=1), strict=True):
        if not is_read:
            raise row.fault(f"{row.text[:40]!r} is not numbers like the rest; {forms}.")
    check_decimal_marks([pair for place in places for pair in zip(body, table[place], strict=True)])
    return NumberList(values, body, " ".join(headings))


def _without_titles(rows: list[Row]) -> list[Row]:
    """A title starts with a word, and lacks a number where the last row has its first."""
    place = min(_numeric(rows[-1]), default=0) if rows else 0

    def is_title(row: Row) -> bool:
        return bool(_WORD.match("".join(row.cells))) and place not in _numeric(row)

    return list(itertools.dropwhile(is_title, rows))


def _with_decimal_commas(body: list[Row], width: int) -> list[Row]:
    """0,5 is one number under one heading, two under two, and in doubt without a header."""
    if len(body) == 1 or any(re.search(r"\.\d|\d\.", row.text) for row in body):
        return body
    for row in body:
        is_cut = re.search(r"\d,\d", row.text) and not re.search(r"\d,\d", " ".join(row.cells))
        if is_cut and width == 1:
            return [row._replace(cells=[row.text.strip()]) for row in body]
        if is_cut and len(row.cells) > width:
            remedy = "use a decimal point, or head each column"
            raise row.fault(f"{row.text[:40]!r} may be one number or two; {remedy}.")
    return body


def _numeric(row: Row) -> list[int]:
    return [place for place, cell in enumerate(row.cells) if cmath.isfinite(_to_complex(cell))]


def _to_complex(cell: str) -> complex:
    cell = re.sub(r"i(?=\)?$)", "j", cell.replace(",", "."))
    # NumPy puts complex numbers in brackets, but a spreadsheet's (0.5) means -0.5.
    if (cell.startswith("(") and "j" not in cell) or not re.search(r"\d", cell) or "_" in cell:
        return cmath.nan
    try:
        return complex(cell)
    except ValueError:
        return cmath.nan
