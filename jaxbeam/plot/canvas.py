"""Figures without pyplot: making them, writing on them and saving them."""

from pathlib import Path
from typing import Any

import numpy as np

from jaxbeam.core.arrays import whole_number
from jaxbeam.io.atomic import atomic_path, check_writable
from jaxbeam.io.paths import PathLike

FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")
_DOTS_PER_INCH = 130


def new_figure(
    rows: int = 1, columns: int = 1, *, panel: tuple[float, float] = (5.6, 4.4)
) -> tuple[Any, np.ndarray]:
    """A matplotlib figure, made without pyplot.

    A plot that needs polar or 3-D axes puts them in the place of the empty axes it is given.

    Args:
        rows: Of panels.
        columns: Of panels.
        panel: Each one's width and height, in inches.

    Returns:
        The figure, and its axes, always of shape (rows, columns).
    """
    from matplotlib.figure import Figure

    rows, columns = whole_number(rows, "rows", 1), whole_number(columns, "columns", 1)
    figure = Figure(figsize=(panel[0] * columns, panel[1] * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def axes_for(ax: Any, projection: str = "rectilinear") -> Any:
    """Axes of a matplotlib `projection`: `ax` itself, new ones in its place, or a new figure's."""
    if ax is None:
        ax = new_figure()[1][0, 0]
    if isinstance(ax, np.ndarray):
        raise ValueError("ax must be one set of axes; pick it from the grid, as in axes[0, 0].")
    if ax.name == projection:
        return ax
    figure, place = ax.figure, ax.get_subplotspec()
    if ax.has_data() or place is None or ax not in figure.axes:
        raise ValueError(
            f"This plot needs {projection} axes, not {ax.name} ones that are in use; give empty "
            "axes, or those that an earlier call of it returned."
        )
    title = ax.get_title()
    ax.remove()
    return figure.add_subplot(place, projection=projection, title=title)


def literal(text: object) -> str:
    """`text` as matplotlib must be given it to show it as typed: no mathtext, nothing hidden."""
    shown = "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))
    # A legend leaves out a label that starts with an underscore.
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


def check_picture_path(path: PathLike) -> str:
    """The format that `path` names. Refuses what `save` would, so call it before long work."""
    check_writable(path)
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in FORMATS:
        raise ValueError(
            f"Cannot tell a picture format from the name {path}; end it in "
            f"{', '.join('.' + known for known in FORMATS[:3])} or .jpg."
        )
    return suffix


def save(path: PathLike, figure: Any) -> None:
    """Write a picture, whole or not at all.

    Args:
        path: Its suffix chooses PNG, PDF, SVG or JPEG.
        figure: A matplotlib figure, or some axes of one.
    """
    kind = check_picture_path(path)
    while not hasattr(figure, "savefig"):
        figure = figure.figure
    with atomic_path(path) as temporary:
        figure.savefig(temporary, format=kind, dpi=_DOTS_PER_INCH, bbox_inches="tight")


def write_number(ax: Any, number: int, spot: tuple[float, float], offset: tuple[int, int]) -> None:
    """A source's number, `offset` points from its spot, on a badge that shows on any colour."""
    badge = {"boxstyle": "round,pad=0.2", "facecolor": "black", "edgecolor": "c"}
    style = {"color": "white", "weight": "bold", "bbox": badge}
    ax.annotate(str(number), spot, offset, textcoords="offset points", **style)
