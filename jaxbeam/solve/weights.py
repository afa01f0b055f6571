"""The solve: weights for any target, and estimates straight from signals."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import (
    as_complex,
    cast,
    finite_array,
    matmul,
    namespace,
    non_negative,
    real_dtype,
    squared_magnitude,
)
from jaxbeam.core.compiling import compiled, compiled_if_traced
from jaxbeam.core.cores import over_cores
from jaxbeam.core.pieces import in_pieces
from jaxbeam.field.hobson import are_concentric, kernel_size, with_shared_centre
from jaxbeam.field.microphones import Microphones, Target, check_pair, checked_wavenumbers
from jaxbeam.solve.estimators import Estimator, MinimumNorm


def checked_estimator(estimator: Estimator | None) -> Estimator:
    """The estimator, or the default one for None."""
    if estimator is None:
        return MinimumNorm()
    if not isinstance(estimator, Estimator):
        raise TypeError(
            f"The estimator must be an object such as MinimumNorm(1e-2) or Collocation(1e-3), "
            f"not {estimator!r}."
        )
    # An optimiser rebuilds it without the constructor's checks.
    non_negative(getattr(estimator.reg, "values", estimator.reg), "reg (λ)")
    return estimator


def checked_signals(signals: ArrayLike, mics: Microphones, k: Any) -> Any:
    """`signals` as an array (F, N) that matches the wavenumbers and the microphones."""
    values, expected = (
        finite_array(signals, "signals", allow_complex=True),
        (*jnp.shape(k), len(mics)),
    )
    if values.shape != expected:
        raise ValueError(
            f"signals must have shape {expected}, one value per wavenumber and microphone, not "
            f"{values.shape}; for several frames use vmap, or apply weights to them."
        )
    return values


def weights(
    mics: Microphones, target: Target, k: Float[ArrayLike, "*F"], estimator: Estimator | None = None
) -> Complex[Array, "*F N B"]:
    r"""Weights w such that wᴴs estimates what a target would hear, from the array's signals s.

    $$w = \big(K(m, m) + \lambda |S| I\big)^{-1} K(m, t)$$

    for `MinimumNorm`. Spectra have the time sign exp(-iωt).

    Args:
        mics: The array of N microphones.
        target: B virtual `Microphones`, `PlaneWaves` or `PointSources`. The last two give a
            density; `beam_weights` passes their sources at gain 1.
        k: Wavenumbers in rad/m, a scalar or (F,).
        estimator: By default `MinimumNorm()`.

    Returns:
        Complex weights (*F, N, B).

    Examples:
        >>> centre = jb.Microphones([[0, 0, 0]])
        >>> w = jb.weights(jb.load_array("uma16"), centre, jb.wavenumber(1000))
    """
    check_pair(mics, target)
    estimator = checked_estimator(estimator)
    k, mics, target = checked_wavenumbers(k, mics, target)
    basis = estimator.basis(mics)
    target, concentric = with_shared_centre(basis, target), are_concentric(basis, target)

    def solve(k: Any, reg: Any = estimator.reg) -> Array:
        return _weights(mics, target, k, estimator._replace(reg=reg), concentric)

    regs = [estimator.reg] if getattr(estimator.reg, "ndim", 0) else []
    entries = len(mics) * len(target)
    return over_cores(
        solve, (k, *regs), (mics, target, estimator), len(mics) ** 2 + entries, entries
    )


@compiled(4)
def _weights(
    mics: Microphones, target: Target, k: Array, estimator: Estimator, concentric: bool
) -> Array:
    mics, target, k, estimator = cast((mics, target, k, estimator), real_dtype(mics, target, k))
    basis = estimator.basis(mics)

    def prepare(piece: Target, k_max: Array) -> Callable[[Array, Array], Array]:
        matrix = estimator.kernel(mics, basis, k_max, False)
        right = estimator.kernel(basis, piece, k_max, concentric)
        return lambda k, reg: as_complex(estimator.solve(matrix(k), right(k), reg, mics.dim, True))

    return in_pieces(
        prepare,
        target,
        k,
        estimator.reg_at(k),
        size=kernel_size(basis, target, concentric),
        common=kernel_size(mics, basis),
    )


def kernel_coefficients(
    signals: Complex[ArrayLike, "*F N"],
    mics: Microphones,
    k: Float[ArrayLike, "*F"],
    estimator: Estimator,
) -> Complex[Array, "*F N"]:
    r"""The coefficients of the estimated field.

    $$p = \sum_n a_n K(\cdot, \text{basis}_n)$$

    With `Collocation` the basis is omnis, and these are the paper's
    $a = (C^H C + \lambda I)^{-1} C^H s$. With `MinimumNorm` it is the microphones themselves, and
    $a = (K + \lambda |S| I)^{-1} s$.

    Args:
        signals: The microphones' spectra s, (*F, N), with the time sign exp(-iωt).
        mics: The array of N microphones.
        k: Wavenumbers in rad/m, a scalar or (F,).
        estimator: `MinimumNorm` or `Collocation`, which sets the basis.

    Returns:
        The complex coefficients a, (*F, N).
    """
    check_pair(mics, mics)
    k, mics = checked_wavenumbers(k, mics)
    return _coefficients(checked_signals(signals, mics, k), mics, k, checked_estimator(estimator))


@compiled()
def _coefficients(signals: Array, mics: Microphones, k: Array, estimator: Estimator) -> Array:
    dtype = real_dtype(signals, mics, k)
    signals, mics, k, estimator = cast((signals + 0j, mics, k, estimator), dtype)
    basis = estimator.basis(mics)

    def prepare(_: None, k_max: Array) -> Callable[[Array, Array, Array], Array]:
        matrix = estimator.kernel(mics, basis, k_max, False)
        return lambda k, reg, s: estimator.solve(matrix(k), s[:, None], reg, mics.dim, False)[:, 0]

    return in_pieces(prepare, None, k, estimator.reg_at(k), signals, size=kernel_size(mics, basis))


def estimate(
    signals: Complex[ArrayLike, "*F N"],
    mics: Microphones,
    target: Target,
    k: Float[ArrayLike, "*F"],
    estimator: Estimator | None = None,
) -> Complex[Array, "*F B"]:
    r"""What a target would hear, without forming weights, so that large grids cost little.

    $$w^H s = K(t, \text{basis}) \, a$$

    Omnis give the field itself, directional microphones or one direction at many positions a
    directional field, and `PlaneWaves` at the origin the plane-wave spectrum.

    Args:
        signals: The microphones' spectra s, (*F, N), with the time sign exp(-iωt).
        mics: The array of N microphones.
        target: B virtual `Microphones` or `PlaneWaves`.
        k: Wavenumbers in rad/m, a scalar or (F,).
        estimator: By default `MinimumNorm()`.

    Returns:
        The target's spectra (*F, B), in the signals' unit.
    """
    check_pair(mics, target)
    estimator = checked_estimator(estimator)
    k, mics, target = checked_wavenumbers(k, mics, target)
    coefficients, basis = kernel_coefficients(signals, mics, k, estimator), estimator.basis(mics)
    concentric = are_concentric(basis, target)

    def synthesise(k: Any, coefficients: Any) -> Array:
        return _synthesise(coefficients, basis, target, k, estimator, concentric)

    pairs = len(mics) * len(target)
    return over_cores(
        synthesise, (k, coefficients), (basis, target, estimator), pairs // 8, len(target)
    )


@compiled(5)
def _synthesise(
    coefficients: Array,
    basis: Microphones,
    target: Target,
    k: Array,
    estimator: Estimator,
    concentric: bool,
) -> Array:
    dtype = real_dtype(coefficients, target)
    coefficients, basis, target, k, estimator = cast(
        (coefficients, basis, target, k, estimator), dtype
    )

    def prepare(piece: Target, k_max: Array) -> Callable[[Array, Array], Array]:
        kernel = estimator.kernel(basis, piece, k_max, concentric)

        def at(k: Array, a: Array) -> Array:
            # aᵀ conj(K) in real parts: XLA would fuse K into a product with one row, unvectorised.
            rows, matrix = jnp.stack([a.real, a.imag]), kernel(k)
            real = matmul(rows, matrix.real)
            if not jnp.iscomplexobj(matrix):
                return jax.lax.complex(*real)
            imag = matmul(rows, matrix.imag)
            return jax.lax.complex(real[0] + imag[1], real[1] - imag[0])

        return at

    return in_pieces(prepare, target, k, coefficients, size=kernel_size(basis, target, concentric))


@compiled_if_traced
def unit_gain(w: Array, heard: Array) -> Array:
    """The weights (*F, N, B) scaled so that each passes its own wave of `heard` at gain 1."""
    xp = namespace(w, heard)
    gain = xp.sum(w.conj() * heard, axis=-2, keepdims=True)
    # Where every microphone is deaf to the look direction, silence is the only finite answer.
    is_deaf = squared_magnitude(heard).sum(-2, keepdims=True) <= 1e-12
    is_deaf |= xp.abs(gain) <= xp.finfo(gain.dtype).tiny ** 0.5
    return w * ~is_deaf / xp.where(is_deaf, 1, gain.conj())
