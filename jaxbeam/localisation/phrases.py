"""Where each half second's lively sound came from: a log that is small enough for a whole day.

One moment of a faint talker says little, and one echo or click may say much. So each moment's vote
is limited, and the votes are summed before their top is taken.
"""

from typing import NamedTuple

import numpy as np

from jaxbeam.learn.symmetry import Symmetry
from jaxbeam.localisation.evidence import RIVAL
from jaxbeam.localisation.onsets import Moments, vowel_share
from jaxbeam.localisation.scanner import Scanner

# Set on drawn meetings, from seed 1000 up.
_STEP = 8  # moments from one phrase to the next; each is twice as long
_SURE = 3.0  # nats at which a moment has half a vote
_FAINTEST = 0.2  # the weight that is worth keeping
_ECHO = 0.1  # of a phrase's weight, which its echoes may give to another direction
_STEADY = 10.0  # the weight that a fan may get by chance, or as it starts, over its mean vote
_OVERHEAD = 4.0  # how steeply the weight falls toward the axis of a flat array
_COLUMNS = 7  # of a phrase


class Phrases(NamedTuple):
    """P stretches of about 0.5 s, in order; two may be at one time."""

    times: np.ndarray  # (P,) seconds, of their middles
    directions: np.ndarray  # (P, 3)
    weights: np.ndarray  # (P,) about how many moments vote for that direction
    vowels: np.ndarray  # (P,) the `vowel_share` of those
    lengths: np.ndarray  # (P,) over how many moments the votes are spread: about 1 for a clap

    def take(self, rows: np.ndarray) -> "Phrases":
        return Phrases(*(field[rows] for field in self))


class PhraseLog:
    """Takes blocks of a recording in order, through a `scanner`."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner, self.grid, size = scanner, scanner.grid, len(scanner.grid.directions)
        self._rows, self._waiting = [np.zeros((0, _COLUMNS))], np.zeros((_STEP, 3 + size))
        self._steady, self._count = np.zeros(size), 0
        self.block_size = _STEP * scanner.block_size

    def push(self, block: np.ndarray) -> tuple[Moments, np.ndarray]:
        """Returns the moments that it completes, and the evidence (S, Q) of their lively part."""
        moments = self.scanner.onsets.push(block[:, self.scanner.rows])
        lively = self.scanner.nats(moments.lively)
        held = np.vstack([self._waiting, np.c_[moments.times, moments.powers, _votes(lively)]])
        starts = range(0, len(held) - 2 * _STEP + 1, _STEP)
        self._rows.append(self._rows_of([held[at : at + 2 * _STEP] for at in starts]))
        self._waiting = held[len(starts) * _STEP :]
        steady = _votes(self.scanner.nats(moments.steady.take(slice(None, None, _STEP // 2))))
        self._steady, self._count = self._steady + steady.sum(axis=0), self._count + len(steady)
        return moments, lively

    def steady_at(self, directions: np.ndarray) -> np.ndarray:
        """The weight (P,) that a steady source may give to a phrase from each of `directions`."""
        parts = np.array_split(directions, len(directions) // 1024 + 1)
        votes = self._steady[np.concatenate([*map(self.grid.nearest, parts)])]
        return _STEADY * np.maximum(votes, 0) / max(self._count, 1)

    def phrases(self) -> Phrases:
        """All so far, less the weight that steady sources and babble may account for."""
        rows = np.vstack([*self._rows, self._rows_of([self._waiting])])
        times, *axes, weights, vowels, lengths = rows[np.argsort(rows[:, 0], kind="stable")].T
        directions = np.transpose(axes)
        weights = (weights - self.steady_at(directions)) * credence(directions, self.grid.symmetry)
        return Phrases(times, directions, weights, vowels, lengths).take(weights > _FAINTEST)

    def _rows_of(self, stretches: list[np.ndarray]) -> np.ndarray:
        """Two for each: the likeliest source, and that of the moments which it leaves."""
        rows = []
        for stretch in stretches:
            echo = 0.0
            for _ in range(2):
                times, powers, votes = stretch[:, 0], stretch[:, 1:3], stretch[:, 3:]
                total = votes.sum(axis=0)
                if total.max() < _FAINTEST + echo:
                    break
                own = np.maximum(votes[:, total.argmax()], 0)
                for top, weight in zip(*self.grid.peaks(total, 1), strict=True):
                    time, vowel = own @ times / own.sum(), vowel_share(own @ powers)
                    rows.append([time, *top, weight - echo, vowel, own.sum() ** 2 / (own @ own)])
                stretch, echo = stretch[RIVAL * own < votes.max(axis=1)], _ECHO * total.max()
        return np.reshape(rows, (-1, _COLUMNS))


def credence(directions: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    """(P,) up to 1. A diffuse swell reaches all of a flat array at once, as if from overhead."""
    if not symmetry.is_flat:
        return np.ones(len(directions))
    return np.clip(_OVERHEAD * (1 - directions @ symmetry.side), _ECHO, 1)


def _votes(nats: np.ndarray) -> np.ndarray:
    return nats / (_SURE + nats.max(axis=1, keepdims=True, initial=0))
