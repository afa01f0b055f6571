"""What a recording's channels share, beside what sound could make them share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.stft import LOWEST_BIN, Framing
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.special.sphere import normalised

Runner = Callable[[functools.partial[Any]], Any]
"""Calls what depends on the array alone, or recalls its result."""

_BINS = 40
_WAVES = 512
_FAINTEST = 1e-7  # of the loudest bin


class Hearing(NamedTuple):
    """L channels at F frequencies."""

    channels: np.ndarray  # (L,) their indices in the recording
    positions: np.ndarray  # (L, d)
    k: np.ndarray  # (F,)
    per_bin: float  # rad/m
    heard: np.ndarray  # (F, L, L) the covariance, with a median diagonal near 1
    frames: int
    diffuse: np.ndarray  # (F, L, L) the covariance in a diffuse field, with a mean diagonal of 1
    waves: np.ndarray | None  # (F, L, Q) the responses all around, on that scale; None for omnis

    def only(self, rows: np.ndarray) -> "Hearing":
        """These of its channels."""
        return self._replace(
            channels=self.channels[rows],
            positions=self.positions[rows],
            heard=self.heard[:, rows][:, :, rows],
            diffuse=self.diffuse[:, rows][:, :, rows],
            waves=None if self.waves is None else self.waves[:, rows],
        )

    def scaled(self, row: int, gain: float) -> "Hearing":
        """With one channel times `gain`."""
        gains = np.where(np.arange(len(self.channels)) == row, gain, 1)
        return self._replace(heard=self.heard * gains * gains[:, None])

    def reordered(self, order: np.ndarray) -> "Hearing":
        """With the channels `order` in the microphones' places."""
        return self._replace(channels=self.channels[order], heard=self.heard[:, order][:, :, order])


def diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("...nn->...n", matrices).real


def coherence(matrices: np.ndarray) -> np.ndarray:
    """Covariances (F, L, L) scaled to a diagonal of 1."""
    sizes = np.sqrt(diagonal(matrices) + 1e-12)
    return matrices / sizes[:, None] / sizes[..., None]


def hear(frames: np.ndarray, mics: Microphones, per_bin: float, run: Runner) -> Hearing:
    """From `frames` (T, length, N), whose bins lie `per_bin` rad/m apart."""
    count, length = frames.shape[2], frames.shape[1]
    # Dense in the bass, where the array has microphones to spare.
    spread = np.geomspace(LOWEST_BIN + 4, 0.45 * length + 4, _BINS) - 4
    bins = np.unique(np.rint(spread).astype(int))
    found = measure_csm(frames.reshape(-1, count), count, Framing(length, 1, 2), bins)
    power = np.quantile(found.power, 0.5, axis=1, method="higher")
    # What the window leaks into a bin has the phases of another frequency.
    apart = abs(bins[:, None] - np.arange(len(power))) - 0.5
    leak = np.where(apart > 1, 4 / (np.pi * apart * (apart**2 - 1)) ** 2, 0.25 * (apart > 0))
    is_own = power[bins] > np.maximum(np.max(leak * power, axis=1), _FAINTEST * power.max())
    k, positions = per_bin * bins, np.asarray(mics.positions, float)
    if mics.directivity is None and mics.dim == 3:
        # The kernel of omnis is a sinc, and compiling it would take longer than the whole check.
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        diffuse, waves = np.sinc(k[is_own, None, None] * distances / np.pi), None
    else:
        waves = run(functools.partial(_waves, mics, k))[is_own]
        diffuse = waves @ waves.conj().mT / _WAVES
    heard = found.matrices[is_own] / power[bins][is_own, None, None]
    return Hearing(
        np.arange(count), positions, k[is_own], per_bin, heard, found.frames, diffuse, waves
    )


def _waves(mics: Microphones, k: np.ndarray) -> np.ndarray:
    around = normalised(np.random.default_rng(0).normal(size=(_WAVES // 2, mics.dim)))
    mics = reaching(mics, float(k[-1]), exactly=True)
    waves = np.asarray(response(mics, k, np.concatenate([around, -around])))
    return waves / np.sqrt(squared_magnitude(waves).mean(axis=(1, 2), keepdims=True) + 1e-30)
