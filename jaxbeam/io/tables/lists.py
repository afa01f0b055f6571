"""A list of numbers in a text file: down a column, beside any names and notes, or along a line."""

import cmath
import itertools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxbeam.io.tables.columns import check_decimal_marks, is_count, without_padding
from jaxbeam.io.tables.text import Row, read_rows, read_text

_WORD = re.compile(r"(?!nan\b|inf\b|n/a)[^\W\d]", re.IGNORECASE)
_SPACED_COMPLEX = re.compile(r"(?<=[\d.]) *([-+]) *(?=[\d.]+([eE][-+]?\d+)?[ij]\b)")
_ONLY_NUMBERS = re.compile(r"[-+.,;()\[\]\deEij\s]*")


class NumberList(NamedTuple):
    """Complex values (rows, columns), their rows; in lower case, their headings and all above."""

    values: np.ndarray
    rows: list[Row]
    heading: str
    notes: str


def read_numbers(path: Path, wanted: str, forms: str) -> NumberList:
    """The columns whose headings match `wanted`, or else all with numbers but a running count.

    `forms` tells the user what to write instead of a file that is refused.
    """
    lines = re.split(r"\r\n|\r|\n", _SPACED_COMPLEX.sub(r"\1", read_text(path)))
    lines = [n.lstrip("[ ").rstrip("],; ") if _ONLY_NUMBERS.fullmatch(n) else n for n in lines]
    rows = read_rows(path, 1, "\n".join(lines))
    body = _without_titles([row for row in rows if row.cells and not row.is_comment], wanted)
    if not body:
        raise ValueError(f"{path} has no numbers; {forms}.")
    above = [row for row in rows if row.line < body[0].line]
    notes = " ".join(row.text for row in above).casefold()
    headings = _headings(above, wanted)
    named = [place for place, heading in enumerate(headings) if re.search(wanted, heading)]
    body = _with_decimal_commas(without_padding(body, len(headings)), len(headings))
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
    return NumberList(values, body, " ".join(headings), notes)


def _without_titles(rows: list[Row], wanted: str) -> list[Row]:
    """A title starts with a word, and lacks a number where the last row has its first."""
    place = min(_numeric(rows[-1]), default=0) if rows else 0

    def is_title(row: Row) -> bool:
        return bool(_WORD.match(" ".join(row.cells).lstrip())) and place not in _numeric(row)

    count = len(list(itertools.takewhile(is_title, rows)))
    # Under a header of several columns, such a row is a faulty one.
    headers = [
        n for n in range(count) if rows[n].cells[1:] and re.search(wanted, rows[n].text, re.I)
    ]
    return rows[headers[-1] + 1 if headers else count :]


def _headings(above: list[Row], wanted: str) -> list[str]:
    """The cells of the last row with a wanted word; a plain row goes before any comment."""
    rows = [row for row in above if re.search(wanted, row.text, re.I)]
    for row in sorted(rows[::-1], key=lambda row: row.is_comment)[:1]:
        # numpy.savetxt may separate it otherwise than the numbers.
        words = re.split(r"[\s,;|]+", row.text.casefold().strip())
        is_bare = all(re.fullmatch(wanted, word) for word in words)
        return words if is_bare else [cell.casefold() for cell in row.cells]
    return []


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
