"""Sources that start sounds of their own, as no echo does."""

from collections.abc import Callable, Iterable

import numpy as np

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.learn.search import Grid
from jaxbeam.localisation.listener import Listener
from jaxbeam.localisation.onsets import CLEAR, RIVAL, Ballots, Onsets, evidence_over, split

_MOST_MOMENTS, _MOST_ENTRIES = 512, 2**23  # that are kept, and in their maps
_BEST = 128  # moments that place a source


class Talkers:
    """The liveliest moments of a recording, and each one's evidence over a grid."""

    def __init__(
        self, batches: Iterable[np.ndarray], onsets: Onsets, listener: Listener, grid: Grid
    ) -> None:
        self._onsets, self._listener = onsets, listener
        most = min(_MOST_ENTRIES // len(grid.directions), _MOST_MOMENTS)
        self._ballots, self.steadiness = _sample(batches, onsets, most)
        self.maps, self._usual = evidence_over(
            grid.directions, self._ballots, listener, onsets.hertz, onsets.basis
        )

    def _waves(self, directions: np.ndarray) -> np.ndarray:
        return split(self._onsets.basis @ self._listener.waves(self._onsets.hertz, directions))

    def evidence(self, directions: np.ndarray) -> np.ndarray:
        """The nats (S, Q) for a source in each of `directions`."""
        ballots = self._ballots
        return ballots.support(ballots.fits(self._waves(directions)), self._usual).sum(axis=0)

    def score(self, directions: np.ndarray, index: int) -> Callable[[np.ndarray], np.ndarray]:
        """The evidence for (Q, 3) in the moments that belong to source `index` of `directions`."""
        nats = self.evidence(directions)
        own = np.where(nats.argmax(axis=1) == index, nats[:, index], 0)
        moments = np.argsort(-own)[: min(np.sum(own > CLEAR), _BEST)]
        ballots, usual = self._ballots.take(moments), self._usual[:, moments]
        # Steady sound rises only by chance, and is better placed by its covariance.
        lively = 1 - self.steadiness[self._onsets.bins, None].astype(np.float32)
        ballots = ballots._replace(weight=lively * ballots.weight**2)
        return lambda at: ballots.support(ballots.fits(self._waves(at)), usual).sum(axis=(0, 1))


def moments_won(nats: np.ndarray, rivals: np.ndarray) -> np.ndarray:
    """About how many moments each direction of `nats` (S, Q) wins clearly from `rivals` (S, J)."""
    bar = CLEAR + RIVAL * rivals.max(axis=1, initial=0, keepdims=True)
    return np.log1p(np.maximum(nats - bar, 0)).sum(axis=0)


def _sample(batches: Iterable[np.ndarray], onsets: Onsets, most: int) -> tuple[Ballots, np.ndarray]:
    """The `most` moments that rise most, give or take luck, and each bin's steadiness up to 1."""
    kept: list[Ballots] = []
    rest: list[np.ndarray] = []
    rng, priority = np.random.default_rng(0), np.zeros(0)
    logs, total, count = 0.0, 0.0, 0
    for batch in batches:
        spectra = np.concatenate([*rest, batch], axis=-1)
        if not count:  # a recording may be shorter than a moment
            spectra = np.pad(
                spectra, ((0, 0), (0, 0), (0, max(onsets.frames - batch.shape[-1], 0)))
            )
        whole = spectra.shape[-1] // onsets.frames * onsets.frames
        spectra, *rest = np.split(spectra, [whole], axis=-1)
        if not whole:
            continue
        power = squared_magnitude(spectra).sum(axis=1).reshape(len(spectra), -1, onsets.frames)
        power = power.mean(axis=-1, dtype=float) + 1e-30
        logs, total, count = (
            logs + np.log(power).sum(1),
            total + power.sum(1),
            count + power.shape[1],
        )
        new = onsets.push(spectra)
        luck = 1 + rng.random(power.shape[1])
        priority = np.append(priority, luck * np.sum(new.weight**2, axis=0))
        order = np.argsort(-priority)[:most]
        joined = Ballots(*(np.concatenate(each, axis=1) for each in zip(*kept, new, strict=True)))
        kept, priority = [joined.take(order)], priority[order]
    return kept[0], np.exp(logs / count) / (total / count)
