"""The directions that an array can tell apart, the peaks of a score over them, and their tops."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones
from jaxbeam.special.sphere import even_directions, normalised, quadrature

PROBES, BATCH = 32, 256  # directions in a small and a large call of `response`
_ALIKE = 0.007  # of the difference between unrelated directions: less than real arrays resolve
_NEIGHBOURS = 19  # a point and two rings around it
_STENCIL = np.vstack([[0, 0], np.kron([[0.5], [1], [2]], quadrature(2, 7)[0])])  # three rings


def responses(mics: Microphones, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`response` (F, N, Q) for any number of directions, from one of two compiled programs."""
    batch = BATCH if len(directions) >= BATCH else PROBES
    padded = np.resize(directions, (math.ceil(len(directions) / batch), batch, mics.dim))
    parts = [response(mics, k, part.astype(k.dtype)) for part in padded]
    return np.concatenate(parts, axis=-1)[..., : len(directions)]


def unit_responses(mics: Microphones, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`responses` over their norms."""
    v = responses(mics, k, directions)
    return v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-20)


def spread(count: int, dim: int) -> np.ndarray:
    """Directions (count, dim) all over the sphere: even in 3-D, and else scattered."""
    scattered = np.random.default_rng(0).normal(size=(count, dim))
    return even_directions(count) if dim == 3 else normalised(scattered)


def moved(directions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """`directions` (..., d), turned by small `offsets` (..., d - 1) in radians."""
    across = np.linalg.svd(directions[..., None, :])[2][..., 1:, :]
    return normalised(directions + np.sum(offsets[..., None] * across, axis=-2))


def highest(directions: np.ndarray, values: np.ndarray, apart: float, most: int) -> np.ndarray:
    """Indices of the `most` highest `values` above -inf that lie `apart` radians or more apart."""
    chosen: list[int] = []
    while len(chosen) < most and values.max() > -np.inf:
        chosen.append(int(np.argmax(values)))
        values = np.where(directions @ directions[chosen[-1]] > math.cos(apart), -np.inf, values)
    return np.array(chosen, int)


class Symmetry(NamedTuple):
    """A flat array hears both sides alike; a straight one, every turn about its `axis`.

    Of directions that sound the same, the one toward `side` stands for all.
    """

    side: np.ndarray | None = None
    axis: np.ndarray | None = None
    is_total: bool = False  # all directions sound the same

    def fold(self, directions: np.ndarray) -> np.ndarray:
        """The directions (Q, 3) that stand for these."""
        if self.side is None:
            return directions
        if self.axis is None:
            return directions - 2 * np.minimum(directions @ self.side, 0)[:, None] * self.side
        along = np.clip(directions @ self.axis, -1, 1)[:, None]
        return along * self.axis + np.sqrt(1 - along**2) * self.side

    def resolved(self, dim: int) -> np.ndarray:
        """The projection (d, d) onto the axes along which the array tells the sides apart."""
        if self.axis is not None:
            return np.outer(self.axis, self.axis)
        return np.eye(dim) - (0 if self.side is None else np.outer(self.side, self.side))

    def images(self, directions: np.ndarray) -> np.ndarray:
        """Directions (Q, I, d) that sound like each of these: itself, a pair, or 8 on its cone."""
        if self.side is None:
            return directions[:, None]
        across = self.side if self.axis is None else np.cross(self.axis, self.side)
        turns = quadrature(2, 1 if self.axis is None else 7)[0] @ [self.side, across]
        seen = directions @ self.resolved(len(self.side))
        return seen[:, None] + np.linalg.norm(directions - seen, axis=1)[:, None, None] * turns

    def describe(self) -> str | None:
        """The ambiguity in words, if there is one."""
        if self.side is None:
            return None
        if self.axis is None:
            return (
                "The array is flat, so it cannot tell a source from its mirror image through its "
                f"plane. Directions are given on the side toward {_named(self.side)}."
            )
        return (
            f"The array is straight, so it hears only the angle to its axis, {_named(self.axis)}: "
            "a source, its mirror image and the whole cone through them sound alike. Directions "
            f"are given in the half plane toward {_named(self.side)}."
        )


def _named(direction: np.ndarray) -> str:
    main = int(np.argmax(abs(direction)))
    if abs(direction[main]) > 0.999:
        return "-+"[int(direction[main] > 0)] + "xyz"[main]
    return f"({', '.join(f'{round(float(x), 2) + 0:g}' for x in direction)})"


def _toward_preferred(direction: np.ndarray) -> np.ndarray:
    shares = np.roll(direction, 1)  # up, front, left
    return direction * np.sign(shares[np.argmax(abs(shares) > 0.1)])


def symmetry_of(mics: Microphones, k: np.ndarray, alike: float = _ALIKE) -> Symmetry:
    """What the array cannot tell apart at any of `k`, judged by its response, not its shape."""
    probes, preferred = spread(PROBES, mics.dim), np.roll(np.eye(mics.dim), 1, axis=0)
    heard = unit_responses(mics, k, probes)

    def difference(directions: np.ndarray) -> np.ndarray:
        other = unit_responses(mics, k, directions)
        return np.median(1 - abs(np.sum(heard.conj() * other, axis=1)), axis=1)

    unrelated = difference(np.roll(probes, PROBES // 3, axis=0))
    if unrelated.max() < 1e-5:
        return Symmetry(is_total=True)

    def sounds_the_same(directions: np.ndarray) -> bool:
        return bool(np.all(difference(directions) < alike * unrelated + 1e-6))

    # Of a coincident array, the directivities alone may be flat or straight.
    offsets = np.asarray(mics.positions, float) - np.mean(np.asarray(mics.positions, float), axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    for axis in map(_toward_preferred, [axes[-1], *preferred] if mics.dim == 3 else []):
        level = np.cross(preferred[0], axis) if abs(axis[2]) < 0.99 else np.cross([0, 1, 0], axis)
        straight = Symmetry(_toward_preferred(normalised(level)), axis)
        if sounds_the_same(straight.fold(probes)):
            return straight
    for normal in map(_toward_preferred, [axes[0], *preferred]):
        if sounds_the_same(probes - 2 * np.outer(probes @ normal, normal)):
            # Capsules that all face one way hear a source on that side better.
            front, back = (
                np.linalg.norm(responses(mics, k, Symmetry(side).fold(probes)))
                for side in (normal, -normal)
            )
            return Symmetry(-normal if back > 1.1 * front else normal)
    return Symmetry()


class Grid:
    """Even `directions` (Q, 3) about `spacing` radians apart, with one of each mirror pair."""

    def __init__(self, spacing: float, symmetry: Symmetry) -> None:
        from scipy.spatial import KDTree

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
        self._tree = KDTree(self.directions)
        self._near = self._tree.query(self.directions, _NEIGHBOURS)[1]

    def density(self, directions: np.ndarray, shares: np.ndarray, width: float) -> np.ndarray:
        """Waves from `directions` (P, 3), each spread over `width` radians, as a map (Q,)."""
        total = np.zeros(len(self.directions))
        for direction, share in zip(self.symmetry.fold(directions), shares, strict=True):
            bump = np.exp((self.directions @ direction - 1) / width**2)
            total += share / bump.mean() * bump
        return total

    def unfolded(self, values: np.ndarray) -> np.ndarray:
        """`values` (Q,) on the whole `sphere`."""
        distances, near = self._tree.query(self.symmetry.fold(self.sphere), 7)
        shares = np.exp(-2 * (distances / self.spacing) ** 2)
        return np.sum(shares * values[near], axis=1) / shares.sum(axis=1)

    def peaks(self, values: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Directions (J, 3) and heights (J,) of the `most` highest local maxima, highest first."""
        around = values[self._near]
        is_peak = (values == around.max(axis=1)) & (values > around.min(axis=1))
        # A level top is one peak.
        tops = highest(self.directions, np.where(is_peak, values, -np.inf), 2 * self.spacing, most)
        # Between the grid's points: the centre of what rises above the first ring.
        near = self._near[tops, :7]
        rise = values[near] - values[near].min(axis=1, keepdims=True) + 1e-9 * values[tops, None]
        return normalised(np.sum(rise[..., None] * self.directions[near], axis=1)), values[tops]

    def refined(
        self, direction: np.ndarray, score: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """The top of `score`, (Q, 3) -> (Q,), near `direction` (3,), to a 16th of the spacing."""
        for step in (1, 1 / 2, 1 / 8):
            trials = self.symmetry.fold(moved(direction, step * self.spacing * _STENCIL))
            direction = trials[np.argmax(score(trials))]
        return direction
