"""--look, --focus and --pattern, for every command that aims."""

from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from typer import Context, Option

from jaxbeam.cli.options import numbers
from jaxbeam.field.patterns import OMNI_SHARE
from jaxbeam.io.arrays.pattern_files import load_pattern
from jaxbeam.special.sphere import angles, unit_vectors

Look = Annotated[
    list[str] | None, Option(metavar="AZ[,EL]", help="A direction in degrees; repeat for more.")
]
Focus = Annotated[
    list[str] | None,
    Option(metavar="X,Y,Z", help="A point in metres, in the array's coordinates; repeat for more."),
]
Pattern = Annotated[
    str | None,
    Option(
        metavar="P",
        help=f"{', '.join(OMNI_SHARE)}; max-directivity:N, cardioid:N, max-re:N or "
        "dolph-chebyshev:N[:DB] of order N; or a file of coefficients. By default, the sharpest "
        "beam.",
    ),
]


class Aims(NamedTuple):
    """Directions (B, 3) and points (P, 3), either of which may be None."""

    directions: np.ndarray | None
    focus: np.ndarray | None
    order: tuple[int, ...]  # each aim as typed, by its place among the directions, then the points


def aims(context: Context, look: list[str] | None, focus: list[str] | None) -> Aims:
    """The values of --look and --focus. `context.obj` holds the program's arguments."""
    angles = "degrees as AZ or AZ,EL, such as -30 or 45,10"
    metres = "X,Y,Z in metres, such as 0.5,-0.1,0"
    directions = [unit_vectors(*numbers(text, "--look", angles, (1, 2))) for text in look or ()]
    points = [numbers(text, "--focus", metres, (3,)) for text in focus or ()]
    order = np.arange(len(directions) + len(points))
    if directions and points:
        # Each option gets its own list, and only the parser knows how they were interleaved.
        typed = context.command.make_parser(context).parse_args(context.obj[1:])[2]
        is_focus = [each.name == "focus" for each in typed if each.name in ("look", "focus")]
        order = np.argsort(np.argsort(is_focus, kind="stable"))
    return Aims(
        np.array(directions) if directions else None,
        np.array(points) if points else None,
        tuple(order.tolist()),
    )


def rounded_angles(directions: np.ndarray) -> dict[str, Any]:
    """The degrees of `directions` (..., 3) as the commands print them."""
    azimuth, elevation = (each.round(1) for each in angles(np.asarray(directions, float)))
    return {"azimuth": (azimuth % 360).tolist(), "elevation": (elevation + 0).tolist()}


def pattern_of(text: str | None) -> Any:
    """The value of --pattern: coefficients if `text` is a file, or looks like the name of one."""
    if text is None:
        return None
    is_file = Path(text).is_file() or "/" in text or Path(text).suffix[1:].isalpha()
    return load_pattern(text) if is_file else text
