"""A field over a plane."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxbeam.core.arrays import finite_array
from jaxbeam.core.host import on_host
from jaxbeam.field.microphones import Microphones
from jaxbeam.plot.canvas import axes_for, literal


@on_host()
def field(
    values: ArrayLike,
    points: ArrayLike,
    *,
    mics: Microphones | None = None,
    decibels: bool = False,
    limits: tuple[float, float] | None = None,
    label: str | None = None,
    ax: Any = None,
) -> Any:
    """A field over one coordinate plane. An arrow on the colour bar shows values past a limit.

    Args:
        values: (M,), real or complex, at one frequency.
        points: (M, d), in metres.
        mics: Microphones to mark, as seen from above the plane.
        decibels: Whether to draw the level, 20 log10 |values|, in place of the real part.
        limits: (low, high) of the colours; by default ± the largest magnitude, or the top 40 dB.
        label: For the colour bar.
        ax: Matplotlib axes to draw on; by default those of a new figure.

    Returns:
        The axes.
    """
    data = np.asarray(finite_array(values, "values", allow_complex=True))
    places = np.asarray(finite_array(points, "points"))
    if places.ndim < 2 or data.shape != places.shape[:-1] or data.size == 0:
        raise ValueError(
            f"values {data.shape} and points {places.shape} do not pair up; give (M,) and (M, d), "
            "for one frequency."
        )
    data, places = data.ravel(), places.reshape(data.size, -1)
    extent = np.ptp(places, axis=0)
    plane = np.flatnonzero(extent > 1e-6 * extent.max())
    if len(plane) != 2 or plane[1] > 2:
        raise ValueError(
            f"The points vary in {len(plane)} coordinates; a picture needs two of x, y and z to "
            "vary and the rest to be constant."
        )
    if mics is not None and mics.dim != places.shape[1]:
        raise ValueError(f"mics are in {mics.dim}-D but points in {places.shape[1]}-D; match them.")
    peak = np.abs(data).max() or 1.0
    shown = 20 * np.log10(np.maximum(np.abs(data), 1e-15 * peak)) if decibels else data.real
    if limits is None:
        limits = (shown.max() - 40, shown.max()) if decibels else (-peak, peak)
    if not limits[0] < limits[1]:
        raise ValueError(f"limits must be (low, high) with low < high, not {limits}.")

    ax = axes_for(ax)
    style = {"cmap": "viridis" if decibels else "RdBu_r", "vmin": limits[0], "vmax": limits[1]}
    mesh = _paint(ax, places[:, plane], shown, rasterized=True, **style)
    slack = 1e-6 * (limits[1] - limits[0])
    passed = int(shown.min() < limits[0] - slack) + 2 * int(shown.max() > limits[1] + slack)
    ax.figure.colorbar(
        mesh,
        cax=ax.inset_axes((1.04, 0, 0.05, 1)),
        extend=("neither", "min", "max", "both")[passed],
        label=literal(label or ("Level (dB)" if decibels else "Real part")),
    )
    if mics is not None:
        marks = np.asarray(mics.positions)[:, plane].T
        ax.plot(*marks, "o", color="black", mec="white", mew=0.5, ms=4, scalex=False, scaley=False)
    ax.locator_params(nbins=6)
    ax.set(aspect="equal", xlabel=f"{'xyz'[plane[0]]} (m)", ylabel=f"{'xyz'[plane[1]]} (m)")
    return ax


def _paint(ax: Any, points: np.ndarray, values: np.ndarray, **style: Any) -> Any:
    """Cells if the points fill a grid, in whatever order; otherwise triangles between them."""
    (x, column), (y, row) = (np.unique(each, return_inverse=True) for each in points.T)
    if len(x) * len(y) == len(values) == len(np.unique(row * len(x) + column)):
        grid = np.empty((len(y), len(x)))
        grid[row, column] = values
        mesh = ax.pcolormesh(x, y, grid, shading="nearest", **style)
    elif np.linalg.matrix_rank(points - points.mean(axis=0), rtol=1e-6) == 2:
        mesh = ax.tripcolor(*points.T, values, shading="gouraud", **style)
    else:
        raise ValueError("The points lie on one line; a picture needs them to cover an area.")
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    return mesh
