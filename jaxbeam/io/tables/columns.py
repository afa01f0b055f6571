"""A table's text sorted into named columns: which line is the header, and what it means."""

import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxbeam.io.paths import check_channel_count
from jaxbeam.io.tables.headings import ANGLES, LENGTHS, ROLES, Heading, find_header, with_unit_row
from jaxbeam.io.tables.text import (
    Line,
    count_numbers,
    find_separator,
    read_lines,
    split,
    to_number,
)

_LENGTH_ROLES = ("x", "y", "z", "radius")
_ANGLE_ROLES = ("azimuth", "elevation", "colatitude", "facing_azimuth", "facing_elevation")
_ADD_HEADER = "Put a header such as x,y,z above the numbers"


@dataclass(frozen=True)
class Columns:
    """The cells under each known heading, the units stated, and each row's line in the file."""

    path: Path
    cells: dict[str, list[str]]
    units: dict[str, str]
    line_numbers: list[int]

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def fault(self, row: int, problem: str) -> ValueError:
        return ValueError(f"{self.path}, line {self.line_numbers[row]}: {problem}")

    def numbers(self, role: str, needed: np.ndarray | None = None) -> np.ndarray:
        """A column in metres or degrees. Rows that are not `needed` are not read, and give 0."""
        values = np.zeros(len(self.line_numbers))
        for row, cell in enumerate(self.cells[role]):
            if needed is not None and not needed[row]:
                continue
            value = to_number(cell.removesuffix("°") if role in _ANGLE_ROLES else cell)
            if value is None:
                found = f"is {cell[:40]!r}, not a finite number" if cell else "is missing"
                raise self.fault(
                    row, f"{role} {found}. Correct it, or start the line with # if it is a note."
                )
            values[row] = value
        return values * self._scale(role)

    def _scale(self, role: str) -> float:
        is_length = role in _LENGTH_ROLES
        if not is_length and role not in _ANGLE_ROLES:
            return 1.0
        kin = _LENGTH_ROLES if is_length else _ANGLE_ROLES
        if role not in self.units:
            for other in kin:
                if other in self.units and self._scale(other) != 1:
                    raise ValueError(
                        f"{self.path}: {other} is in {self.units[other]} but {role} has no unit; "
                        f"head it `{role} ({self.units[other]})` or with its own unit."
                    )
            return 1.0
        for spelling, size in (LENGTHS if is_length else ANGLES).items():
            if re.fullmatch(spelling, self.units[role]):
                return size
        raise ValueError(
            f"{self.path}: {role} is in {self.units[role]!r}, which is not a unit known for it; "
            f"use {'m, cm, mm, in or ft' if is_length else 'deg or rad'}."
        )


def read_columns(path: Path) -> Columns:
    """Find the table in a text file, and name its columns from its header or its shape."""
    lines = read_lines(path)
    separator = find_separator(lines)
    body = [line for line in lines if not line.is_comment]
    headings, header_number = find_header(lines, body, separator)
    if headings:
        header = next(line for line in lines if line.number == header_number)
        for line in body:
            cells = split(line.text, separator)
            if line.number < header_number and count_numbers(cells) == len(cells) > 1:
                raise ValueError(
                    f"{path}, line {line.number}: numbers stand above the header; move the "
                    "header to the top."
                )
        body = [line for line in body if line.number > header_number and line.text != header.text]
    else:
        body = _without_titles(path, body, separator)
    rows = _split_rows(body, separator)
    headings, rows, body = with_unit_row(headings, rows, body)
    if not rows:
        raise ValueError(f"{path} lists no microphones; give one row of x,y,z for each.")
    check_channel_count(len(rows), path)
    notes = [line for line in lines if line.number < body[0].number]
    if headings:
        _warn_of_unknown_columns(path, headings)
    else:
        headings = [(role, "") for role in _roles_from_shape(path, rows, body, notes)]
    columns = gather_columns(path, headings, rows, body)
    check_decimal_marks(columns)
    _warn_of_units_in_notes(columns, notes)
    return columns


def _without_titles(path: Path, body: list[Line], separator: str) -> list[Line]:
    rows = [split(line.text, separator) for line in body]
    first = next((row for row, cells in enumerate(rows) if count_numbers(cells) >= 2), None)
    if first is None:
        raise ValueError(f"{path} lists no microphones; give one row of x,y,z for each.")
    if first and len(rows[first - 1]) == len(rows[first]):
        raise ValueError(
            f"{path}, line {body[first - 1].number}: {body[first - 1].text[:60]!r} is neither "
            "numbers nor a known header. Head the columns x,y,z or azimuth,elevation,radius, or "
            "start a title with #."
        )
    return body[first:]


def _split_rows(body: list[Line], separator: str) -> list[list[str]]:
    rows = [split(line.text, separator) for line in body]
    # Extra tabs that only line the columns up leave rows of unequal lengths.
    packed = [[cell for cell in cells if cell] for cells in rows]
    if separator == "\t" and len(set(map(len, packed))) == 1 < len(set(map(len, rows))):
        return packed
    return rows


