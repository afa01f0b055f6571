"""Frames with earlier ones stacked on them, x̄, which WPE and WPD filter.

x̄ has D = M (lags + 1) entries, of which the present frame's come last. The stack is many times
the size of the spectra, so it is made for one frequency at a time, in real parts, and again for a
gradient.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax.linalg import triangular_solve

from jaxbeam.core.arrays import matmul
from jaxbeam.core.pytree import Pytree
from jaxbeam.model.hermitian import LOADING, factor, unpacked

STACK_LOADING = 3 * LOADING  # set on room7's other directions: less lets prediction take the talker
_UNHEARD = 1e-6  # the sums with no frame to learn from, which leave the fixed beam


class Stack(Pytree):
    """Of `spectra` (F, M, max(lags) + T), whose first frames are only there to be looked back on.

    Sums are taken over the `valid` frames (T,), which are 1; by default all. A lag that is not
    `used` (lags + 1,) is stacked as zeros, so one program serves for fewer lags too.
    """

    parts: Array  # (F, 2, M, max(lags) + T), real and imaginary
    valid: Array
    used: Array | None
    lags: tuple[int, ...]
    _static = ("lags",)

    def __init__(
        self,
        spectra: Array,
        lags: tuple[int, ...],
        valid: Array | None = None,
        used: Array | None = None,
    ) -> None:
        parts = jnp.stack([spectra.real, spectra.imag], axis=1)
        if valid is None:
            valid = jnp.ones(spectra.shape[-1] - max(lags, default=0), parts.dtype)
        self._set(parts=parts, valid=valid, used=used, lags=lags)

    @property
    def present(self) -> Array:
        """x (F, M, T)."""
        return jax.lax.complex(*self.parts[..., -len(self.valid) :].swapaxes(0, 1))

    def mean(self, values: Array) -> Array:
        """(..., 1), over the valid frames of (..., T)."""
        return jnp.sum(values * self.valid, -1, keepdims=True) / jnp.maximum(self.valid.sum(), 1)

    def sums(self, powers: Array) -> Array:
        """Σ_t x̄ x̄ᴴ / λ, packed (F, J, D, D), for each of the `powers` λ (F, J, T)."""

        def one(inputs: tuple[Array, Array]) -> Array:
            (real, imag), weights = self._stacked(inputs[0]), inputs[1][:, None]
            left, right = ((weights * part).reshape(-1, part.shape[1]) for part in (real, imag))
            sums = matmul(left, (real - imag).T) + matmul(right, (real + imag).T)
            return sums.reshape(-1, len(real), len(real))

        return jax.lax.map(jax.checkpoint(one), (self.parts, self.valid / powers))

    def against(self, targets: Array, powers: Array) -> Array:
        """Σ_t x̄ eᴴ / λ (F, D, N), for `targets` e (F, N, T) and `powers` λ (F, 1, T)."""

        def one(inputs: tuple[Array, Array]) -> Array:
            return matmul(jax.lax.complex(*self._stacked(inputs[0])), inputs[1].conj().T)

        return jax.lax.map(one, (self.parts, targets * self.valid / powers))

    def filtered(self, filters: Array) -> Array:
        """wᴴx̄ (F, J, T), for `filters` (F, J, D)."""

        def one(inputs: tuple[Array, Array]) -> Array:
            (real, imag), a, b = self._stacked(inputs[0]), inputs[1].real, inputs[1].imag
            both = matmul(jnp.concatenate([a, -b]), real) + matmul(jnp.concatenate([b, a]), imag)
            return jax.lax.complex(*jnp.split(both, 2))

        return jax.lax.map(jax.checkpoint(one), (self.parts, filters))

    def _stacked(self, parts: Array) -> Array:
        frames = len(self.valid)
        starts = [parts.shape[-1] - frames - lag for lag in (*self.lags, 0)]
        lagged = [parts[..., at : at + frames] for at in starts]
        if self.used is not None:
            lagged = [each * share for each, share in zip(lagged, self.used, strict=True)]
        return jnp.concatenate(lagged, axis=1)


class Factored(NamedTuple):
    """Of sums R = L Lᴴ, what is needed to solve for a present frame's response."""

    roots: Array  # (..., D, M), the last columns of L⁻ᴴ
    corner: Array  # (..., M, M), the last of L


def factored(sums: Array, channels: int, loading: float = STACK_LOADING) -> Factored:
    """Of packed `sums` (..., D, D), for spectra of about unit power."""
    size = sums.shape[-1]
    lower = factor(unpacked(sums + _UNHEARD * jnp.eye(size, dtype=sums.dtype)), loading)
    last = jnp.eye(size, channels, channels - size, lower.dtype)
    last = jnp.broadcast_to(last, (*lower.shape[:-1], channels))
    roots = triangular_solve(
        lower, last, left_side=True, lower=True, transpose_a=True, conjugate_a=True
    )
    return Factored(roots, lower[..., -channels:, -channels:])
