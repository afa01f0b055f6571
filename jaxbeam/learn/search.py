"""The directions that an array can tell apart, and the peaks of a map over them."""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones
from jaxbeam.special.sphere import even_directions, normalised

PROBES = 32  # directions in each small call of `response`, so that it compiles once
_ALIKE = 0.007  # of the difference between unrelated directions: less than real arrays resolve
_NEIGHBOURS = 19  # a point and two rings around it
_PREFERRED = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])  # up, front, left


def unit_responses(mics: Microphones, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`response` (F, N, Q) over its norm."""
    v = responses(mics, k, directions)
    return v / np.maximum(np.linalg.norm(v, axis=1, keepdims=True), 1e-20)


def responses(mics: Microphones, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """`response` (F, N, Q) for any number of directions, from one compiled program."""
    padded = np.resize(directions, (math.ceil(len(directions) / PROBES), PROBES, 3))
    parts = [response(mics, k, part.astype(k.dtype)) for part in padded]
    return np.concatenate(parts, axis=-1)[..., : len(directions)]


class Symmetry(NamedTuple):
    """A flat array hears both sides alike; a straight one, every turn about its `axis`.

    Of directions that sound the same, the one toward `side` stands for all.
    """

    side: np.ndarray | None = None
    axis: np.ndarray | None = None

    def fold(self, directions: np.ndarray) -> np.ndarray:
        """The directions (Q, 3) that stand for these."""
        if self.side is None:
            return directions
        if self.axis is None:
            return directions - 2 * np.minimum(directions @ self.side, 0)[:, None] * self.side
        along = np.clip(directions @ self.axis, -1, 1)[:, None]
        return along * self.axis + np.sqrt(1 - along**2) * self.side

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
    shares = _PREFERRED @ direction
    return direction * np.sign(shares[np.argmax(abs(shares) > 0.1)])


def symmetry_of(mics: Microphones, k: np.ndarray) -> Symmetry:
    """What the array cannot tell apart at any of `k`, judged by its response, not its shape."""
    probes = even_directions(PROBES)
    heard = unit_responses(mics, k, probes)

    def difference(directions: np.ndarray) -> np.ndarray:
        alike = abs(np.sum(heard.conj() * unit_responses(mics, k, directions), axis=1))
        return np.median(1 - alike, axis=1)

    unrelated = difference(np.roll(probes, PROBES // 3, axis=0))
    if unrelated.max() < 1e-5:
        raise ValueError(
            "These microphones hear every direction alike; locating takes microphones that are "
            "apart, or that face different ways. Check the array and the band."
        )

    def sounds_the_same(directions: np.ndarray) -> bool:
        return bool(np.all(difference(directions) < _ALIKE * unrelated + 1e-6))

    # Of a coincident array, the directivities alone may be flat or straight.
    offsets = np.asarray(mics.positions, float) - np.mean(np.asarray(mics.positions, float), axis=0)
    axes = np.linalg.eigh(offsets.T @ offsets)[1].T
    for axis in map(_toward_preferred, [axes[2], *_PREFERRED]):
        level = np.cross(_PREFERRED[0], axis) if abs(axis[2]) < 0.99 else np.cross([0, 1, 0], axis)
        straight = Symmetry(_toward_preferred(normalised(level)), axis)
        if sounds_the_same(straight.fold(probes)):
            return straight
    for normal in map(_toward_preferred, [axes[0], *_PREFERRED]):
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
        self._distances, self._near = self._tree.query(self.directions, _NEIGHBOURS)

    def smoothed(self, values: np.ndarray) -> np.ndarray:
        """`values` (Q,) averaged over about one spacing."""
        shares = np.exp(-0.5 * (self._distances / self.spacing) ** 2)
        return np.sum(shares * values[self._near], axis=1) / shares.sum(axis=1)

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
        order = np.argsort(-values, kind="stable")
        place = np.argsort(order)  # a ranking has no ties, so a level top is one peak
        is_peak = (place == place[self._near].min(axis=1)) & (values > values[self._near].min(1))
        tops = order[is_peak[order]][:most]
        # Between the grid's points: the centre of what rises above the first ring.
        near = self._near[tops, :7]
        rise = values[near] - values[near].min(axis=1, keepdims=True) + 1e-9 * values[tops, None]
        return normalised(np.sum(rise[..., None] * self.directions[near], axis=1)), values[tops]
