"""The header of a table: which line it is, and what each heading means."""

import math
import re

from jaxbeam.io.tables.text import SEPARATORS, Row, count_numbers, split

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
    "file": "(wav|audio|sound)?(file|path|recording|wav)(name|path)?",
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
ANY_UNIT = "|".join([*LENGTHS, *ANGLES])

# A role and a unit. The role is None for a label, and "?" and the text for an unknown heading.
Heading = tuple[str | None, str]


def read_heading(cell: str) -> Heading:
    cell = cell.casefold().strip()
    match = (
        re.fullmatch(r"(.+?)[\s_]*[(\[]\s*(?:in\s+)?(.*?)\s*[)\]]", cell)
        or re.fullmatch(rf"(.+?)(?:\s+in\s+|[\s_/,.-]+)({ANY_UNIT})", cell)
        or re.fullmatch(r"(.+?)(°|mm|cm|deg)", cell)
    )
    name, unit = (match[1], match[2]) if match else (cell, "")
    name = re.sub(r"[\W_]", "", name)
    for role, spellings in ROLES.items():
        if re.fullmatch(spellings, name):
            return role, unit
    return (None, "") if _LABELS.fullmatch(name) else (f"?{cell}", "")


def find_header(rows: list[Row]) -> tuple[Row, list[Heading]] | None:
    """The last plain header before the numbers, or else a comment that names all their columns."""
    found = first = None
    body = [row for row in rows if not row.is_comment][:200]
    least = 2 if any(count_numbers(row.cells) > 1 for row in body) else 1
    for row in body:
        if count_numbers(row.cells) >= least:
            if found:
                break
            first = first or row
        elif headings := _headings(row):
            found = row, headings
    if found or not first:
        return found
    for row in reversed(rows[: rows.index(first)]):
        headings, width = _headings(row), len(first.cells)
        if len(headings) >= width and all(role in ROLES for role, _ in headings[width:]):
            return row, headings
    return None


def _headings(row: Row) -> list[Heading]:
    """The row as a header, or nothing. numpy.savetxt may separate it otherwise than the numbers."""
    text = re.sub(r"^[\w ]+:", "", row.text) if row.is_comment else row.text
    for cells in [row.cells] * (text == row.text) + [split(text, each) for each in SEPARATORS]:
        headings = [read_heading(cell) for cell in cells]
        known = sum(role in ROLES for role, _ in headings)
        is_prose = 2 * known < len(cells) and cells == split(text, " ")
        if known >= 2 and not count_numbers(cells) and not is_prose:
            return headings
    return []
