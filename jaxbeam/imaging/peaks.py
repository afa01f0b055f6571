"""The sources on a map that knows only its own points."""

import numpy as np

from jaxbeam.imaging.grids import Region
from jaxbeam.special.peaks import highest, neighbours_of

MOST_SOURCES = 40
_NEIGHBOURS = 9  # of a point in a cloud, with itself: as many as on a plane
_NEXT_POINT = 1.2  # diagonals of a grid's cell, which reach the next point and not the one after


def summits(region: Region, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest points (J, 3) of `power` (G,) that have no higher neighbour, and their powers."""
    if region.box is None:
        around = power[neighbours_of(region.points, _NEIGHBOURS)].max(axis=1)
    else:
        from scipy.ndimage import maximum_filter

        around = maximum_filter(power.reshape(region.shape), 3).ravel()
    tops = highest(region.points, power, (power >= around) & (power > 0), 0, MOST_SOURCES)
    return region.points[tops], power[tops]


def clusters(region: Region, power: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres (J, 3) and summed powers of the groups of points on a deconvolved map.

    Each frequency puts a source on a slightly different point, so the strongest point that is left
    takes its neighbours, and all within a third of the beam's `width`.
    """
    points, power = region.points[power > 0], power[power > 0]
    steps = 0 if region.box is None else np.ptp(region.box, axis=0) / np.maximum(region.shape, 2)
    reach = max(width / 3, _NEXT_POINT * float(np.linalg.norm(steps)))
    tops = points[highest(points, power, power > 0, reach, MOST_SOURCES)]
    is_near = np.linalg.norm(tops[:, None] - points, axis=-1) <= reach
    shares = power * (is_near & (np.cumsum(is_near, axis=0) == 1))
    return shares @ points / shares.sum(axis=1, keepdims=True), shares.sum(axis=1)
