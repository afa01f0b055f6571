"""The cross-spectral matrices of a band, on the scale of a map."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.channels import live_channels
from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.samples import blocks_of
from jaxbeam.audio.stft import (
    LOWEST_BIN,
    Framing,
    crossing_time,
    fitting_length,
    frame_length,
)
from jaxbeam.core.arrays import cast
from jaxbeam.field.microphones import Microphones, reaching

_SHORTEST = 0.01  # seconds, in a frame
_FEWEST_CROSSINGS = 4  # of the array in a frame: what that leaks costs a level under 0.1 dB
_FEWEST_FRAMES = 48  # for which a frame gets shorter again
_FEWEST_BINS = 4


class Spectra(NamedTuple):
    """F frequency bins, as heard by the N microphones that are alive."""

    mics: Microphones  # in float32
    k: np.ndarray  # (F,) in rad/m: where the sound in each bin is
    matrices: np.ndarray  # (F, N, N), whose mean diagonals add up to 1, or to 0 in silence
    unit: float  # the mean square, in the audio, of a power of 1
    frames: int
    spacing: float  # of the bins, in rad/m


def band_spectra(
    audio: Any,
    mics: Microphones,
    rate: float,
    band: tuple[float, float],
    gains: np.ndarray,
    sound_speed: float,
    crossings: float = 0,
    seconds: float = 0,
) -> Spectra:
    """One pass over `audio` times `gains` (N,), in the shortest frames that serve.

    They last `crossings` of the array and `seconds`, if the recording holds enough such frames.
    """
    crossing = crossing_time(mics, sound_speed)
    framing = _framing(audio, len(mics), rate, band, crossing, max(crossings * crossing, seconds))
    spacing = rate / framing.length
    framing.bins(rate, band)  # refuses a band that falls between two of them
    bins = framing.bins(rate, (band[0] - 0.499 * spacing, band[1] + 0.499 * spacing))
    heard = measure_csm(audio, len(mics), framing, bins)
    # A bin at the band's edge counts in part, so that levels do not depend on the frames.
    shares = np.minimum(bins + 0.5, band[1] / spacing) - np.maximum(bins - 0.5, band[0] / spacing)
    power = shares @ heard.power[bins] * gains**2
    live = live_channels(power, mics, "mapping") if power.any() else np.arange(len(mics))
    scales = np.sqrt(shares / (power[live].mean() or 1))[:, None] * gains[live]
    matrices = heard.matrices[:, live[:, None], live] * scales[..., None] * scales[:, None]
    per_bin = 2 * math.pi * spacing / sound_speed
    k = per_bin * (bins + heard.offsets)
    return Spectra(
        cast(reaching(mics[live], float(k.max()), exactly=True), np.dtype(np.float32)),
        k.astype(np.float32),
        matrices.astype(np.complex64),
        float(power[live].mean() * framing.bin_power),
        heard.frames,
        per_bin,
    )


def _framing(
    audio: Any,
    channels: int,
    rate: float,
    band: tuple[float, float],
    crossing: float,
    wanted: float,
) -> Framing:
    low, high = band
    needed = max(_SHORTEST, _FEWEST_CROSSINGS * crossing, _FEWEST_BINS / (high - low))
    shortest = frame_length(rate, max(needed, LOWEST_BIN / low if low else 0))
    length = max(frame_length(rate, wanted), shortest)
    enough = length * (_FEWEST_FRAMES // 2 if length > shortest else 2)
    head = len(next(blocks_of(audio, channels, enough), ()))
    while length > shortest and length * _FEWEST_FRAMES // 2 > head:
        length //= 2
    return Framing(fitting_length(length, 2, head, crossing * rate, "map sources"))
