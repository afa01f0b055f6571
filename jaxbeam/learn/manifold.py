"""The array manifold: what the kernel gives a fit, in batches that each compile once."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxbeam.core.arrays import cast
from jaxbeam.field.kernel import kernel_matrix, response
from jaxbeam.field.microphones import Microphones, reaching
from jaxbeam.special.sphere import sphere_area

PROBES, BATCH = 32, 256  # directions in a small and in a large batch


class ArrayManifold:
    """An array's responses up to the wavenumber `k_max`, about its own centre, in float32.

    There its phases are small enough for float32, and its covariances are the same. The kernel is
    called for so many `bins` at a time.
    """

    def __init__(self, mics: Microphones, k_max: float, bins: int) -> None:
        self.mics = cast(reaching(_centred(mics), k_max, exactly=True), np.dtype(np.float32))
        self.positions, self._bins = np.asarray(self.mics.positions, float), bins
        self.are_omnis = mics.directivity is None

    def responses(self, k: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """v (F, N, Q), for any number of directions."""
        size = BATCH if len(directions) >= BATCH else PROBES
        shape = math.ceil(len(directions) / size), size, self.mics.dim
        parts = [
            self._in_batches(lambda k, part=part: response(self.mics, k, part), k)  # type: ignore[misc]
            for part in np.resize(directions.astype(np.float32), shape)
        ]
        none = np.zeros((len(k), len(self.mics), 0), np.complex64)
        return np.concatenate([none, *parts], axis=-1)[..., : len(directions)]

    def coherence(self, k: np.ndarray) -> np.ndarray:
        """K (F, N, N)."""
        return self._in_batches(lambda k: diffuse_coherence(self.mics, k), k).astype(np.complex64)

    def _in_batches(self, function: Callable[[np.ndarray], Any], k: np.ndarray) -> np.ndarray:
        batches = np.resize(k.astype(np.float32), (math.ceil(len(k) / self._bins), self._bins))
        return np.concatenate([function(batch) for batch in batches])[: len(k)]


def diffuse_coherence(mics: Microphones, k: np.ndarray) -> np.ndarray:
    """K(mics, mics) / |S| (F, N, N): the covariance in a diffuse field of unit power."""
    if mics.directivity is None and mics.dim == 3:
        # The kernel of omnis is a sinc, and compiling it would take longer than a channel check.
        positions = np.asarray(mics.positions, float)
        distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
        return np.sinc(k[:, None, None] * distances / np.pi) + 0j
    return np.asarray(kernel_matrix(mics, mics, k)) / sphere_area(mics.dim)


def _centred(mics: Microphones) -> Microphones:
    if getattr(mics.directivity, "centre", None) is None:
        return mics._replace(positions=mics.positions - mics.positions.mean(axis=0))
    centre = mics.directivity.centre
    directivity = mics.directivity._replace(centre=0 * centre)
    return mics._replace(positions=mics.positions - centre, directivity=directivity)
