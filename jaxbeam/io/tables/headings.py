"""The header of a table of microphones: which line it is, and what each heading means."""

import math
import re

from jaxbeam.io.tables.text import SEPARATORS, Line, count_numbers, split

_AZIMUTH, _ELEVATION = "(az|azi|azim|azimuth?)", "(el|ele|elev|elevation)"
_PLACE, _FACING = "(p|pos|position|coord|coordinate|mic)", "(n|u|dir|direction|facing|normal|look)"
# Headings are matched in lower case, without spaces or punctuation.
ROLES = {
    **{axis: f"{_PLACE}?{axis}|{axis}{_PLACE}" for axis in "xy"},
    "z": f"{_PLACE}?z|z{_PLACE}|height",
    **{f"n{axis}": f"{_FACING}{axis}|{axis}{_FACING}" for axis in "xyz"},
    "radius": "r|radius|dist|distance",
    "azimuth": _AZIMUTH,
    "elevation": _ELEVATION,
    "colatitude": "colat|colatitude|zenith|inclination|polarangle",
    "facing_azimuth": _FACING + _AZIMUTH,
    "facing_elevation": _FACING + _ELEVATION,
    "theta": "theta|θ",
    "phi": "phi|φ",
    "pattern": "(polar|pickup)?pattern|directivity|omnishare",
    "channel": "(ch|chan|channel)(no|nr|number)?",
}
_LABELS = re.compile(
    "(mic|microphone|capsule|sensor)?(name|label|id|index|idx|n|no|nr|num|number)?"
    "|(note|comment|remark)s?|description|serial(number)?|model|unnamed0"
)
# Each unit's size in metres or degrees.
LENGTHS = {
    "m|met(er|re)s?": 1.0,
    "cm|centimet(er|re)s?": 0.01,
    "mm|millimet(er|re)s?": 0.001,
    "in|inch|inches": 0.0254,
    "ft|foot|feet": 0.3048,
}
ANGLES = {"°|degs?|degrees?": 1.0, "rads?|radians?": 180 / math.pi}
_ANY_UNIT = "|".join([*LENGTHS, *ANGLES])

# A role and a unit. The role is None for a label, and "?" and the text for an unknown heading.
Heading = tuple[str | None, str]


def read_heading(cell: str) -> Heading:
    cell = cell.casefold()
    match = (
        re.fullmatch(r"(.+?)[\s_]*[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]", cell)
        or re.fullmatch(rf"(.+?)(?:\s+in\s+|[\s_/,.-]+)({_ANY_UNIT})", cell)
        or re.fullmatch(r"(.+?)(°|mm|cm|deg)", cell)
    )
    name, unit = (match[1], match[2]) if match else (cell, "")
    name = re.sub(r"[\W_]", "", name)
    for role, spellings in ROLES.items():
        if re.fullmatch(spellings, name):
            return role, unit
    return (None, "") if _LABELS.fullmatch(name) else (f"?{cell}", "")


def _headings(line: Line, separator: str) -> list[Heading]:
    """The line as a header, or nothing. numpy.savetxt may separate it otherwise than the rows."""
    text = re.sub(r"^[\w ]+:", "", line.text) if line.is_comment else line.text
    for candidate in (separator, *SEPARATORS):
        cells = split(text, candidate)
        headings = [read_heading(cell) for cell in cells]
        known = sum(role in ROLES for role, _ in headings)
        prose = candidate == " " and 2 * known < len(cells)
        if known >= 2 and not count_numbers(cells) and not prose:
            return headings
    return []


def find_header(lines: list[Line], body: list[Line], separator: str) -> tuple[list[Heading], int]:
    """The header and its line's number: the last plain one before the rows, or else a comment."""
    found: tuple[list[Heading], int] = ([], 0)
    first_row: tuple[int, int] | None = None
    for line in body[:200]:
        cells = split(line.text, separator)
        if count_numbers(cells) >= 2:
            if found[0]:
                break
            first_row = first_row or (line.number, len(cells))
        elif headings := _headings(line, separator):
            found = headings, line.number
    if found[0] or not first_row:
        return found
    for line in reversed([line for line in lines if line.number < first_row[0]]):
        headings = _headings(line, separator)
        if len(headings) >= first_row[1]:
            unknown = [role for role, _ in headings[first_row[1] :] if role not in ROLES]
            if not unknown:
                return headings, line.number
    return found


def with_unit_row(
    headings: list[Heading], rows: list[list[str]], body: list[Line]
) -> tuple[list[Heading], list[list[str]], list[Line]]:
    """The same, with a first row that holds only units moved into the headings."""
    first = rows[0] if headings and rows else []
    units = [cell.strip("()[]-").casefold() for cell in first]
    if count_numbers(first) or not any(re.fullmatch(_ANY_UNIT, unit) for unit in units):
        return headings, rows, body
    pairs = zip(headings, units + [""] * len(headings), strict=False)
    return [(role, own or unit) for (role, own), unit in pairs], rows[1:], body[1:]
