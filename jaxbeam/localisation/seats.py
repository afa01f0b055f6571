"""From phrases to seats: the places from which lively sound keeps coming.

No bar here grows with the recording's length, so two seconds count in an hour as in a minute.
"""

from typing import NamedTuple

import numpy as np

from jaxbeam.learn.symmetry import Symmetry
from jaxbeam.localisation.onsets import VOICED
from jaxbeam.localisation.phrases import Phrases
from jaxbeam.special.sphere import normalised

# Set on drawn meetings, from seed 1000 up.
SEAT, _SWAY = np.radians([13, 30])  # a seat's radius; and the farthest that one talker leans
MERIT = 3.0  # the weight of phrases that makes a source a talker
_NEW = 4.0  # and that adds a source which was not picked; a loud talker's echoes reached 3.4
_CHANCE, _PATIENCE = 0.15, 0.05  # the weight that does not count: of each phrase, and each second
_BRIEF = 2.5  # the mean length of phrases, which knocks and claps stay under
_EVENT = 0.5  # the weight that makes a source lively
_VALLEY = 0.03  # between two places a radius apart, over the lesser; it grows as their angle cubed
_STILL = 0.8  # of a seat's weight, which lies at one place unless its talker sways
_TRIED = 500  # phrases, as the centre of a new seat


class Seat(NamedTuple):
    direction: np.ndarray  # (3,)
    phrases: Phrases  # its own

    @property
    def is_lively(self) -> bool:
        """As a talker, a clap or a bird is, but no fan."""
        return bool(self.phrases.weights.sum() > _EVENT)

    @property
    def is_talker(self) -> bool:
        """Whether it rises and falls for longer than a clap does, and where a voice has power."""
        if _merit(self.phrases) <= MERIT:
            return False
        *_, weights, vowels, lengths = self.phrases
        return bool(
            weights @ vowels > VOICED * weights.sum() and weights @ lengths > _BRIEF * weights.sum()
        )


def seats_of(phrases: Phrases, picked: np.ndarray, symmetry: Symmetry, add: bool) -> list[Seat]:
    """The `picked` directions (J, 3), as one where a talker sways; `add` the talkers missed."""
    places = picked
    while add:
        free = phrases.take(_owners(phrases, places, symmetry) < 0)
        if (new := _best_place(free, symmetry)) is None:
            break
        places = np.vstack([places, new])
    owners = _owners(phrases, places, symmetry)
    weights = np.bincount(owners + 1, phrases.weights, len(places) + 1)[1:]
    leaders, seats = _leaders(phrases, places, weights, symmetry), []
    for leader in np.unique(leaders):
        own = phrases.take(np.isin(owners, np.flatnonzero(leaders == leader)))
        is_still = weights[leader] >= _STILL * own.weights.sum()
        seats.append(Seat(places[leader] if is_still else _centre(own), own))
    return seats


def _centre(phrases: Phrases) -> np.ndarray:
    return normalised(phrases.weights @ phrases.directions)


def _owners(phrases: Phrases, places: np.ndarray, symmetry: Symmetry) -> np.ndarray:
    """The index of the place that each phrase comes from, or -1."""
    angles = symmetry.apart(phrases.directions[:, None], places)
    return np.argmin(np.c_[np.full(len(angles), SEAT), angles], axis=1) - 1


def _merit(phrases: Phrases) -> float:
    """The most weight in any stretch of time, over what strays would gather in it."""
    waits = _PATIENCE * np.diff(phrases.times, prepend=phrases.times[:1])
    total = np.cumsum(np.c_[-waits, phrases.weights - _CHANCE])
    return float(np.max(total - np.minimum.accumulate(total), initial=0))


def _best_place(phrases: Phrases, symmetry: Symmetry) -> np.ndarray | None:
    """That with the most merit, if it has enough."""
    best, most = None, _NEW
    for centre in phrases.directions[np.argsort(-phrases.weights)[:_TRIED]]:
        own = phrases.take(symmetry.apart(phrases.directions, centre) < SEAT)
        if (merit := _merit(own)) > most:
            best, most = _centre(own), merit
    return best


def _leaders(
    phrases: Phrases, places: np.ndarray, weights: np.ndarray, symmetry: Symmetry
) -> np.ndarray:
    """Each place's own index, or that of a weightier one, if no silent valley lies between them."""
    leaders, order = np.arange(len(places)), np.argsort(-weights, kind="stable")
    for rank, own in enumerate(order[: np.count_nonzero(weights)]):
        others = np.array([n for n in order[:rank] if leaders[n] == n], int)
        spans = symmetry.apart(places[others], places[own])
        if (span := spans.min(initial=np.inf)) < _SWAY:
            ends = places[[own, other := others[spans.argmin()]]]
            owners = _owners(phrases, np.vstack([ends, normalised(ends.sum(axis=0))]), symmetry)
            *at_ends, between = np.bincount(owners + 1, phrases.weights, 4)[1:]
            if between > _VALLEY * (span / SEAT) ** 3 * min(at_ends):
                leaders[own] = other
    return leaders
