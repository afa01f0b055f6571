"""Microphones from a text table: positions, facings and patterns."""

import re
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from jaxbeam.core.host import warn
from jaxbeam.field.patterns import first_order, omni_share
from jaxbeam.io.arrays.layout import Layout
from jaxbeam.io.paths import check_channel_count
from jaxbeam.io.tables.columns import LENGTH_ROLES, Columns, headed_columns, plain_columns
from jaxbeam.io.tables.headings import ROLES, read_heading
from jaxbeam.io.tables.text import Row, read_rows, to_number
from jaxbeam.special.sphere import unit_vectors

_UNIT_IN_NOTE = r"(?:\bin\s+|units?\W+|[(\[])(mm|cm|inches|(?:milli|centi)met(?:er|re)s)\b"


def read_table(path: Path) -> Layout:
    """Read a CSV or other delimited text, one row for each microphone.

    Beside x and y, azimuth and elevation are the facing; without them they are the position.
    """
    rows = read_rows(path, 2)
    columns = headed_columns(path, rows) or _turned(path, rows) or plain_columns(path, rows)
    if not columns.rows:
        raise ValueError(f"{path} lists no microphones; give one row of x,y,z for each.")
    check_channel_count(len(columns.rows), path)
    unit_stated = any(role in columns.units for role in LENGTH_ROLES)
    notes = [row for row in rows if row.line < columns.rows[0].line and not unit_stated]
    for doubt in _doubts(columns, notes):
        warn(f"{path}: {doubt}")
    return Layout(_positions(columns), _directivity(columns), unit_stated)


def _turned(path: Path, rows: list[Row]) -> Columns | None:
    """A table that has one column for each microphone, and its headings down the side."""
    body = [row for row in rows if row.cells and not row.is_comment]
    body = [row for row in body if read_heading(row.cells[0])[0] in ROLES]
    lines = enumerate(zip_longest(*(row.cells for row in body), fillvalue=""), 1)
    return headed_columns(path, [Row(path, n, "", list(cells), False) for n, cells in lines])


def _doubts(columns: Columns, notes: list[Row]) -> Iterator[str]:
    if columns.unknown:
        known = "x, y, z, radius, azimuth, elevation, nx, ny, nz and pattern"
        yield f"ignoring the column {str(columns.unknown)[1:-1]}. Those read are {known}."
    for note in notes:
        if unit := re.search(_UNIT_IN_NOTE, note.text.casefold()):
            yield (
                f"line {note.line} mentions {unit[1]}, but the positions are read as metres; if "
                f"they are not, head the columns `x ({unit[1]})` and so on."
            )
    channels = [n for n in map(to_number, columns.cells.get("channel", [])) if n is not None]
    if channels != sorted(channels):
        yield (
            "the channel column is not in order, and row order is taken as channel order; sort "
            "the rows if the column is right."
        )
    aimed = "x" in columns and "azimuth" in columns and "radius" not in columns
    if (aimed or "nx" in columns or "facing_azimuth" in columns) and "pattern" not in columns:
        yield (
            "it gives facings but no pattern, so the microphones are omnis; add a pattern column "
            "(cardioid, for example) if they are not."
        )


def _positions(columns: Columns) -> np.ndarray:
    height = columns.numbers("z") if "z" in columns else np.zeros(len(columns.rows))
    if "x" in columns and "y" in columns:
        return np.stack([columns.numbers("x"), columns.numbers("y"), height], axis=1)
    refuse_greek_angles(columns)
    if "x" in columns or "y" in columns or "azimuth" not in columns:
        raise ValueError(
            f"{columns.path} has columns for {', '.join(columns.cells)}, which give no position; "
            "it needs x,y,z or x,y or azimuth,elevation,radius."
        )
    if "radius" not in columns:
        raise ValueError(f"{columns.path} gives angles but no distances; add a radius column.")
    if "z" in columns and ("elevation" in columns or "colatitude" in columns):
        raise ValueError(f"{columns.path} gives the height both as z and as an angle; remove one.")
    radius = columns.numbers("radius")
    if (radius < 0).any():
        raise columns.rows[radius.argmin()].fault("the radius is negative; check the columns.")
    return radius[:, None] * angle_directions(columns, "") + height[:, None] * [0, 0, 1]


