"""The cross-spectral matrices (CSM) of a recording, which every method that listens starts from."""

from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import blocks_of, refuse_overflow
from jaxbeam.audio.stft import Framing, ShortTimeTransform
from jaxbeam.core.arrays import diagonal, squared_magnitude
from jaxbeam.core.floors import floored

_MOST_ENTRIES = 2**27
_FARTHEST_OFFSET = 0.9  # bins; at 1, a phase that turns forward looks like one that turns back


class CSM(NamedTuple):
    """Means over the frames of a recording, at F of its bins, on the scale of `stft`."""

    matrices: np.ndarray  # (F, N, N) of s sᴴ
    frames: int
    power: np.ndarray  # (all bins, N) of |s|²
    offsets: np.ndarray  # (F,) in bins: where in each one its sound lies, which for a tone matters


class RunningCSM:
    """Sums up audio as it comes, in constant memory."""

    def __init__(self, channels: int, framing: Framing, bins: np.ndarray) -> None:
        if len(bins) * channels**2 > _MOST_ENTRIES:
            raise ValueError(
                f"{channels} microphones at {len(bins)} frequencies are too many to hold; check "
                "that positions are in metres, or use fewer channels or a narrower band."
            )
        self.framing, self.bins, self.block_size = framing, bins, framing.block_size(channels)
        self._transform = ShortTimeTransform(channels, framing, cut=True)
        self._total, self._frames = np.zeros((len(bins), channels, channels), complex), 0
        self._power = np.zeros((framing.length // 2 + 1, channels))
        self._advance = np.zeros(len(bins), complex)

    def push(self, block: np.ndarray) -> None:
        """Take the next samples (n, N)."""
        self._add(self._transform.push(block))

    def finish(self) -> CSM:
        """The means, once all samples are in."""
        self._add(self._transform.finish())
        refuse_overflow(self._power)
        # From frame to frame, a bin's own frequency turns the phase by this times its number.
        turn, frames = 2 * np.pi / self.framing.overlap, max(self._frames, 1)
        offsets = np.angle(self._advance * np.exp(-1j * turn * self.bins)) / turn
        offsets = np.clip(offsets, -_FARTHEST_OFFSET, _FARTHEST_OFFSET)
        self._total /= frames
        return CSM(self._total, frames, self._power / frames, offsets)

    def _add(self, spectra: np.ndarray) -> None:
        inside = spectra[self.bins]
        with np.errstate(over="ignore", invalid="ignore"):
            self._total += inside @ inside.conj().mT
            self._advance += np.vecdot(inside[..., 1:], inside[..., :-1]).sum(axis=1)
            self._power += squared_magnitude(spectra).sum(axis=-1)
        self._frames += spectra.shape[-1]


def measure_csm(audio: Any, channels: int, framing: Framing, bins: np.ndarray) -> CSM:
    """One pass over `audio`, (samples, N) or a `Recording`."""
    running = RunningCSM(channels, framing, bins)
    for block in blocks_of(audio, channels, running.block_size):
        running.push(block)
    return running.finish()


def mean_power(matrices: np.ndarray) -> np.ndarray:
    """Of the channels, (F,)."""
    return diagonal(matrices).mean(axis=-1)


def at_unit_power(matrices: np.ndarray) -> np.ndarray:
    """Each matrix over its `mean_power`. Silence stays zero."""
    return matrices / floored(mean_power(matrices))[..., None, None]


def coherence(matrices: np.ndarray) -> np.ndarray:
    """The matrices with each channel at unit power, so that gains do not show."""
    sizes = np.sqrt(floored(diagonal(matrices)))
    return matrices / sizes[:, None] / sizes[..., None]


def best_coherence(matrices: np.ndarray) -> np.ndarray:
    """Each channel's squared coherence (F, N) with the other that is most like it."""
    return (squared_magnitude(coherence(matrices)) - np.eye(matrices.shape[-1])).max(axis=2)
