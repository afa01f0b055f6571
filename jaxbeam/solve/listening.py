"""Where to listen from."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from jaxbeam.core.arrays import is_traced
from jaxbeam.core.host import warn
from jaxbeam.field.microphones import Microphones, written
from jaxbeam.field.placement import one_point
from jaxbeam.solve.estimators import Collocation, Estimator

_NEAR = 0.05  # metres: so close that even a coincident array counts it as inside


def listening_point(mics: Microphones, at: ArrayLike | None) -> Any:
    """`at` as positions (1, d). None is the origin, or the array's centre if that is far off."""
    if at is not None:
        return one_point(at, mics.dim)
    origin = np.zeros((1, mics.dim), mics.positions.dtype)
    if is_traced(mics.positions) or not _lie_far_outside(origin, mics).any():
        return origin
    centre = np.mean(np.asarray(mics.positions), axis=0, keepdims=True)
    warn(
        f"The origin lies far outside the array, so the listening point is the array's centre, "
        f"{written(centre[0])}; choose another with --at (in Python, at=)."
    )
    return centre


def warn_of_poor_choices(mics: Microphones, points: Any, estimator: Estimator | None) -> None:
    """Warn of listening `points` (B, d) far outside the array, and of an estimator unfit for it."""
    if is_traced(mics.positions, points):
        return
    positions, points = np.asarray(mics.positions), np.asarray(points)
    if (outside := _lie_far_outside(points, mics)).any():
        warn(
            f"The listening point {written(points[outside][0])} lies far outside the array, whose "
            f"centre is {written(positions.mean(axis=0))}, so only the bass will be right there. "
            "Points are in metres, in the array's own coordinates."
        )
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    if isinstance(estimator, Collocation) and np.sum(distances < 1e-4) > len(positions):
        warn(
            "Collocation cannot tell coincident capsules apart, and this array has some; "
            "use MinimumNorm (--estimator minimum-norm)."
        )


def _lie_far_outside(points: np.ndarray, mics: Microphones) -> np.ndarray:
    positions = np.asarray(mics.positions)
    centre = positions.mean(axis=0)
    radius = np.linalg.norm(positions - centre, axis=1).max()
    return np.linalg.norm(points - centre, axis=1) > 2 * radius + _NEAR
