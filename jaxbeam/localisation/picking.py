"""From the peaks of a map to sources: which are real, where exactly, and how loud."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxbeam.field.microphones import Microphones
from jaxbeam.learn.search import PROBES, Grid, unit_responses
from jaxbeam.localisation.maps import SHARPNESS, Ballots, Count, misfits


class Peak(NamedTuple):
    """A peak of a map, where 1 is the height of a map that favours no direction."""

    direction: np.ndarray  # (3,)
    height: float
    own: float  # the part of the height that no earlier peak explains


class _Heard(NamedTuple):
    responses: np.ndarray  # (F, N, J) at unit length
    misfit: np.ndarray  # (J, votes) over the best on the grid


class Recount:
    """The votes again, at a few directions, as sources are picked and take their own away.

    An alias, a side lobe or a second top of a source then has no votes left.
    """

    def __init__(self, ballots: Ballots, count: Count, mics: Microphones, blur: np.ndarray) -> None:
        self._ballots, self._mics, self._blur = ballots, mics, blur
        self._voters = np.nonzero(count.weight)
        self._count = Count(*(field[self._voters] for field in count))

    def _heard(self, directions: np.ndarray) -> _Heard:
        k, vectors, patch, _ = self._ballots
        count, batches = len(directions), math.ceil(len(directions) / PROBES)
        v = unit_responses(self._mics, k, np.resize(directions, (batches * PROBES, 3)))
        parts = [misfits(vectors, patch, self._blur, part) for part in np.split(v, batches, 2)]
        misfit = np.concatenate(parts, axis=2)[self._voters].T[:count] / self._count.best
        return _Heard(v[..., :count], misfit)

    def _left(self, v: np.ndarray, picked: list[_Heard]) -> np.ndarray:
        """The weights (J, votes) still open to responses `v`: a patch holds `rank` sources."""
        count, room = self._count, self._count.rank
        weight = np.tile(count.weight / count.spread, (v.shape[2], 1))
        for taken, misfit in picked:
            room = room - 1 / np.maximum(misfit[0], 1)
            apart = np.maximum(1 - abs(taken.conj().mT @ v)[self._voters[0], 0].T ** 2, 0)
            weight *= np.where(count.rank > 1, apart / (apart + count.best), 1)
        return weight * np.clip(room, 0, 1)

    def peaks(self, grid: Grid, values: np.ndarray) -> Iterator[Peak]:
        """The peaks of the map `values` (Q,), each time the one with the most votes left."""
        candidates, heights = grid.peaks(values, PROBES)
        if not len(candidates):
            return
        v, misfit = self._heard(candidates)
        likelihood = np.maximum(misfit, 1) ** -SHARPNESS
        scale = heights / np.maximum(np.sum(likelihood * self._left(v, []), axis=1), 1e-30)
        picked: list[_Heard] = []
        is_open = np.ones(len(candidates), bool)
        while is_open.any():
            own = scale * np.sum(likelihood * self._left(v, picked), axis=1)
            best = int(np.argmax(np.where(is_open, own, -1)))
            direction = self._refined(candidates[best], grid, picked)
            yield Peak(direction, float(heights[best]), float(own[best]))
            is_open[best] = False
            picked.append(self._heard(direction[None]))

    def _refined(self, direction: np.ndarray, grid: Grid, picked: list[_Heard]) -> np.ndarray:
        """The direction nearby, off the grid, with the most votes."""
        weight = self._left(self._heard(direction[None]).responses, picked)[0]
        return grid.refined(direction, lambda at: self._heard(at).misfit ** -SHARPNESS @ weight)


def ranking(peaks: list[Peak], shares: np.ndarray) -> tuple[np.ndarray, int]:
    """The order of `peaks`, the likeliest source first, and how many of them are sources.

    `shares` (J,) are their parts of the recording's power. A source has many votes of its own,
    or, like a tone, has few and is about as loud as any. An echo is neither.
    """
    own = np.array([peak.own for peak in peaks])
    first, loudest = own.max(initial=0), shares.max(initial=0)
    is_source = own > max(min(4, 0.4 * first), 0.05 * first)
    is_source |= (own > min(1, 0.2 * first)) & (shares > loudest / 4)
    is_source &= first > 25 or loudest > 0.1  # noise has peaks too, but low and faint ones
    return np.lexsort((-own * (shares + 1e-5) ** 2, ~is_source)), int(is_source.sum())
