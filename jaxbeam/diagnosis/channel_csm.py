"""What a recording's channels share, beside what sound could make them share."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.bins import SILENT
from jaxbeam.audio.csm import measure_csm
from jaxbeam.audio.stft import LOWEST_BIN, Framing
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.learn.manifold import BATCH, diffuse_coherence
from jaxbeam.model.covariance import CovarianceModel
from jaxbeam.model.hermitian import log_determinant, trace_of_product
from jaxbeam.special.sphere import normalised

Runner = Callable[[functools.partial[Any]], Any]
"""Calls what depends on the array alone, or recalls its result."""

_BINS, _TOP = 40, 0.45  # and the highest of them over the sample rate, below the converter's filter
# The noise of a healthy microphone, over the sound's power: a third of what the default λ allows.
HARMLESS = 3e-3


class ChannelCSM(NamedTuple):
    """L channels at F frequencies."""

    channels: np.ndarray  # (L,) their indices in the recording
    positions: np.ndarray  # (L, d)
    k: np.ndarray  # (F,)
    per_bin: float  # rad/m
    matrices: np.ndarray  # (F, L, L) the CSM, with a median diagonal near 1
    frames: int
    diffuse: np.ndarray  # (F, L, L) that of a diffuse field, with a mean diagonal of 1
    waves: np.ndarray | None  # (F, L, Q) the responses all around, on that scale; None for omnis

    def only(self, rows: np.ndarray) -> "ChannelCSM":
        """These of its channels."""
        return self.reordered(rows)._replace(
            positions=self.positions[rows],
            diffuse=self.diffuse[:, rows][:, :, rows],
            waves=None if self.waves is None else self.waves[:, rows],
        )

    def reordered(self, order: np.ndarray) -> "ChannelCSM":
        """With the channels `order` in the microphones' places."""
        matrices = self.matrices[:, order][:, :, order]
        return self._replace(channels=self.channels[order], matrices=matrices)

    def scaled(self, row: int, gain: float) -> "ChannelCSM":
        """With one channel times `gain`."""
        gains = np.where(np.arange(len(self.channels)) == row, gain, 1)
        return self._replace(matrices=self.matrices * gains * gains[:, None])

    def healthy(self) -> np.ndarray:
        """R (F, L, L) of the covariance model that knows no source, and expects no fault."""
        no_sources, powers = self.diffuse[..., :0], np.array([[HARMLESS, 1]])
        return CovarianceModel(no_sources, self.diffuse, powers).matrices()

    def misfit(self) -> float:
        """The negative log likelihood of a frame under `healthy`, at its likeliest level."""
        model = self.healthy()
        level = floored(trace_of_product(np.linalg.inv(model), self.matrices))
        return np.sum(model.shape[1] * np.log(level) + log_determinant(np.linalg.cholesky(model)))


def channel_csm(frames: np.ndarray, mics: Microphones, per_bin: float, run: Runner) -> ChannelCSM:
    """From `frames` (T, length, N), whose bins lie `per_bin` rad/m apart."""
    _, length, count = frames.shape
    # Dense in the bass, where the array has microphones to spare. They do not depend on the sound,
    # so that the array's responses can be cached.
    spread = np.geomspace(LOWEST_BIN + 4, _TOP * length + 4, _BINS) - 4
    bins, framing = np.unique(np.rint(spread).astype(int)), Framing(length, 1, 2)
    csm = measure_csm(frames.reshape(-1, count), count, framing, bins)
    power = np.quantile(csm.power, 0.5, axis=1, method="higher")
    is_own = power[bins] > np.maximum(framing.leakage(power, bins), SILENT * power.max())
    k, waves = per_bin * bins, None
    if mics.directivity is None and mics.dim == 3:
        diffuse = diffuse_coherence(mics, k[is_own])
    else:
        waves = run(functools.partial(_waves, mics, k))[is_own]
        diffuse = waves @ waves.conj().mT / waves.shape[-1]
    matrices = csm.matrices[is_own] / power[bins][is_own, None, None]
    positions = np.asarray(mics.positions, float)
    return ChannelCSM(
        np.arange(count), positions, k[is_own], per_bin, matrices, csm.frames, diffuse, waves
    )


def _waves(mics: Microphones, k: np.ndarray) -> np.ndarray:
    around = normalised(np.random.default_rng(0).normal(size=(BATCH, mics.dim)))
    mics = reaching(mics, float(k[-1]), exactly=True)
    waves = np.asarray(response(mics, k, np.concatenate([around, -around])))
    return waves / np.sqrt(floored(squared_magnitude(waves).mean(axis=(1, 2), keepdims=True)))
