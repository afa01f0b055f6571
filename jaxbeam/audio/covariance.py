"""The cross-spectral matrices of a recording, which every method that listens starts from."""

from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.stft import Framing, stft
from jaxbeam.core.arrays import squared_magnitude

_MOST_ENTRIES = 2**27


class Covariance(NamedTuple):
    """Means over the frames of a recording, at F of its bins, on the scale of `stft`."""

    matrices: np.ndarray  # (F, N, N) of s sᴴ
    frames: int
    power: np.ndarray  # (all bins, N) of |s|²
    offsets: np.ndarray  # (F,) in bins: where in each one its sound lies, which for a tone matters


def covariance(audio: Any, channels: int, framing: Framing, bins: np.ndarray) -> Covariance:
    """One pass over `audio`, (samples, N) or a `Recording`, in constant memory."""
    if len(bins) * channels**2 > _MOST_ENTRIES:
        raise ValueError(
            f"{channels} microphones at {len(bins)} frequencies are too many to hold; check that "
            "positions are in metres, or use fewer channels or a narrower band."
        )
    total, frames = np.zeros((len(bins), channels, channels), complex), 0
    power, advance = np.zeros((framing.length // 2 + 1, channels)), np.zeros(len(bins), complex)
    with np.errstate(over="ignore", invalid="ignore"):
        for spectra in stft(audio, channels, framing, cut=True):
            inside = spectra[bins]
            total += inside @ inside.conj().mT
            advance += np.vecdot(inside[..., 1:], inside[..., :-1]).sum(axis=1)
            power += squared_magnitude(spectra).sum(axis=-1)
            frames += spectra.shape[-1]
    if not np.isfinite(power).all():
        raise ValueError("The recording's power is not finite; scale it to about ±1.")
    # From frame to frame, a bin's own frequency turns the phase by 2π / overlap times its number.
    turn = 2 * np.pi / framing.overlap
    offsets = np.clip(np.angle(advance * np.exp(-1j * turn * bins)) / turn, -0.9, 0.9)
    total /= frames
    return Covariance(total, frames, power / frames, offsets)
