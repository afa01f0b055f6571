"""The choice of bins: a few that stand for all, each the loudest of its slice of the band.

Bins must be narrow for a steering vector to hold across them, and there are too many of those to
fit. Taking the loudest misses no tone.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.csm import at_unit_power, mean_power, measure_csm
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import Framing, crossing_time, frame_length
from jaxbeam.core.floors import floored
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import wavenumber

SILENT = 1e-7  # of the loudest bin's power: no more than the window, or float32, leaks from it
KNEE = 700.0  # Hz: as on the mel scale, slices are equally wide below it, and widen above
_CROSSINGS, _SHORTEST_FRAME = 100, 0.03  # of the array in a frame (see `frame_length`); seconds
_LOWEST = 30.0  # Hz: below lie offsets and rumble


def slice_edges(weights: np.ndarray, count: int) -> np.ndarray:
    """Edges (count + 1,) that share out `weights` (F,) as evenly as whole bins can.

    No slice is empty, so with fewer bins than `count`, each is a slice.
    """
    count, weights = min(count, len(weights)), floored(weights.astype(float))
    # No bin is worth more than a slice: what the heaviest cannot take goes to the rest.
    steps, rising = np.arange(count), np.sort(weights)
    scale = np.max((count - steps) / np.cumsum(rising)[::-1][:count])
    shares = np.minimum(scale * weights, 1)
    ahead = np.searchsorted(np.cumsum(shares) - shares / 2, steps) - steps
    ahead = np.minimum(np.maximum.accumulate(ahead), len(weights) - count)  # whatever the rounding
    return np.append(steps + ahead, len(weights))


def loudest_bins(power: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The index of the most `power` between each two `edges`."""
    return np.array([a + power[a:b].argmax() for a, b in itertools.pairwise(edges)])


class Bands(NamedTuple):
    """The loudest bin of each of F bands."""

    k: np.ndarray  # (F,) in rad/m
    covariance: np.ndarray  # (F, N, N), the CSM at unit power
    is_heard: np.ndarray  # (F,) whether the band holds more than silence
    centres: np.ndarray  # (F,) the middle of each band, in rad/m


def measure_bands(
    audio: Any,
    mics: Microphones,
    rate: float,
    sound_speed: float,
    count: int,
    band: tuple[float, float] | None = None,
    *,
    brevity: float = 1,
) -> Bands:
    """Split `band` (Hz; by default all) into at most `count` on the mel scale.

    One pass over `audio`, an array or a `Recording`, finds the bins and a second gathers them,
    since the frames are too long to keep them all. Frames `brevity` times as short give each bin
    more of them, and blur it more.
    """
    check_pair(mics, mics)
    per_hertz, rate = wavenumber(1.0, sound_speed), checked_rate(rate)
    seconds = max(_CROSSINGS * crossing_time(mics, sound_speed), _SHORTEST_FRAME) / brevity
    framing = Framing(frame_length(rate, seconds))
    frequency = framing.frequencies(rate)
    edges = _mel_edges(framing, rate, count, band or (min(_LOWEST, rate / 8), rate / 2))
    bins = loudest_bins(measure_csm(audio, len(mics), framing, edges[:0]).power.sum(axis=1), edges)
    matrices = measure_csm(audio, len(mics), framing, bins).matrices
    level = mean_power(matrices)
    return Bands(
        per_hertz * frequency[bins],
        at_unit_power(matrices),
        level > SILENT * level.max(),
        per_hertz * (frequency[edges[:-1]] + frequency[edges[1:] - 1]) / 2,
    )


def _mel_edges(framing: Framing, rate: float, count: int, band: tuple[float, float]) -> np.ndarray:
    """The first bin of each band, and the end of the last."""
    bins = framing.bins(rate, band)
    hertz = np.geomspace(band[0] + KNEE, min(band[1], rate / 2) + KNEE, count + 1) - KNEE
    inner = np.searchsorted(framing.frequencies(rate)[bins], hertz[:-1])
    return bins[0] + np.unique([*inner, len(bins)])
