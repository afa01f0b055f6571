"""Beams that need no geometry: only the covariances of what is wanted and of the rest."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex

from jaxbeam.core.arrays import (
    cast,
    diagonal,
    matmul,
    real_dtype,
    squared_magnitude,
    whole_number,
)
from jaxbeam.core.floors import floored
from jaxbeam.model.definite import (
    checked_covariance,
    checked_loading,
    loaded,
    loaded_noise,
    semidefinite,
    size_of,
)
from jaxbeam.model.hermitian import LOADING
from jaxbeam.model.whitening import lower_inverse, transformed
from jaxbeam.solve.cholesky import solve_each

_SQUARINGS = 14  # which tell the two largest eigenvalues apart if they differ by 0.1 %


def souden_weights(
    signal: Complex[ArrayLike, "*F N N"],
    noise: Complex[ArrayLike, "*F N N"],
    *,
    reference: int = 0,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N 1"]:
    r"""MVDR from two covariances, with no steering vector (Souden, Benesty and Affes).

    $$w = R_n^{-1} R_s \, e \,/\, \operatorname{tr}(R_n^{-1} R_s)$$

    Args:
        signal: $R_s$ (*F, N, N), from `covariance`.
        noise: $R_n$, of all that is not wanted. Negative eigenvalues of either count as 0.
        reference: The channel $e$, from 0, whose share of the signal the beam gives.
        loading: The share of $R_n$'s mean diagonal that is added to its diagonal: a number or (F,),
            by default 1e-5.

    Returns:
        Weights (*F, N, 1) for `apply_weights`. They are zero where there is no signal.

    Example:
        ```python
        signal, noise = jb.covariance(spectra, mask), jb.covariance(spectra, 1 - mask)
        talker = jb.apply_weights(spectra, jb.souden_weights(signal, noise))
        ```
    """
    return _souden(*_checked(signal, noise, loading, reference))


def wiener_weights(
    signal: Complex[ArrayLike, "*F N N"],
    noise: Complex[ArrayLike, "*F N N"],
    *,
    reference: int = 0,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N 1"]:
    r"""The multichannel Wiener filter (MWF): the least mean squared error, with some distortion.

    $$w = (R_s + R_n)^{-1} R_s \, e$$

    Unlike for the other beams, the two levels matter. Pass $\mu R_n$ as the noise to trade
    distortion for less noise (SDW-MWF).

    Args:
        signal: $R_s$ (*F, N, N), from `covariance`.
        noise: $R_n$, of all that is not wanted. Negative eigenvalues of either count as 0.
        reference: The channel $e$, from 0, whose share of the signal is estimated.
        loading: The share of the sum's mean diagonal that is added to its diagonal: a number or
            (F,), by default 1e-5.

    Returns:
        Weights (*F, N, 1) for `apply_weights`.
    """
    return _wiener(*_checked(signal, noise, loading, reference))


def gev_weights(
    signal: Complex[ArrayLike, "*F N N"],
    noise: Complex[ArrayLike, "*F N N"],
    *,
    reference: int = 0,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N 1"]:
    r"""The generalised eigenvalue beam (GEV), which has the highest SNR (Warsitz and Haeb-Umbach).

    $$R_s w = \lambda_\text{max} R_n w, \qquad \lVert R_n w \rVert = \sqrt{N} \; w^H R_n w$$

    The second is their blind analytic normalisation: the signal has the channels' mean level.

    Args:
        signal: $R_s$ (*F, N, N), from `covariance`; it may hold the noise too.
        noise: $R_n$, of all that is not wanted. Negative eigenvalues of either count as 0.
        reference: The channel, from 0, whose phase the signal keeps.
        loading: The share of $R_n$'s mean diagonal that is added to its diagonal: a number or (F,),
            by default 1e-5.

    Returns:
        Weights (*F, N, 1) for `apply_weights`. They are zero where there is no signal.
    """
    return _gev(*_checked(signal, noise, loading, reference))


def rtf(
    signal: Complex[ArrayLike, "*F N N"],
    noise: Complex[ArrayLike, "*F N N"],
    *,
    reference: int = 0,
    loading: ArrayLike | None = None,
) -> Complex[Array, "*F N 1"]:
    r"""A source's relative transfer function (RTF), by covariance whitening.

    $$v = R_n w \,/\, (e^H R_n w), \qquad R_s w = \lambda_\text{max} R_n w$$

    Args:
        signal: $R_s$ (*F, N, N), from `covariance`; it may hold the noise too.
        noise: $R_n$, of all else. Negative eigenvalues of either count as 0.
        reference: The channel $e$, from 0, at which the RTF is 1.
        loading: The share of $R_n$'s mean diagonal that is added to its diagonal: a number or (F,),
            by default 1e-5.

    Returns:
        A steering vector (*F, N, 1) for `rtf_weights` or `wpd`. It is zero where the reference
        hears no signal.
    """
    return _rtf(*_checked(signal, noise, loading, reference))


def _checked(signal: Any, noise: Any, loading: Any, reference: Any) -> tuple[Any, ...]:
    signal = checked_covariance(signal, "signal")
    noise, count = checked_covariance(noise, "noise", signal.shape), signal.shape[-1]
    if whole_number(reference, "reference") >= count:
        raise ValueError(
            f"reference counts the {count} channels from 0, so it cannot be {reference}; "
            f"use 0 to {count - 1}."
        )
    matrices = cast((signal + 0j, noise + 0j), real_dtype(signal, noise))
    return *matrices, checked_loading(loading, noise, LOADING), int(reference)


_compiled = functools.partial(jax.jit, static_argnums=3)


@_compiled
def _souden(signal: Array, noise: Array, loading: Array, reference: int) -> Array:
    ratio = solve_each(loaded_noise(noise, loading), semidefinite(signal / size_of(signal)))
    return _over(ratio[..., reference, None], diagonal(ratio).sum(axis=-1))


@_compiled
def _wiener(signal: Array, noise: Array, loading: Array, reference: int) -> Array:
    unit = size_of(jnp.concatenate([signal, noise], axis=-1))
    signal, noise = semidefinite(signal / unit), semidefinite(noise / unit)
    return solve_each(loaded(signal + noise, loading), signal[..., reference, None])


@_compiled
def _gev(signal: Array, noise: Array, loading: Array, reference: int) -> Array:
    w, heard = _principal(signal, noise, loading, reference)
    level = jnp.sqrt(floored(squared_magnitude(heard).mean(axis=(-2, -1))))
    return _over(w, jnp.sum(w.conj() * heard, axis=(-2, -1)).real / level)


@_compiled
def _rtf(signal: Array, noise: Array, loading: Array, reference: int) -> Array:
    heard = _principal(signal, noise, loading, reference)[1]
    return _over(heard, heard[..., reference, 0].real)


def _principal(signal: Array, noise: Array, loading: Array, reference: int) -> tuple[Array, Array]:
    """The principal generalised eigenvector w and R_n w, which is real at the `reference`.

    Squaring again and again leaves the projection on it. Unlike `eigh`, that has a finite
    derivative at equal eigenvalues, and no phase to choose.
    """
    lower = jnp.linalg.cholesky(loaded_noise(noise, loading))
    rows = lower_inverse(lower)
    white = transformed(rows, signal / size_of(signal))
    white = semidefinite(white / size_of(white))

    def square(_: int, power: Array) -> Array:
        power = matmul(power, power.conj().mT)
        return _over(power, diagonal(power).sum(axis=-1))

    projection = jax.lax.fori_loop(0, _SQUARINGS, square, white)
    vector = matmul(projection, lower[..., reference, :, None].conj())
    vector /= size_of(vector)
    return matmul(rows.conj().mT, vector), matmul(lower, vector)


def _over(matrices: Array, divisors: Array) -> Array:
    """Each over its divisor, of about unit size. Zeros stay zeros, with a finite gradient."""
    is_zero = divisors < jnp.finfo(divisors.dtype).eps ** 2
    return matrices / jnp.where(is_zero, 1, divisors)[..., None, None]
