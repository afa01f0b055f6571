"""How well microphones and an estimator explain signals, judged from the signals alone.

Either estimator is the mean of a Gaussian model s ~ CN(0, σ² A): A = K + λ|S| I for `MinimumNorm`,
and A = C Cᴴ + λI for `Collocation`. Both objectives need only a whitener W, with Wᴴ W = A⁻¹.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import cast, finite_array, matmul, real_dtype, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.core.pieces import in_pieces
from jaxbeam.field.hobson import kernel_size
from jaxbeam.field.microphones import Microphones, check_pair, checked_wavenumbers
from jaxbeam.model import whitening
from jaxbeam.solve.estimators import Collocation, Estimator, loaded
from jaxbeam.solve.weights import checked_estimator


def negative_log_likelihood(
    signals: Complex[ArrayLike, "*F N"] | Complex[ArrayLike, "*F N N"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    estimator: Estimator | None = None,
) -> Float[Array, "*F"]:
    r"""How unlikely the signals are under the estimator's Gaussian model, at their likeliest level.

    $$-\log p = N \log(\pi e \operatorname{tr}(A^{-1} R) / N) + \log \det A$$

    $R$ is the signals' covariance. $A$ is $K + \lambda |S| I$ for `MinimumNorm`, and $C C^H +
    \lambda I$ for `Collocation`.

    Args:
        signals: One snapshot $s$ (*F, N), or a covariance (*F, N, N), the mean of $s s^H$.
        mics: The array of N microphones.
        k: A scalar or (F,), in rad/m.
        estimator: By default `MinimumNorm()`.

    Returns:
        Nats per snapshot, (*F). Silence gives 0.
    """
    return _score(_likelihood, *_checked(signals, mics, k, estimator))


def leave_one_out_error(
    signals: Complex[ArrayLike, "*F N"] | Complex[ArrayLike, "*F N N"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    estimator: Estimator | None = None,
) -> Float[Array, "*F"]:
    r"""The error of estimating each microphone from the others alone.

    $$\sum_n |\hat s_n - s_n|^2 \Big/ \sum_n |s_n|^2$$

    The closed form costs one factorisation, not N.

    Args:
        signals: One snapshot $s$ (*F, N), or a covariance (*F, N, N), the mean of $s s^H$.
        mics: The array of N microphones.
        k: A scalar or (F,), in rad/m.
        estimator: By default `MinimumNorm()`.

    Returns:
        A ratio of powers, (*F): 0 is perfect, and 1 is no better than silence. Silence gives 0.
    """
    return _score(_leave_one_out, *_checked(signals, mics, k, estimator))


@jax.custom_jvp
def gaussian_loss(signals: Array, model: Array) -> Array:
    """`negative_log_likelihood` at one wavenumber, for any positive-definite A = `model` (N, N)."""
    return _whitened_loss(signals, whitening.whitener(model))


@gaussian_loss.defjvp
def _gaussian_loss_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> Any:
    """tr(P dA) + N (tr(P dR) - tr(P R P dA)) / tr(P R): far cheaper than through the factor."""
    (signals, model), (d_signals, d_model) = primals, tangents
    rows = whitening.whitener(model)
    precision, power = matmul(rows.conj().T, rows), _power(signals, rows)
    solved = matmul(precision, signals)
    if signals.ndim == 1:
        explained, d_power = solved[:, None] * solved.conj(), 2 * jnp.sum(solved.conj() * d_signals)
    else:
        explained, d_power = matmul(solved, precision), jnp.sum(precision.conj() * d_signals)
    share = len(model) / jnp.where(power == 0, 1, power)
    slope = jnp.sum((precision - share * explained).conj() * d_model) + share * d_power
    return _whitened_loss(signals, rows), jnp.where(power == 0, 0, slope.real)


def _checked(signals: Any, mics: Microphones, k: Any, estimator: Any) -> tuple[Any, ...]:
    check_pair(mics, mics)
    k, mics = checked_wavenumbers(k, mics)
    values = finite_array(signals, "signals", allow_complex=True)
    snapshot = (*jnp.shape(k), len(mics))
    if values.shape not in (snapshot, (*snapshot, len(mics))):
        raise ValueError(
            f"signals must be one snapshot of shape {snapshot} or a covariance of shape "
            f"{(*snapshot, len(mics))}, not {values.shape}; for frames, take "
            "covariance(spectra)."
        )
    return values, mics, k, checked_estimator(estimator)


@functools.partial(jax.jit, static_argnums=0)
def _score(
    score: Callable[..., Array], signals: Array, mics: Microphones, k: Array, estimator: Estimator
) -> Array:
    dtype = real_dtype(signals, mics, k)
    signals, mics, k, estimator = cast((signals + 0j, mics, k, estimator), dtype)
    basis, is_ridge = estimator.basis(mics), isinstance(estimator, Collocation)

    def prepare(_: None, k_max: Array) -> Callable[[Array, Array, Array], Array]:
        kernel = estimator.kernel(mics, basis, k_max, False)

        def at(k: Array, reg: Array, signals: Array) -> Array:
            matrix = kernel(k)
            if is_ridge:
                return score(signals, whitening.lower_inverse(_ridge_factor(matrix, reg)), matrix)
            model = loaded(matrix, reg, mics.dim)
            if score is _likelihood:
                return gaussian_loss(signals, model)
            return score(signals, whitening.whitener(model), None)

        return at

    return in_pieces(prepare, None, k, estimator.reg_at(k), signals, size=kernel_size(mics, basis))


def _ridge_factor(matrix: Array, reg: Array) -> Array:
    """The lower L with L Lᴴ = C Cᴴ + λI, by QR, which does not square the condition number."""
    limits = jnp.finfo(matrix.dtype)
    floor = floored((4 * limits.eps) ** 2 * jnp.sum(squared_magnitude(matrix)))
    load = jnp.sqrt(reg + jax.lax.stop_gradient(floor)) * jnp.eye(len(matrix), dtype=limits.dtype)
    return jnp.linalg.qr(jnp.concatenate([matrix.conj().T, load]), mode="r").conj().T


def _power(signals: Array, rows: Array | None = None) -> Array:
    """E‖rows s‖², from a snapshot or a covariance."""
    if signals.ndim == 1:
        return jnp.sum(squared_magnitude(signals if rows is None else matmul(rows, signals)))
    if rows is None:
        return jnp.trace(signals).real
    # A covariance holds nothing below its own rounding error, where this sum could go negative.
    rounding = jnp.finfo(rows.dtype).eps * _power(signals) * jnp.sum(squared_magnitude(rows))
    power = jnp.sum(matmul(rows, signals) * rows.conj()).real
    return jnp.maximum(power, rounding / len(rows))


def _whitened_loss(signals: Array, whitener: Array) -> Array:
    count, power = len(whitener), _power(signals, whitener)
    level = jnp.where(power == 0, 1, power) * (math.pi * math.e / count)
    loss = count * jnp.log(level) - jnp.sum(jnp.log(squared_magnitude(jnp.diag(whitener))))
    return jnp.where(power == 0, 0, loss)


def _likelihood(signals: Array, whitener: Array, _: Array | None) -> Array:
    return _whitened_loss(signals, whitener)


def _leave_one_out(signals: Array, whitener: Array, collocation: Array | None) -> Array:
    """s_n - ŝ_n = (P s)_n / P_nn, with P = A⁻¹."""
    rows = matmul(whitener.conj().T, whitener)
    if collocation is not None:
        # Microphone n takes its column c of C with it. By Sherman and Morrison, its row of
        # (A - c cᴴ)⁻¹ is proportional to (1 - cᴴPc) P_n + (Pc)_n (Pc)ᴴ.
        whitened = matmul(whitener, collocation)
        solved = matmul(whitened.conj().T, whitener)
        rest = 1 - jnp.sum(squared_magnitude(whitened), axis=0)
        rows = rest[:, None] * rows + jnp.diag(solved).conj()[:, None] * solved
    total = _power(signals)
    return _power(signals, rows / jnp.diag(rows).real[:, None]) / jnp.where(total > 0, total, 1)
