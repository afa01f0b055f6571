"""A first pass over a recording: which frames, channels and frequencies can show directions."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.channels import are_dead
from jaxbeam.audio.spectra import blocks_of, short_time_spectra
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.microphones import Microphones

_FRAME = 0.01  # seconds, at least; in longer frames a room's echoes blend with the direct sound
_CROSSINGS = 12  # of the array in a frame, so that all microphones see the same stretch of sound
_SHORTEST_FRAME, _LONGEST_FRAME = 32, 2**15
_LOWEST_BIN = 2  # those below hold the channels' offsets
_MOST_ENTRIES = 2**27  # in the covariances


class Framing(NamedTuple):
    """How a recording is cut into frames."""

    audio: Any
    channels: int
    frame: int
    skip: int  # frames at the start

    def spectra(self) -> Iterator[np.ndarray]:
        """Batches (F, N, T) of `short_time_spectra`, less the frames that an abrupt end cuts.

        The cut is a click in all channels at once, which sounds like a source.
        """
        rest, skip = np.zeros((self.frame // 2 + 1, self.channels, 0), np.complex64), self.skip
        for batch in short_time_spectra(self.audio, self.channels, self.frame):
            rest = np.concatenate([rest, batch[..., skip:]], axis=-1, dtype=np.complex64)
            if rest.shape[-1] > 2:
                yield rest[..., :-2]
            rest, skip = rest[..., -2:], 0


def framing_for(
    audio: Any, channels: int, rate: float, crossing: float, band: tuple[float, float]
) -> Framing:
    """Frames for an array that sound takes `crossing` seconds to pass, and for `band` in Hz."""
    low, high = band
    seconds = max(_FRAME, _CROSSINGS * crossing, 8 / (high - low), _LOWEST_BIN / low if low else 0)
    frame = 2 ** math.ceil(math.log2(np.clip(seconds * rate, _SHORTEST_FRAME, _LONGEST_FRAME)))
    head = next(blocks_of(audio, channels, 8 * frame), np.zeros((0, channels)))
    least = max(_SHORTEST_FRAME, 2 * crossing * rate)
    if len(head) < 2 * least:
        raise ValueError(
            f"{len(head)} samples are too few to locate sources with this array; give at least "
            f"{math.ceil(2 * least)}, and check that its positions are in metres."
        )
    while 8 * frame > len(head) and frame >= 2 * least:
        frame //= 2
    start = np.square(head[:frame], dtype=float)
    return Framing(audio, channels, frame, int(start[:4].mean() > 1e-3 * start.mean()))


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


def survey(framing: Framing, mics: Microphones, rate: float, band: tuple[float, float]) -> Survey:
    """Read the recording once, in constant memory. `band` is in Hz."""
    step, count = rate / framing.frame, len(mics)
    first = max(math.ceil(band[0] / step), _LOWEST_BIN)
    bins = np.arange(first, min(math.floor(band[1] / step) + 1, framing.frame // 2))
    if not len(bins):
        raise ValueError(
            f"The band from {band[0]:g} to {band[1]:g} Hz holds none of this recording's "
            f"frequencies, {step:.3g} Hz apart from {_LOWEST_BIN * step:.0f} Hz up; widen it."
        )
    if len(bins) * count**2 > _MOST_ENTRIES:
        raise ValueError(
            f"{count} microphones at {len(bins)} frequencies are too many to hold; narrow the band "
            "(--band), or use fewer channels."
        )
    total, frames = np.zeros((len(bins), count, count), np.complex64), 0
    power, advance = np.zeros(framing.frame // 2 + 1), np.zeros(len(bins), complex)
    with np.errstate(over="ignore", invalid="ignore"):
        for spectra in framing.spectra():
            inside = spectra[first : first + len(bins)]
            total += inside @ inside.conj().mT
            advance += np.vecdot(inside[..., 1:], inside[..., :-1]).sum(axis=1)
            power += squared_magnitude(spectra).sum(axis=(1, 2))
            frames += spectra.shape[-1]
    channels = np.einsum("fnn->n", total).real.astype(float) / (frames * len(bins))
    live = _live_channels(channels, mics)
    typical = np.median(channels[live]) or channels.mean()
    # Omnis in the open all hear the same power, so any difference is their gains'.
    levels = channels[live] if mics.directivity is None else np.full(len(live), typical)
    gains = (levels**-0.5).astype(np.float32)
    total = total[:, live[:, None], live]
    total *= gains[:, None] / frames
    total *= gains
    # From frame to frame, a bin's own frequency turns the phase by π times its number.
    offsets = np.angle(advance * (-1.0) ** bins) / np.pi
    frequency = step * (bins + np.clip(offsets, -0.9, 0.9))
    is_own, unit = is_own_sound(power, bins), 2 * typical / framing.frame
    return Survey(bins, frequency, is_own, total, frames, live, gains, float(unit))


def _live_channels(power: np.ndarray, mics: Microphones) -> np.ndarray:
    if not np.isfinite(power).all():
        raise ValueError("The recording's power is not finite; scale it to about ±1.")
    if not power.any():
        raise ValueError("The recording is silent, so there is nothing to locate; check it.")
    is_coincident = not np.ptp(np.asarray(mics.positions), axis=0).any()
    if mics.directivity is not None and (is_coincident or len(mics) <= 4):
        return np.arange(len(mics))  # here silence means a source in a capsule's null
    live = np.flatnonzero(~are_dead(power))
    if len(live) < 2:
        raise ValueError(
            "Locating takes two or more channels with sound, but there is only one; check the "
            "recording."
        )
    return live
