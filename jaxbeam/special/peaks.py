"""The peaks of values on any points: directions on the sphere, or places in space."""

import numpy as np


def neighbours_of(points: np.ndarray, count: int, among: np.ndarray | None = None) -> np.ndarray:
    """The indices (P, count) of the nearest of `among`, by default the `points` themselves."""
    from scipy.spatial import KDTree

    among = points if among is None else among
    return KDTree(among).query(points, min(count, len(among)))[1].reshape(len(points), -1)


def highest(
    points: np.ndarray, values: np.ndarray, is_allowed: np.ndarray, apart: float, most: int
) -> np.ndarray:
    """The indices of the `most` highest allowed `values` (P,), more than `apart` from each other.

    Each one, highest first, rules out the rest around it.
    """
    left, chosen = np.flatnonzero(is_allowed), list[int]()
    while len(left) and len(chosen) < most:
        chosen.append(left[values[left].argmax()])
        left = left[np.linalg.norm(points[left] - points[chosen[-1]], axis=1) > apart]
    return np.array(chosen, int)
