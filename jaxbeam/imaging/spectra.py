"""The cross-spectral matrices of a band, on the scale of a map."""

import math
from typing import NamedTuple

import numpy as np

from jaxbeam.audio.csm import RunningCSM
from jaxbeam.audio.stft import LOWEST_BIN, Framing, crossing_time, fitting_length, frame_length
from jaxbeam.core.arrays import cast
from jaxbeam.core.floors import floored
from jaxbeam.field.microphones import Microphones, reaching

# Frames last at least so many seconds and crossings of the array: what they leak then costs a level
# under 0.1 dB. The fit tells sources apart by their coherence, which longer frames keep better;
# those were set on room7's loudspeakers.
_SHORTEST, _FOR_THE_FIT = (0.01, 4), (0.06, 16)
_FEWEST_FRAMES = 48  # for which the longer ones get shorter again
_FEWEST_BINS = 4


class Spectra(NamedTuple):
    """F frequency bins, as heard by the N microphones that are in use."""

    mics: Microphones  # in float32
    k: np.ndarray  # (F,) in rad/m: where the sound in each bin is
    matrices: np.ndarray  # (F, N, N), whose mean diagonals add up to 1, or to 0 in silence
    unit: float  # the mean square, in the audio, of a power of 1
    frames: int
    spacing: float  # of the bins, in rad/m


def running_csm(
    mics: Microphones,
    rate: float,
    samples: int,
    band: tuple[float, float],
    sound_speed: float,
    is_for_the_fit: bool,
) -> RunningCSM:
    """For the bins that reach into `band`, in the shortest frames that serve."""
    (low, high), crossing = band, crossing_time(mics, sound_speed)
    needed = max(_FEWEST_BINS / (high - low), LOWEST_BIN / low if low else 0)
    shortest, length = (
        frame_length(rate, max(needed, seconds, crossings * crossing))
        for seconds, crossings in (_SHORTEST, _FOR_THE_FIT if is_for_the_fit else _SHORTEST)
    )
    while length > shortest and length * _FEWEST_FRAMES // 2 > samples:
        length //= 2
    framing = Framing(fitting_length(length, 2, samples, crossing * rate, "map sources"))
    framing.bins(rate, band)  # refuses a band that falls between two of them
    bins = framing.bins(rate)
    return RunningCSM(len(mics), framing, bins[_shares(bins, framing, rate, band) > 0])


def spectra_of(
    running: RunningCSM,
    mics: Microphones,
    rate: float,
    band: tuple[float, float],
    gains: np.ndarray,
    sound_speed: float,
) -> Spectra:
    """Of the audio that `running` has taken in, times `gains` (N,)."""
    csm, framing, bins = running.finish(), running.framing, running.bins
    shares = _shares(bins, framing, rate, band)
    power = np.mean(shares @ csm.power[bins] * gains**2)
    scales = np.sqrt(shares / floored(power))[:, None] * gains
    per_bin = 2 * math.pi * rate / framing.length / sound_speed
    k = per_bin * (bins + csm.offsets)
    return Spectra(
        cast(reaching(mics, float(k.max()), exactly=True), np.dtype(np.float32)),
        k.astype(np.float32),
        (csm.matrices * scales[..., None] * scales[:, None]).astype(np.complex64),
        float(power * framing.bin_power),
        csm.frames,
        per_bin,
    )


def _shares(
    bins: np.ndarray, framing: Framing, rate: float, band: tuple[float, float]
) -> np.ndarray:
    """How much of each bin lies in the `band`, so that levels do not depend on the frames."""
    low, high = (hertz * framing.length / rate for hertz in band)
    return np.minimum(bins + 0.5, high) - np.maximum(bins - 0.5, low)
