"""A table's rows sorted into named columns, by its header or else by its shape."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxbeam.io.tables.headings import ANGLES, ANY_UNIT, LENGTHS, ROLES, Heading, find_header
from jaxbeam.io.tables.text import Row, count_numbers, to_number

LENGTH_ROLES = ("x", "y", "z", "radius")
_ANGLE_ROLES = ("azimuth", "elevation", "colatitude", "facing_azimuth", "facing_elevation")
_ADD_HEADER = "Put a header such as x,y,z above the numbers"


@dataclass(frozen=True)
class Columns:
    """The rows of data, the cells and any unit under each known heading, and the other headings."""

    path: Path
    rows: list[Row]
    cells: dict[str, list[str]]
    units: dict[str, str]
    unknown: list[str]

    def __contains__(self, role: str) -> bool:
        return role in self.cells

    def numbers(self, role: str, needed: np.ndarray | None = None) -> np.ndarray:
        """A column in metres or degrees. Rows that are not `needed` are not read, and give 0."""
        values = np.zeros(len(self.rows))
        for index in range(len(values)) if needed is None else np.flatnonzero(needed):
            cell = self.cells[role][index]
            if (value := to_number(cell.removesuffix("°" * (role in _ANGLE_ROLES)))) is None:
                found = f"is {cell[:40]!r}, not a finite number" if cell else "is missing"
                remedy = "Correct it, or start the line with # if it is a note."
                raise self.rows[index].fault(f"{role} {found}. {remedy}")
            values[index] = value
        return values * self._scale(role) if role in LENGTH_ROLES + _ANGLE_ROLES else values

    def _scale(self, role: str) -> float:
        kin, sizes = (LENGTH_ROLES, LENGTHS) if role in LENGTH_ROLES else (_ANGLE_ROLES, ANGLES)
        if role not in self.units:
            for other in kin:
                if other in self.units and self._scale(other) != 1:
                    raise ValueError(
                        f"{self.path}: {other} is in {self.units[other]} but {role} has no unit; "
                        f"head it `{role} ({self.units[other]})` or with its own unit."
                    )
            return 1.0
        for spelling, size in sizes.items():
            if re.fullmatch(spelling, self.units[role]):
                return size
        raise ValueError(
            f"{self.path}: {role} is in {self.units[role]!r}, which is not a unit known for it; "
            f"use {'m, cm, mm, in or ft' if sizes is LENGTHS else 'deg or rad'}."
        )


def headed_columns(path: Path, rows: list[Row]) -> Columns | None:
    """The columns of a table with a header, under which a row may hold their units."""
    if not (found := find_header(rows)):
        return None
    (header, headings), body = found, [row for row in rows if not row.is_comment]
    for row in body:
        if row.line < header.line and count_numbers(row.cells) == len(row.cells) > 1:
            raise row.fault("numbers stand above the header; move the header to the top.")
    body = [row for row in body if row.line > header.line and row.cells != header.cells]
    units = [cell.strip("()[]-").casefold() for row in body[:1] for cell in row.cells]
    if any(re.fullmatch(ANY_UNIT, unit) for unit in units) and not count_numbers(body[0].cells):
        pairs = zip(headings, units + [""] * len(headings), strict=False)
        headings, body = [(role, own or unit) for (role, own), unit in pairs], body[1:]
    return _gather(path, headings, without_padding(body, len(headings)))


def plain_columns(path: Path, rows: list[Row]) -> Columns:
    """Without a header: x, y and perhaps z, beside names or a count; or the full plain layout."""
    first = next((row for row in rows if count_numbers(row.cells) > 1 and not row.is_comment), None)
    if first is None:
        return _gather(path, [], [])
    above = rows[: rows.index(first)]
    for row in [row for row in above if not row.is_comment][-1:]:
        if len(row.cells) == len(first.cells):
            raise row.fault(
                f"{row.text[:60]!r} is neither numbers nor a known header. Head the columns x,y,z "
                "or azimuth,elevation,radius, or start a title with #."
            )
    for row in above:
        if len(set(re.findall("azimuth|elevation|radius|theta|phi", row.text.casefold()))) > 1:
            remedy = f"{_ADD_HEADER}, or azimuth,elevation,radius."
            raise row.fault(f"this speaks of angles, but the columns have no header. {remedy}")
    body = without_padding([r for r in rows[len(above) :] if not r.is_comment], len(first.cells))
    for row in body:
        if len(row.cells) != len(body[0].cells):
            raise row.fault(
                f"it has {len(row.cells)} cells but line {first.line} has {len(body[0].cells)}. "
                "Complete the row, or start it with # if it is a note."
            )
    return _gather(path, [(role, "") for role in _roles_from_shape(body)], body)


def is_count(cells: list[str]) -> bool:
    """Whether a column runs 0, 1, 2... or 1, 2, 3..."""
    counts = [[str(start + row) for row in range(len(cells))] for start in (0, 1)]
    return [cell.lstrip("0") or "0" for cell in cells] in counts


def _roles_from_shape(body: list[Row]) -> list[str | None]:
    table = [list(column) for column in zip(*(row.cells for row in body), strict=True)]
    numeric = [place for place, column in enumerate(table) if count_numbers(column)]
    words = [place for place, column in enumerate(table) if any(column) and place not in numeric]
    if is_count(table[numeric[0]]) and len(numeric) == 3 and len(body) > 2:
        remedy = f"{_ADD_HEADER}, or channel,x,y."
        raise body[0].fault(f"the first column may be x or may count the microphones. {remedy}")
    numeric = numeric[1:] if is_count(table[numeric[0]]) and len(numeric) == 4 else numeric
    roles = dict(zip(numeric, ("x", "y", "z", "nx", "ny", "nz"), strict=False))
    for place in words:
        if any(re.search("omni|cardioid|eight", cell.casefold()) for cell in table[place]):
            roles[place] = "pattern"
        elif numeric[0] < place < numeric[-1] or re.match(r"[-+.]?\d|(?i:nan$)", table[place][0]):
            remedy = f"{_ADD_HEADER}, with units there and not in the cells."
            raise body[0].fault(f"{table[place][0][:40]!r} is not a finite number. {remedy}")
    if len(numeric) not in (2, 3) and not (len(numeric) == 6 and "pattern" in roles.values()):
        remedy = f"{_ADD_HEADER}, with one row for each microphone."
        raise body[0].fault(f"there are {len(numeric)} columns of numbers and no header. {remedy}")
    return [roles.get(place) for place in range(len(table))]


def without_padding(body: list[Row], width: int) -> list[Row]:
    """Extra tabs that only line the columns up leave rows of unequal lengths, or too long."""
    packed = [row._replace(cells=list(filter(None, row.cells))) for row in body]
    filled, lengths = ({len(row.cells) for row in rows} for rows in (packed, body))
    is_padded = len(filled) == 1 and (len(lengths) > 1 or max(lengths) > width)
    return packed if is_padded and all("\t" in row.text for row in body) else body


def _gather(path: Path, headings: list[Heading], body: list[Row]) -> Columns:
    for row in body:
        if len(row.cells) > len(headings):
            raise row.fault(
                f"it has {len(row.cells)} cells under {len(headings)} headings. Give each column a "
                "heading; with decimal commas, separate by semicolons."
            )
    cells: dict[str, list[str]] = {}
    for place, (role, _) in enumerate(headings):
        if role in cells:
            raise ValueError(f"{path} has two columns for {role}; remove or rename one.")
        if role and role in ROLES:
            cells[role] = ["".join(row.cells[place : place + 1]) for row in body]
    check_decimal_marks([pair for each in cells.values() for pair in zip(body, each, strict=True)])
    units = {role: unit for role, unit in headings if role and unit}
    unknown = [role[1:] for role, _ in headings if role and role not in ROLES]
    return Columns(path, body, cells, units, unknown)


def check_decimal_marks(cells: list[tuple[Row, str]]) -> None:
    """1,250 beside 0.5 may be 1.25 or 1250."""
    doubtful = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
    plain = [cell for _, cell in cells if count_numbers([cell]) and not doubtful.fullmatch(cell)]
    sure = set("".join(plain)) & set(".,")
    # Among whole numbers in the hundreds, a comma is likelier to group digits.
    sure = sure or {"." for cell in plain if re.fullmatch(r"[+-]?[1-9]\d\d", cell)}
    for row, cell in cells:
        if (match := doubtful.fullmatch(cell)) and sure and match[1] not in sure:
            remedy = "use one decimal mark throughout, and no thousands separator"
            raise row.fault(f"{cell} may be a decimal or thousands; {remedy}.")
