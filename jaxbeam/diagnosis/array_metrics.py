"""The measures of `metrics` for many targets of one array, with each matrix made only once.

`weights` and `expected_error` would each compile and build K(mics, mics) anew for every target,
which is most of the time that a report takes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import cast, real_dtype, squared_magnitude
from jaxbeam.core.floors import decibels, floored
from jaxbeam.field.kernel import kernel_matrix
from jaxbeam.field.microphones import Microphones, PlaneWaves, Target, reaching
from jaxbeam.solve.estimators import Collocation, Estimator, MinimumNorm

_AREA = 4 * np.pi
_LOWEST = -100.0  # dB, that a report shows


class ArrayMetrics:
    """Scores in dB for a 3-D array at wavenumbers `k` (F,), with self-noise at -`snr` dB."""

    def __init__(self, mics: Microphones, k: np.ndarray, estimator: Estimator, snr: float) -> None:
        if type(estimator) not in (MinimumNorm, Collocation):
            raise ValueError(
                f"{type(estimator).__name__} belongs to one recording; an array by itself is "
                "judged with MinimumNorm or Collocation."
            )
        self.mics, self.k = reaching(mics, k.max(), exactly=True), k
        self._noise = 10 ** (-snr / 10)
        self._gram = matrix = self._heard(self.mics)
        self._basis = None if mics.directivity is None else estimator.basis(self.mics)
        if self._basis is self.mics:
            self._basis = None
        elif self._basis is not None:
            matrix = self._heard(self._basis)
        self._solver = np.asarray(_solver(estimator, matrix, k), complex)

    def beams(self, directions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The directivity index and white-noise gain (F, B) of the sharpest beams."""
        shared, diffuse, norm = self._powers(PlaneWaves(directions))
        look = squared_magnitude(shared)
        return _decibels(_AREA * look / floored(diffuse)), _decibels(look / floored(norm))

    def error(self, target: Microphones) -> np.ndarray:
        """The expected error (F, B) of a `target` whose patterns do not depend on frequency."""
        shared, diffuse, norm = self._powers(target)
        heard = diffuse + _AREA * self._noise * norm
        return _decibels(1 + (heard - 2 * shared.real) / _power(target))

    def least_error(self, target: Microphones, noise: float) -> np.ndarray:
        """The expected error (F, B) of the best weights of all, at another power of `noise`."""
        heard = self._heard(target)
        w = np.linalg.solve(self._gram + _AREA * noise * np.eye(len(self.mics)), heard)
        return _decibels(1 - np.sum(w.conj() * heard, axis=-2).real / _power(target))

    def _heard(self, target: Target) -> np.ndarray:
        return np.asarray(kernel_matrix(self.mics, target, self.k))

    def _powers(self, target: Target) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """wᴴK(m, t), wᴴK(m, m)w and wᴴw."""
        heard = self._heard(target)
        right = heard if self._basis is None else kernel_matrix(self._basis, target, self.k)
        w = self._solver @ np.asarray(right)
        shared, diffuse, norm = (np.sum(w.conj() * x, axis=-2) for x in (heard, self._gram @ w, w))
        return shared, diffuse.real, norm.real


@jax.jit
def _solver(estimator: Estimator, matrix: Array, k: Array) -> Array:
    """The matrices (F, N, N) that turn K(basis, target) into weights."""
    estimator, k = cast((estimator, k), real_dtype(matrix))
    identity = jnp.eye(matrix.shape[-1], dtype=matrix.dtype)
    return jax.lax.map(
        lambda one: estimator.solve(one[0], identity, one[1], 3, adjoint=True),
        (matrix, estimator.reg_at(k)),
    )


def _power(target: Microphones) -> np.ndarray:
    if target.directivity is None:
        return np.array(_AREA)
    return floored(squared_magnitude(np.asarray(target.directivity)).sum(-1))


def _decibels(power: np.ndarray) -> np.ndarray:
    return np.maximum(decibels(power), _LOWEST)
