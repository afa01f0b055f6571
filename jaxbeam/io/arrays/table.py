"""Microphones from a text table: positions, facings and patterns."""

import warnings
from pathlib import Path

import numpy as np

from jaxbeam.field.patterns import first_order, omni_share
from jaxbeam.io.arrays.layout import Layout
from jaxbeam.io.tables.columns import Columns, read_columns
from jaxbeam.io.tables.text import to_number
from jaxbeam.special.sphere import unit_vectors


def read_table(path: Path) -> Layout:
    """Read a CSV or other delimited text, one row for each microphone.

    Beside x and y, azimuth and elevation are the facing; without them they are the position.
    """
    columns = read_columns(path)
    _warn_of_channel_order(columns)
    positions = _positions(columns)
    unit_stated = any(role in columns.units for role in ("x", "y", "z", "radius"))
    return Layout(positions, _directivity(columns), unit_stated)


def _positions(columns: Columns) -> np.ndarray:
    height = columns.numbers("z") if "z" in columns else np.zeros(len(columns.line_numbers))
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
        raise columns.fault(int(radius.argmin()), "the radius is negative; check the columns.")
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
        raise columns.fault(row, f"{roles[1]} {angles[1, row]:g} is outside {span}.")
    return unit_vectors(angles[0], elevation.clip(-90, 90))


def _directivity(columns: Columns) -> np.ndarray | None:
    if "pattern" not in columns:
        aimed = "x" in columns and "azimuth" in columns and "radius" not in columns
        if aimed or "nx" in columns or "facing_azimuth" in columns:
            warnings.warn(
                f"{columns.path} gives facings but no pattern, so the microphones are omnis; "
                "add a pattern column (cardioid, for example) if they are not.",
                stacklevel=2,
            )
        return None
    shares = np.array([_share(columns, row) for row in range(len(columns.line_numbers))])
    directional = shares != 1
    if not directional.any():
        return None
    facing = _facing(columns, directional)
    facing[~directional] = [1, 0, 0]
    lengths = np.linalg.norm(facing, axis=1, keepdims=True)
    if not lengths.all():
        raise columns.fault(
            int(lengths.argmin()), "a directional capsule cannot face 0,0,0; give its direction."
        )
    return np.asarray(first_order(shares, facing / lengths))


def _share(columns: Columns, row: int) -> float:
    cell = columns.cells["pattern"][row]
    if not cell:
        raise columns.fault(row, "the pattern is missing; write omni, cardioid or another.")
    share = to_number(cell)
    if share is None:
        try:
            return omni_share(cell)
        except ValueError as error:
            raise columns.fault(row, str(error)) from None
    if not 0 <= share <= 1:
        raise columns.fault(
            row, f"the pattern {cell} is no omni share; give 0 (figure-of-eight) to 1, or a name."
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
        raise columns.fault(
            int(needed.argmax()),
            f"a directional capsule needs a facing; add the columns nx,ny,nz or {angles}.",
        )
    for other in ways[1:]:
        agreement = (ways[0] * other).sum(axis=1) >= 0.999 * np.linalg.norm(ways[0], axis=1)
        if (needed & ~agreement).any():
            raise columns.fault(
                int((needed & ~agreement).argmax()),
                "the facing is given twice, and the two disagree; remove one set of columns.",
            )
    return np.array(ways[0])


def refuse_greek_angles(columns: Columns) -> None:
    if "theta" in columns or "phi" in columns:
        raise ValueError(
            f"{columns.path}: theta and phi mean different angles to different people; head the "
            "columns azimuth and either elevation (from the horizon) or colatitude (from the top)."
        )


def _warn_of_channel_order(columns: Columns) -> None:
    cells = columns.cells.get("channel", [])
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    if numbers != sorted(numbers):
        warnings.warn(
            f"{columns.path}: the channel column is not in order, and row order is taken as "
            "channel order; sort the rows if the column is right.",
            stacklevel=2,
        )
