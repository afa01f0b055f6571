"""A recording boiled down to one covariance in each of a few bands, in constant memory."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.covariance import covariance
from jaxbeam.audio.samples import checked_rate
from jaxbeam.audio.stft import Framing, crossing_time, frame_length
from jaxbeam.field.microphones import Microphones, check_pair
from jaxbeam.field.sources import wavenumber

_CROSSINGS = 100  # of the array, in a frame
_SHORTEST_FRAME = 0.03  # seconds
_LOWEST = 30.0  # Hz: below lie offsets and rumble
_KNEE = 700.0  # Hz: bands are equally wide below it, and widen in proportion above
_SILENT = 1e-7  # of the loudest band: no more than the window lets leak from it


class Bands(NamedTuple):
    """The loudest frequency bin of each of F bands."""

    k: np.ndarray  # (F,) in rad/m
    covariance: np.ndarray  # (F, N, N), the mean of s sᴴ, scaled to a mean diagonal of 1 or left 0
    is_heard: np.ndarray  # (F,) whether the band holds more than silence
    centres: np.ndarray  # (F,) the middle of each band, in rad/m


def loudest_bins(
    audio: Any,
    mics: Microphones,
    rate: float,
    sound_speed: float,
    count: int,
    band: tuple[float, float] | None = None,
    *,
    brevity: float = 1,
) -> Bands:
    """Split `band` (Hz; by default all) into at most `count`, and take the loudest bin of each.

    Bins must be narrow for a steering vector to hold across them, and there are too many of those
    to keep. One pass over `audio`, an array or a `Recording`, finds them and a second gathers them.
    Frames `brevity` times as short give each bin more of them, and blur it more.
    """
    check_pair(mics, mics)
    per_hertz, rate = wavenumber(1.0, sound_speed), checked_rate(rate)
    seconds = max(_CROSSINGS * crossing_time(mics, sound_speed), _SHORTEST_FRAME) / brevity
    framing = Framing(frame_length(rate, seconds))
    frequency = framing.frequencies(rate)
    edges = _edges(framing, rate, count, band or (min(_LOWEST, rate / 8), rate / 2))
    power = covariance(audio, len(mics), framing, edges[:0]).power.sum(axis=1)
    bins = np.array([a + power[a:b].argmax() for a, b in itertools.pairwise(edges)])
    total = covariance(audio, len(mics), framing, bins).matrices
    level = np.trace(total, axis1=1, axis2=2).real / len(mics)
    return Bands(
        per_hertz * frequency[bins],
        total / np.where(level > 0, level, 1)[:, None, None],
        level > _SILENT * level.max(),
        per_hertz * (frequency[edges[:-1]] + frequency[edges[1:] - 1]) / 2,
    )


def _edges(framing: Framing, rate: float, count: int, band: tuple[float, float]) -> np.ndarray:
    """The first bin of each band, and the end of the last."""
    bins = framing.bins(rate, band)
    hertz = np.geomspace(band[0] + _KNEE, min(band[1], rate / 2) + _KNEE, count + 1) - _KNEE
    inner = np.searchsorted(framing.frequencies(rate)[bins], hertz[:-1])
    return bins[0] + np.unique([*inner, len(bins)])
