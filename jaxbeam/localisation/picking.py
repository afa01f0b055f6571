"""From evidence to sources, one at a time: where each is exactly, and whether it is real.

A room is never exactly the model, so a better fit is no proof of one more source: each wall gains
thousands of nats. A source must start sounds of its own, or be steady and no copy of another.
"""

import math

import numpy as np

from jaxbeam.learn.manifold import PROBES
from jaxbeam.localisation.evidence import OnsetEvidence, moments_won
from jaxbeam.localisation.grid import DirectionGrid
from jaxbeam.localisation.steady import SteadySources
from jaxbeam.special.sphere import even_directions

MOST_SOURCES = 24
# Set on mixtures in room7 other than the eight scenes, on simulated rooms, and on a ReSpeaker.
_LEAST = np.array([5.0, 1.5])  # that make a source: of moments won, or of gain in the covariance
_FAINTEST = np.array([0.02, 0.01])  # of the most that any source has of them
# The share of a source that, if it is a delayed copy, makes it an echo. Where there is one echo
# there are more, each a smaller part of its direction's sound; so is one that barely stands out.
_ECHO, _FURTHER_ECHO = 0.15, 0.11
_MOST_ECHOES = 3  # that are taken out before the search ends
_CLIMBS = 5  # from a rough hint to the top


def picked(
    grid: DirectionGrid,
    onsets: OnsetEvidence,
    steady: SteadySources,
    favour: np.ndarray,
    wanted: int,
) -> tuple[np.ndarray, int]:
    """At least `wanted` directions (J, 3), likeliest first, and how many of them are sources."""
    hints = [grid.peaks(values, PROBES // 2)[0] for values in steady.maps]
    hints.append(grid.symmetry.fold(even_directions(2 * PROBES)))
    found, is_source, is_echo = np.zeros((0, 3)), np.zeros(0, bool), np.zeros(0, bool)
    bars = _LEAST

    def are_new(trials: np.ndarray, others: np.ndarray) -> np.ndarray:
        return np.all(trials @ others.T < math.cos(grid.spacing), axis=1)

    def placed(among: np.ndarray, index: int) -> np.ndarray:
        starting, gain = onsets.score(among, index), steady.gain(among, index)

        def score(at: np.ndarray) -> np.ndarray:
            nats = starting(at) + max(len(onsets.maps), 1) / 4 * gain(at)
            return np.where(are_new(at, np.delete(among, index, 0)), nats, -np.inf)

        direction = among[index]
        for _ in range(_CLIMBS):
            start, direction = direction, grid.refined(direction, score)
            if start @ direction > math.cos(2 * grid.spacing):
                break
        return direction

    while len(found) < wanted or (is_source.sum() < MOST_SOURCES and is_echo.sum() < _MOST_ECHOES):
        rivals, gain = onsets.at(found[is_source]), steady.gain(found)
        trials = np.concatenate([grid.peaks(moments_won(onsets.maps, rivals), 4)[0], *hints])
        trials = trials[are_new(trials, found)]
        merit = moments_won(onsets.at(trials), rivals) / bars[0] + gain(trials) / bars[1]
        best = np.argmax(merit * favour[grid.nearest(trials)])
        more = np.vstack([found, trials[best]])
        more[-1] = placed(more, len(found))
        scores = np.append(moments_won(onsets.at(more[-1:]), rivals), gain(more[-1:]))
        starts, stands_out = scores > bars
        stands_out |= not len(found) and steady.is_lone_tone(more[0])
        copied = steady.copied(more)
        if not (starts or stands_out or len(found) < wanted):
            break
        most = _FURTHER_ECHO if is_echo.any() or scores[1] < 2 * bars[1] else _ECHO
        is_echo = np.append(is_echo, not starts and copied > most)
        is_source = np.append(is_source, (starts or stands_out) and not is_echo[-1])
        found, bars = more, np.maximum(bars, (0.5 if is_echo[-1] else _FAINTEST) * scores)
        for index in np.flatnonzero(is_source).tolist() if is_source[-1] else []:
            found[index] = placed(found, index)
    return found[np.lexsort((is_echo, ~is_source))], int(is_source.sum())
