"""An array's geometry, with each microphone's pattern drawn around it."""

from typing import Any

import numpy as np

from jaxbeam.core.host import on_host
from jaxbeam.field.directivity import Directivity
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.field.sources import wavenumber
from jaxbeam.plot.canvas import axes_for
from jaxbeam.special.sphere import unit_vectors

# Cyclic, so that -180° and 180° look alike; nowhere white or black, so that every phase shows.
_PHASE_COLOURS = ("#2166d1", "#1fa35c", "#e8a200", "#d6307f", "#2166d1")
_MOST_NUMBERED = 64
_MOST_FACETS = 30_000
_LEAST_SIZE = 0.02  # metres: the room that a coincident array's patterns are drawn in


@on_host()
def array(
    mics: Microphones, *, k: float | None = None, numbered: bool = True, ax: Any = None
) -> Any:
    """The microphones, each with its pattern ζ: the radius is |ζ|, and the colour its phase.

    All patterns share one linear scale. 2-D arrays, and omnis in a coordinate plane, are drawn
    flat.

    Args:
        mics: Microphones in 2-D or 3-D.
        k: Where patterns that depend on frequency are drawn, in rad/m. By default, 1 kHz in air.
        numbered: Whether to write each channel's number, from 1.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    if not isinstance(mics, Microphones):
        raise TypeError("Expected Microphones; wrap positions as Microphones(positions).")
    if mics.dim > 3:
        raise ValueError(f"An array in {mics.dim}-D cannot be drawn; give one in 2-D or 3-D.")
    if k is not None and np.ndim(k):
        raise ValueError(f"The patterns are drawn at one k, not at {np.shape(k)}; pick one.")
    k = wavenumber(1000.0) if k is None else float(k)
    positions = np.asarray(mics.positions, float)
    extent = np.ptp(positions, axis=0)
    if mics.dim == 2:
        shown = [0, 1]
    elif mics.directivity is None and extent.min() <= 1e-6 * extent.max():
        shown = np.delete(np.arange(3), 2 - np.argmin(extent[::-1])).tolist()
    else:
        shown = [0, 1, 2]
    ax = axes_for(ax, "3d" if len(shown) == 3 else "rectilinear")
    points, size = positions[:, shown], _pattern_size(positions)
    if mics.directivity is not None:
        _draw_patterns(ax, mics, k, size)
    ax.plot(*points.T, "o", color="black", markersize=3, zorder=10)
    if numbered and len(mics) <= _MOST_NUMBERED:
        _number(ax, points)
    centre = (points.min(axis=0) + points.max(axis=0)) / 2
    for axis, name, middle in zip("xyz", shown, centre, strict=False):
        half = extent.max() / 2 + 1.1 * size
        ax.set(
            **{f"{axis}lim": (middle - half, middle + half), f"{axis}label": f"{'xyz'[name]} (m)"}
        )
    ax.locator_params(nbins=4 if len(shown) == 3 else 6)
    if len(shown) == 3:
        ax.set_box_aspect((1, 1, 1), zoom=0.88)
        ax.tick_params(labelsize="small")
    else:
        ax.set_aspect("equal")
        ax.grid(True, alpha=0.3)
    return ax


def _pattern_size(positions: np.ndarray) -> float:
    """A radius at which typical neighbours' patterns just stay apart."""
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    if distances.max() < 1e-4:
        return _LEAST_SIZE
    nearest = np.where(distances < 1e-4 * distances.max(), np.inf, distances).min(axis=1)
    return max(0.5 * float(np.median(nearest)), 0.05 * float(distances.max()))


def _number(ax: Any, points: np.ndarray) -> None:
    places, which = np.unique(points.round(5), axis=0, return_inverse=True)
    for index, place in enumerate(places):
        numbers = ", ".join(str(row + 1) for row in np.flatnonzero(which == index))
        ax.text(*place, f" {numbers}", size="x-small", va="bottom", zorder=11, in_layout=False)


def _draw_patterns(ax: Any, mics: Microphones, k: float, size: float) -> None:
    from matplotlib.cm import ScalarMappable
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap, Normalize
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    positions = np.asarray(mics.positions, float)
    directions, cells = _circle() if mics.dim == 2 else _globe(len(mics))
    heard = np.asarray(response(reaching(mics, k, exactly=True), k, directions))
    patterns = heard * np.exp(1j * k * positions @ directions.T)
    radii = size * np.abs(patterns) / (np.abs(patterns).max() or 1)
    corners = (positions[:, None] + radii[..., None] * directions)[:, cells]
    corners = corners.reshape(-1, *corners.shape[2:])
    wheel = LinearSegmentedColormap.from_list("phase", _PHASE_COLOURS)
    scale = ScalarMappable(Normalize(-180, 180), wheel)
    colours = scale.to_rgba(np.angle(patterns[:, cells].sum(axis=-1), deg=True).ravel())
    if mics.dim == 2:
        ax.add_collection(LineCollection(list(corners), colors=colours, capstyle="round"))
    else:
        edges = {"edgecolors": (0, 0, 0, 0.15), "linewidths": 0.2}
        ax.computed_zorder = False
        ax.add_collection3d(Poly3DCollection(corners, facecolors=colours, **edges))
    where = f" at k = {k:.3g} rad/m" if isinstance(mics.directivity, Directivity) else ""
    bar = ax.inset_axes((1.04 if mics.dim == 2 else 1.12, 0.15, 0.04, 0.7))
    label = f"Phase of the pattern{where} (°)"
    ax.figure.colorbar(scale, cax=bar, ticks=range(-180, 181, 90), label=label)


def _circle() -> tuple[np.ndarray, np.ndarray]:
    """Directions, and the pairs of them that bound each segment."""
    steps = np.arange(180)
    return unit_vectors(2.0 * steps)[:, :2], np.c_[steps, np.roll(steps, -1)]


def _globe(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Directions, and the four that bound each facet: coarser, the more microphones there are."""
    rings = int(np.clip(np.sqrt(_MOST_FACETS / count / 2), 4, 16))
    azimuth, elevation = np.linspace(0, 360, 2 * rings + 1), np.linspace(-90, 90, rings + 1)
    directions = unit_vectors(azimuth, elevation[:, None])
    at = np.arange(directions[..., 0].size).reshape(directions.shape[:2])
    cells = np.stack([at[:-1, :-1], at[:-1, 1:], at[1:, 1:], at[1:, :-1]], axis=-1)
    return directions.reshape(-1, 3), cells.reshape(-1, 4)
