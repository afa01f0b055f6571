"""A first pass over a recording: which frames, channels and frequencies can show directions."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.channels import live_channels
from jaxbeam.audio.covariance import covariance
from jaxbeam.audio.samples import blocks_of
from jaxbeam.audio.stft import LOWEST_BIN, SHORTEST_FRAME, Framing, frame_length
from jaxbeam.field.microphones import Microphones

_FRAME = 0.01  # seconds, at least; in longer frames a room's echoes blend with the direct sound
_CROSSINGS = 12  # of the array in a frame, so that all microphones see the same stretch of sound


def framing_for(
    audio: Any, channels: int, rate: float, crossing: float, band: tuple[float, float]
) -> Framing:
    """Frames for an array that sound takes `crossing` seconds to pass, and for `band` in Hz."""
    low, high = band
    seconds = max(_FRAME, _CROSSINGS * crossing, 8 / (high - low), LOWEST_BIN / low if low else 0)
    frame = frame_length(rate, seconds)
    head = len(next(blocks_of(audio, channels, 8 * frame), ()))
    least = max(SHORTEST_FRAME, 2 * crossing * rate)
    if head < 2 * least:
        raise ValueError(
            f"{head} samples are too few to locate sources with this array; give at least "
            f"{math.ceil(2 * least)}, and check that its positions are in metres."
        )
    while 8 * frame > head and frame >= 2 * least:
        frame //= 2
    return Framing(frame)


def is_own_sound(power: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """Whether `bins` of `power` (F, ...) hold more than the window leaks into them from others.

    What leaks in has the phases of another frequency, and so of another direction.
    """
    apart = abs(bins[:, None] - np.arange(len(power)))
    leak = np.where(apart > 1, 4 / (4 * (np.maximum(apart, 2) - 0.5) ** 2 - 1) ** 2, 0.2 * apart)
    return power[bins] > leak.astype(power.dtype) @ power


class Survey(NamedTuple):
    """A band of F frequency bins, as heard by the L channels that are alive."""

    bins: np.ndarray  # (F,)
    frequency: np.ndarray  # (F,) in Hz: where the sound in each bin is, which for a tone matters
    is_own: np.ndarray  # (F,) see `is_own_sound`
    covariance: np.ndarray  # (F, L, L) of the channels times their gains; the mean diagonal is 1
    frames: int
    live: np.ndarray  # (L,) channel numbers
    gains: np.ndarray  # (L,)
    unit: float  # the mean square, in the audio, of a power of 1 in one bin


def survey(
    audio: Any, framing: Framing, mics: Microphones, rate: float, band: tuple[float, float]
) -> Survey:
    """Read the recording once, in constant memory. `band` is in Hz."""
    bins = framing.bins(rate, band)
    heard = covariance(audio, len(mics), framing, bins)
    channels = heard.power[bins].mean(axis=0)
    live = live_channels(channels, mics, "locating")
    typical = np.median(channels[live]) or channels.mean()
    # Omnis in the open all hear the same power, so any difference is their gains'.
    levels = channels[live] if mics.directivity is None else np.full(len(live), typical)
    gains = (levels**-0.5).astype(np.float32)
    total = (heard.matrices[:, live[:, None], live] * gains[:, None] * gains).astype(np.complex64)
    frequency = (bins + heard.offsets) * rate / framing.length
    is_own, unit = is_own_sound(heard.power.sum(axis=1), bins), typical * framing.bin_power
    return Survey(bins, frequency, is_own, total, heard.frames, live, gains, float(unit))
