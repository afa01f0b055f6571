"""The directions that are searched, the peaks of a score over them, and their tops."""

import math
from collections.abc import Callable

import numpy as np

from jaxbeam.learn.symmetry import Symmetry
from jaxbeam.special.peaks import highest, neighbours_of
from jaxbeam.special.sphere import even_directions, moved, quadrature, tangents

_RING, _RINGS = 7, 19  # directions: one with the ring around it, and with two rings
_FLAT = 1e-5  # a slope or a bend that is rounding, as across the one row of a straight array
_STENCIL = np.vstack([[0, 0], np.kron([[0.5], [1], [2]], quadrature(2, _RING)[0])])  # three rings


class DirectionGrid:
    """Even `directions` (Q, 3) about `spacing` radians apart, with one of each mirror pair."""

    def __init__(self, spacing: float, symmetry: Symmetry) -> None:
        if symmetry.is_total:
            raise ValueError(
                "These microphones hear every direction alike; locating takes microphones that "
                "are apart, or that face different ways. Check the array and the band."
            )
        self.spacing, self.symmetry = spacing, symmetry
        self.sphere = even_directions(round(4 * math.pi / spacing**2))
        if symmetry.side is None:
            self.directions = self.sphere
        elif symmetry.axis is None:
            self.directions = self.sphere[self.sphere @ symmetry.side >= 0]
        else:
            angle = np.linspace(0, math.pi, round(3 * math.pi / spacing))[:, None]
            self.directions = np.cos(angle) * symmetry.axis + np.sin(angle) * symmetry.side
        self._near = neighbours_of(self.directions, _RINGS)

    def nearest(self, directions: np.ndarray) -> np.ndarray:
        """The index on the grid of each of `directions` (P, 3)."""
        return np.argmax(self.symmetry.fold(directions) @ self.directions.T, axis=1)

    def density(self, directions: np.ndarray, shares: np.ndarray, width: float) -> np.ndarray:
        """Waves from `directions` (P, 3), each spread over `width` radians, as a map (Q,)."""
        total = np.zeros(len(self.directions))
        for direction, share in zip(self.symmetry.fold(directions), shares, strict=True):
            bump = np.exp((self.directions @ direction - 1) / width**2)
            total += share / bump.mean() * bump
        return total

    def unfolded(self, values: np.ndarray) -> np.ndarray:
        """`values` (Q,) on the whole `sphere`."""
        folded = self.symmetry.fold(self.sphere)
        near = neighbours_of(folded, _RING, self.directions)
        apart = np.linalg.norm(self.directions[near] - folded[:, None], axis=-1)
        return np.average(values[near], axis=1, weights=np.exp(-2 * (apart / self.spacing) ** 2))

    def peaks(self, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Directions (J, 3) and heights (J,) of the `most` highest local maxima, highest first.

        Each lies at the top of a paraboloid through the values around it, a spacing away at most.
        """
        around = values[self._near]
        is_peak = (values == around.max(axis=1)) & (values > around.min(axis=1))
        # A level top is one peak.
        tops = highest(self.directions, values, is_peak, 2 * self.spacing, most)
        peaks, near = self.directions[tops], self._near[tops, :_RING]
        x, y = np.moveaxis(tangents(peaks) @ self.directions[near].mT / self.spacing, 1, 0)
        terms = np.stack([x**0, x, y, x * x, x * y, y * y], axis=-1)
        fitted = np.vecdot(np.linalg.pinv(terms, _FLAT), values[near][:, None])
        _, *slope, xx, xy, yy = fitted.T
        bends, axes = np.linalg.eigh(-np.array([[2 * xx, xy], [xy, 2 * yy]]).T)
        slopes = np.vecdot(axes.mT, np.transpose(slope)[:, None])
        steps = np.where(bends > _FLAT, np.clip(slopes / np.maximum(bends, _FLAT), -1, 1), 0)
        found = moved(peaks, self.spacing * np.vecdot(axes, steps[:, None]))
        return self.symmetry.fold(found), values[tops]

    def refined(
        self, direction: np.ndarray, score: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The top of `score`, (Q, 3) -> (Q,), near `direction` (3,), to a 16th of the spacing."""
        for step in (1, 1 / 2, 1 / 8):
            trials = self.symmetry.fold(moved(direction, step * self.spacing * _STENCIL))
            direction = trials[np.argmax(score(trials))]
        return direction
