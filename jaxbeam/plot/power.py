"""Maps of near sources."""

import math
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from jaxbeam.core.floors import decibels
from jaxbeam.core.host import on_host
from jaxbeam.imaging.maps import PowerMap
from jaxbeam.plot.canvas import axes_for, literal, new_figure, write_number

Side = Literal["array", "behind"]
_NAMES = {"fit": "fitted sources", "conventional": "conventional", "clean-sc": "CLEAN-SC"}
_PIXELS = 240  # along the longer side, for spots
_MOST_LISTED = 12


class _View(NamedTuple):
    """Which axes run across, up and into the picture."""

    across: int
    up: int
    depth: int
    is_mirrored: bool  # whether the axis across grows to the left
    caption: str


@on_host()
def power_map(
    found: PowerMap,
    *,
    seen_from: Side = "array",
    range_db: float = 20.0,
    title: str = "",
    ax: Any = None,
) -> Any:
    """Draw a map of near sources in metres, with its sources numbered.

    Each source of a fit or of CLEAN-SC is drawn as a spot, half as wide as the array's beam, with
    its level at the top. A volume shows the highest level along each line of sight.

    Args:
        found: The result of `map_sources`.
        seen_from: "array" to look from the array at the map, or "behind" to look toward it.
        range_db: How far below the highest level the colours reach, in dB.
        title: What to put before the method and the band.
        ax: Matplotlib axes; by default a new figure's.

    Returns:
        The axes.
    """
    if not isinstance(found, PowerMap):
        raise ValueError("power_map draws the result of map_sources; give it that.")
    check_view(seen_from, range_db)
    ax = axes_for(new_figure(panel=(8.4, 5.2))[1][0, 0] if ax is None else ax)
    view = _view(found, seen_from)
    across, up, power = (_beams if found.method == "conventional" else _spots)(found, view)
    top = 10 * math.log10(power.max()) if power.any() else 0.0
    levels = np.maximum(decibels(power), top - 2 * range_db)
    colours = {"cmap": "magma", "vmin": top - range_db, "vmax": top}
    if power.ndim == 1:
        image = ax.scatter(across, up, c=levels, s=30, **colours)
    else:
        image = ax.imshow(levels.T, origin="lower", extent=(*across, *up), **colours)
    unit = "dB SPL" if found.is_spl else "dB"
    at = ", ".join(f"{round(value, 3) + 0:g}" for value in found.at.tolist())
    label = f"Level at ({at}): {top - range_db:.1f} to {top:.1f} {unit}"
    ax.figure.colorbar(image, cax=ax.inset_axes([1.03, 0, 0.04, 1]), label=label)
    _mark_sources(ax, found, view, unit)
    ax.set_aspect("equal")
    ax.xaxis.set_inverted(view.is_mirrored)
    ax.set_xlabel(f"{'xyz'[view.across]} (m)\n{view.caption}")
    ax.set_ylabel(f"{'xyz'[view.up]} (m)")
    what = f"{_NAMES[found.method]}, {found.band[0]:.0f} to {found.band[1]:.0f} Hz"
    ax.set_title(literal(f"{title}: {what}" if title else what), fontsize="medium")
    return ax


def check_view(seen_from: str, range_db: float) -> None:
    """Refuse what `power_map` would, before long work."""
    if seen_from not in get_args(Side):
        raise ValueError(f"A map is seen from 'array' or from 'behind', not {seen_from!r}.")
    if not 0 < range_db <= 300:
        raise ValueError(f"The colours' range must be above 0 and up to 300 dB, not {range_db:g}.")


def _view(found: PowerMap, side: str) -> _View:
    points = found.points.reshape(-1, 3)
    low, high = points.min(axis=0), points.max(axis=0)
    away, is_flat = (low + high) / 2 - found.centre, low == high
    depth = int(np.lexsort((abs(away), is_flat))[-1])
    across, up = (axis for axis in range(3) if axis != depth)
    is_forward = (away[depth] > 0) == (side == "array")
    # To the right lies the line of sight crossed with up.
    right = np.cross(np.eye(3)[depth], np.eye(3)[up])[across] * (1 if is_forward else -1)
    name = "xyz"[depth]
    what = f"Plane {name} = {low[depth]:g} m, seen" if is_flat[depth] else "Seen"
    origin = "the array" if side == "array" else "behind, facing the array"
    origin = f" from {origin}" if abs(away[depth]) > 1e-3 else ""
    caption = f"{what}{origin}, looking toward {'+' if is_forward else '−'}{name}"
    return _View(across, up, depth, bool(right < 0), caption)


def _limits(found: PowerMap, view: _View) -> np.ndarray:
    """The picture's edges (2, 2), across and up. A line or a point gets some breadth."""
    points = found.points.reshape(-1, 3)[:, [view.across, view.up]]
    sides = np.ptp(points, axis=0)
    margins = np.where(sides > 0, 0, sides.max() / 8 or found.width / 2)
    return np.column_stack([points.min(axis=0) - margins, points.max(axis=0) + margins])


def _beams(found: PowerMap, view: _View) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The edges and the pixels of a conventional map; for a cloud, its points, the loudest last."""
    if found.power.ndim == 1:
        order = np.argsort(found.power)
        return found.points[order, view.across], found.points[order, view.up], found.power[order]
    power, limits = found.power.max(axis=view.depth), _limits(found, view)
    counts = np.array(power.shape)
    halves = np.ptp(limits, axis=1) / np.maximum(counts - 1, 1) / 2 * (counts > 1)
    across, up = limits + np.outer(halves, [-1, 1])
    return across, up, power


def _spots(found: PowerMap, view: _View) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The same for a map of separate points."""
    places, powers = found.positions, 10 ** (found.levels / 10)
    if found.method != "fit":
        places, powers = found.points[found.power > 0], found.power[found.power > 0]
    limits = _limits(found, view)
    sides = np.ptp(limits, axis=1)
    width = np.clip(found.width / 2, 3 * sides.max() / _PIXELS, sides.max() / 10)
    shapes = []
    for axis, ends, side in zip((view.across, view.up), limits, sides, strict=True):
        edges = np.linspace(ends[0], ends[1], math.ceil(_PIXELS * side / sides.max()) + 1)
        middles = (edges[1:] + edges[:-1]) / 2
        shapes.append(np.exp2(-((2 * (middles[:, None] - places[:, axis]) / width) ** 2)))
    return limits[0], limits[1], (shapes[0] * powers) @ shapes[1].T


def _mark_sources(ax: Any, found: PowerMap, view: _View, unit: str) -> None:
    from matplotlib.transforms import ScaledTranslation

    for number, (place, level) in enumerate(zip(found.positions, found.levels, strict=True), 1):
        spot = place[view.across], place[view.up]
        text = f"{number}: ({', '.join(f'{value:.3f}' for value in place)}), {level:.1f}"
        marks = {"color": "c", "clip_on": False, "scalex": False, "scaley": False}
        ax.plot(*spot, "+", label=text if number <= _MOST_LISTED else None, **marks)
        if number <= _MOST_LISTED:
            write_number(ax, number, spot, (9, 6))
    if len(found.levels):
        ax.legend(
            title=f"Place (m), level ({unit})",
            loc="upper left",
            bbox_to_anchor=(1.07, 1),
            bbox_transform=ax.transAxes + ScaledTranslation(0.85, 0, ax.figure.dpi_scale_trans),
            markerscale=0,
            handlelength=0,
            fontsize="small",
            title_fontsize="small",
        )
