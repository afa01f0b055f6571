"""The sources on a map that knows only its own points."""

import numpy as np

from jaxbeam.imaging.grids import Region

_MOST = 40
_NEIGHBOURS = 9  # of a point in a cloud, with itself


def summits(region: Region, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The highest points (J, 3) of `power` (G,) that have no higher neighbour, and their powers."""
    if region.box is None:
        from scipy.spatial import KDTree

        near = KDTree(region.points).query(region.points, min(_NEIGHBOURS, len(power)))[1]
        around = power[near.reshape(len(power), -1)].max(axis=1)
    else:
        from scipy.ndimage import maximum_filter

        around = maximum_filter(power.reshape(region.shape), 3).ravel()
    tops = np.flatnonzero(power >= around)
    tops = tops[np.argsort(-power[tops], kind="stable")[:_MOST]]
    return region.points[tops], power[tops]


def clusters(region: Region, power: np.ndarray, width: float) -> tuple[np.ndarray, np.ndarray]:
    """The centres (J, 3) and summed powers of the groups of points on a deconvolved map.

    Each frequency puts a source on a slightly different point, so the strongest point that is left
    takes its neighbours, and all within a third of the beam's `width`.
    """
    points, left = region.points[power > 0], power[power > 0]
    steps = 0 if region.box is None else np.ptp(region.box, axis=0) / np.maximum(region.shape, 2)
    reach = max(width / 3, 1.2 * float(np.linalg.norm(steps)))
    centres: list[np.ndarray] = []
    totals: list[float] = []
    while len(left) and len(totals) < _MOST:
        is_near = np.linalg.norm(points - points[left.argmax()], axis=1) <= reach
        centres.append(np.average(points[is_near], axis=0, weights=left[is_near]))
        totals.append(left[is_near].sum())
        points, left = points[~is_near], left[~is_near]
    return np.reshape(centres, (-1, 3)), np.array(totals)
