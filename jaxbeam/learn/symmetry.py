"""The directions that an array cannot tell apart."""

from typing import NamedTuple

import numpy as np

from jaxbeam.core.floors import unit_length
from jaxbeam.learn.manifold import PROBES, ArrayManifold
from jaxbeam.model.covariance import MISMATCH
from jaxbeam.special.sphere import normalised, quadrature, spread

_ROUNDING = 1e-6  # of the match of two responses, in float32
_SLIGHT = 0.1  # of a unit vector or a gain: less does not decide which side an array favours
_CONE = 8  # directions that stand for all those around a straight array
_ACROSS = 0.3  # how well a flat array hears angles out of its plane, against those in it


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

    @property
    def is_flat(self) -> bool:
        return self.side is not None and self.axis is None

    def apart(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """About the angle between folded directions (..., 3); out of a flat array, a part of it."""
        squared = np.sum((a - b) ** 2, axis=-1)
        if self.is_flat:
            up, down = (np.arcsin(np.clip(each @ self.side, -1, 1)) for each in (a, b))
            across = np.maximum(_ACROSS, np.sin(up) * np.sin(down))  # it hears well overhead
            squared -= (1 - across**2) * (2 * np.sin((up - down) / 2)) ** 2
        return np.sqrt(np.maximum(squared, 0))

    def resolved(self, dim: int) -> np.ndarray:
        """The projection (d, d) onto the axes along which the array tells the sides apart."""
        if self.axis is not None:
            return np.outer(self.axis, self.axis)
        return np.eye(dim) - (0 if self.side is None else np.outer(self.side, self.side))

    def images(self, directions: np.ndarray) -> np.ndarray:
        """Directions (Q, I, d) that sound like each of these: itself, a pair, or its cone."""
        if self.side is None:
            return directions[:, None]
        across = self.side if self.axis is None else np.cross(self.axis, self.side)
        turns = quadrature(2, 1 if self.axis is None else _CONE - 1)[0] @ [self.side, across]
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
    rounded = direction.round(2) + 0
    if abs(rounded).max() == 1:
        main = int(abs(rounded).argmax())
        return "-+"[int(rounded[main] > 0)] + "xyz"[main]
    return f"({', '.join(f'{x:g}' for x in rounded)})"


def _toward_preferred(direction: np.ndarray) -> np.ndarray:
    shares = np.roll(direction, 1)  # up, front, left
    return direction * np.sign(shares[np.argmax(abs(shares) > _SLIGHT)])


def symmetry_of(manifold: ArrayManifold, k: np.ndarray, alike: float = MISMATCH / 3) -> Symmetry:
    """What the array cannot tell apart at any of `k`, judged by its response, not its shape.

    Directions sound the same if they differ by under `alike` times what unrelated ones do.
    """
    offsets, dim = manifold.positions, manifold.mics.dim
    probes, preferred = spread(PROBES, dim), np.roll(np.eye(dim), 1, axis=0)
    heard = unit_length(manifold.responses(k, probes), axis=1)

    def difference(directions: np.ndarray) -> np.ndarray:
        other = unit_length(manifold.responses(k, directions), axis=1)
        return np.median(1 - abs(np.sum(heard.conj() * other, axis=1)), axis=1)

    unrelated = difference(np.roll(probes, PROBES // 3, axis=0))
    if unrelated.max() < _ROUNDING:
        return Symmetry(is_total=True)

    def sounds_the_same(directions: np.ndarray) -> bool:
        return bool(np.all(difference(directions) < alike * unrelated + _ROUNDING))

    # Of a coincident array, the directivities alone may be flat or straight.
    axes = np.linalg.eigh(np.cov(offsets.T))[1].T
    for axis in map(_toward_preferred, [axes[-1], *preferred] if dim == 3 else []):
        level = np.cross(preferred[0] if np.hypot(*axis[:2]) > _SLIGHT else preferred[2], axis)
        straight = Symmetry(_toward_preferred(normalised(level)), axis)
        if sounds_the_same(straight.fold(probes)):
            return straight
    for normal in map(_toward_preferred, [axes[0], *preferred]):
        if sounds_the_same(probes - 2 * np.outer(probes @ normal, normal)):
            # Capsules that all face one way hear a source on that side better.
            front, back = (
                np.linalg.norm(manifold.responses(k, Symmetry(side).fold(probes)))
                for side in (normal, -normal)
            )
            return Symmetry(-normal if back > (1 + _SLIGHT) * front else normal)
    return Symmetry()