def angle_directions(columns: Columns, prefix: str, needed: np.ndarray | None = None) -> np.ndarray:
    """Unit vectors from the azimuth column and any elevation or colatitude."""
    names = ("azimuth", "elevation", "colatitude")
    roles = [prefix + name for name in names if prefix + name in columns][:2]
    angles = np.stack([columns.numbers(role, needed) for role in roles])
    stated = any(role in columns.units or "°" in "".join(columns.cells[role]) for role in roles)
    if not stated and np.abs(angles).max() < 6.3 and (2 * angles % 1).any():
        raise ValueError(
            f"{columns.path}: the angles look like radians; head the columns "
            f"`{roles[0]} (rad)` and so on, or `{roles[0]} (deg)` if they are degrees."
        )
    if len(roles) == 1:
        return unit_vectors(angles[0], np.zeros_like(angles[0]))
    from_top = roles[1] == "colatitude"
    elevation = 90 - angles[1] if from_top else angles[1]
    # The allowance is for a right angle rounded in radians.
    if np.abs(elevation).max() > 90.3:
        row = int(np.abs(elevation).argmax())
        span = "0 to 180" if from_top else "-90 to 90; one measured from the top is a colatitude"
        raise columns.rows[row].fault(f"{roles[1]} {angles[1, row]:g} is outside {span}.")
    return unit_vectors(angles[0], elevation.clip(-90, 90))


def _directivity(columns: Columns) -> np.ndarray | None:
    shares = np.array(list(map(_share, columns.rows, columns.cells.get("pattern", []))))
    directional = shares != 1
    if not directional.any():
        return None
    facing = _facing(columns, directional)
    facing[~directional] = [1, 0, 0]
    lengths = np.linalg.norm(facing, axis=1, keepdims=True)
    if not lengths.all():
        raise columns.rows[lengths.argmin()].fault(
            "a directional capsule cannot face 0,0,0; give its direction."
        )
    return np.asarray(first_order(shares, facing / lengths))


def _share(row: Row, cell: str) -> float:
    if not cell:
        raise row.fault("the pattern is missing; write omni, cardioid or another.")
    share = to_number(cell)
    if share is None:
        try:
            return omni_share(cell)
        except ValueError as error:
            raise row.fault(str(error)) from None
    if not 0 <= share <= 1:
        raise row.fault(
            f"the pattern {cell} is no omni share; give 0 (figure-of-eight) to 1, or a name."
        )
    return share


def _facing(columns: Columns, needed: np.ndarray) -> np.ndarray:
    ways = []
    if "nx" in columns and "ny" in columns:
        axes = [columns.numbers(axis, needed) for axis in ("nx", "ny", "nz") if axis in columns]
        ways.append(np.pad(np.stack(axes, axis=1), ((0, 0), (0, 3 - len(axes)))))
    if "facing_azimuth" in columns:
        ways.append(angle_directions(columns, "facing_", needed))
    if "x" in columns and "azimuth" in columns and not (ways and "radius" in columns):
        ways.append(angle_directions(columns, "", needed))
    if not ways:
        refuse_greek_angles(columns)
        angles = "azimuth,elevation" if "x" in columns else "facing_azimuth,facing_elevation"
        raise columns.rows[needed.argmax()].fault(
            f"a directional capsule needs a facing; add the columns nx,ny,nz or {angles}."
        )
    for other in ways[1:]:
        agreement = (ways[0] * other).sum(axis=1) >= 0.999 * np.linalg.norm(ways[0], axis=1)
        if (needed & ~agreement).any():
            raise columns.rows[(needed & ~agreement).argmax()].fault(
                "the facing is given twice, and the two disagree; remove one set of columns."
            )
    return np.array(ways[0])


def refuse_greek_angles(columns: Columns) -> None:
    if "theta" in columns or "phi" in columns:
        raise ValueError(
            f"{columns.path}: theta and phi mean different angles to different people; head the "
            "columns azimuth and either elevation (from the horizon) or colatitude (from the top)."
        )