def _roles_from_shape(
    path: Path, rows: list[list[str]], body: list[Line], notes: list[Line]
) -> list[str | None]:
    """Without a header: x, y and perhaps z, beside names or a count; or the full plain layout."""
    for note in notes:
        if len(set(re.findall("azimuth|elevation|radius|theta|phi", note.text.casefold()))) > 1:
            raise ValueError(
                f"{path}, line {note.number} speaks of angles, but the columns have no header. "
                f"{_ADD_HEADER}, or azimuth,elevation,radius."
            )
    for line, cells in zip(body, rows, strict=True):
        if len(cells) != len(rows[0]):
            raise ValueError(
                f"{path}, line {line.number} has {len(cells)} cells but line {body[0].number} has "
                f"{len(rows[0])}. Complete the row, or start it with # if it is a note."
            )
    table = [list(column) for column in zip(*rows, strict=True)]
    numeric = [place for place, column in enumerate(table) if count_numbers(column)]
    words = [place for place, column in enumerate(table) if any(column) and place not in numeric]
    counts = [[str(row + start) for row in range(len(rows))] for start in (0, 1)]
    counted = [cell.lstrip("0") or "0" for cell in table[numeric[0]]] in counts
    if counted and len(numeric) == 3 and len(rows) > 2:
        raise ValueError(
            f"{path}: the first column may be x or may count the microphones. {_ADD_HEADER}, "
            "or channel,x,y."
        )
    if counted and len(numeric) == 4:
        numeric = numeric[1:]
    roles = dict(zip(numeric, ("x", "y", "z", "nx", "ny", "nz"), strict=False))
    for place in words:
        if any(re.search("omni|cardioid|eight", cell.casefold()) for cell in table[place]):
            roles[place] = "pattern"
        elif numeric[0] < place < numeric[-1] or re.match(r"[-+.]?\d|(?i:nan$)", table[place][0]):
            raise ValueError(
                f"{path}, line {body[0].number}: {table[place][0][:40]!r} is not a finite number. "
                f"{_ADD_HEADER}, with units there and not in the cells."
            )
    if len(numeric) not in (2, 3) and not (len(numeric) == 6 and "pattern" in roles.values()):
        raise ValueError(
            f"{path} has {len(numeric)} columns of numbers and no header to say what they are. "
            f"{_ADD_HEADER}, with one row for each microphone."
        )
    return [roles.get(place) for place in range(len(table))]


def gather_columns(
    path: Path, headings: list[Heading], rows: list[list[str]], body: list[Line]
) -> Columns:
    for line, cells in zip(body, rows, strict=True):
        if len(cells) > len(headings):
            raise ValueError(
                f"{path}, line {line.number} has {len(cells)} cells under {len(headings)} "
                "headings. Give each column a heading; with decimal commas, separate by semicolons."
            )
    columns = Columns(path, {}, {}, [line.number for line in body])
    for place, (role, unit) in enumerate(headings):
        if role is None or role not in ROLES:
            continue
        if role in columns:
            raise ValueError(f"{path} has two columns for {role}; remove or rename one.")
        columns.cells[role] = [cells[place] if place < len(cells) else "" for cells in rows]
        if unit:
            columns.units[role] = unit
    return columns


def check_decimal_marks(columns: Columns) -> None:
    """1,250 beside 0.5 may be 1.25 or 1250."""
    numbers = [
        (row, cell)
        for cells in columns.cells.values()
        for row, cell in enumerate(cells)
        if to_number(cell) is not None
    ]
    doubtful = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
    sure = {
        mark
        for _, cell in numbers
        for mark in ".,"
        if mark in cell and not doubtful.fullmatch(cell)
    }
    # Among whole numbers in the hundreds, a comma is likelier to group digits.
    if not sure and any(re.fullmatch(r"[+-]?[1-9]\d\d", cell) for _, cell in numbers):
        sure = {"."}
    for row, cell in numbers:
        if (match := doubtful.fullmatch(cell)) and sure and match[1] not in sure:
            raise columns.fault(
                row,
                f"{cell} may be a decimal or thousands; use one decimal mark throughout, and no "
                "thousands separator.",
            )


def _warn_of_unknown_columns(path: Path, headings: list[Heading]) -> None:
    unknown = [repr(role[1:]) for role, _ in headings if role and role not in ROLES]
    if unknown:
        warnings.warn(
            f"{path}: ignoring the column {', '.join(unknown)}. Those read are x, y, z, radius, "
            "azimuth, elevation, nx, ny, nz and pattern.",
            stacklevel=2,
        )


def _warn_of_units_in_notes(columns: Columns, notes: list[Line]) -> None:
    if any(role in columns.units for role in _LENGTH_ROLES):
        return
    for note in notes:
        pattern = r"(?:\bin\s+|units?\W+|[(\[])(mm|cm|inches|(?:milli|centi)met(?:er|re)s)\b"
        if match := re.search(pattern, note.text.casefold()):
            warnings.warn(
                f"{columns.path}, line {note.number} mentions {match[1]}, but the positions are "
                f"read as metres; if they are not, head the columns `x ({match[1]})` and so on.",
                stacklevel=2,
            )
