"""Directivity as differentiation: what microphones hear in any differentiable field."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import cast, is_traced, matmul, real_dtype
from jaxbeam.field.microphones import Microphones, check_pair, checked_wavenumbers, directivity_of
from jaxbeam.special.polynomials import (
    HIGHEST_DERIVATIVE,
    harmonic_monomials,
    multi_indices,
    partial_derivatives,
)

Field = Callable[[Array, Array], Any]


def receive(field: Field, mics: Microphones, k: Float[ArrayLike, "*F"]) -> Complex[Array, "*F N"]:
    r"""What microphones hear in any field, with each pattern applied as a derivative by autodiff.

    $$s_n = \sum_{\nu\mu} (-ik)^{-\nu} c_{n\nu\mu} \, y_{\nu\mu}(D) \, p(r_n)$$

    No far field is assumed, so directional microphones near a source show their proximity effect.

    Args:
        field: A JAX function `field(point, k)` that gives the pressure at one point (d,) for one
            wavenumber, with the time sign exp(-iωt): `plane_wave_field`, `point_source_field` or
            your own.
        mics: N microphones, with patterns up to order 8.
        k: A scalar or (F,), in rad/m.

    Returns:
        The signals (F, N), or (N,) for a scalar `k`.
    """
    check_pair(mics, mics)
    _check_field(field)
    (k,) = checked_wavenumbers(k)
    order = directivity_of(mics).highest_degree(mics.dim)
    if order > HIGHEST_DERIVATIVE:
        raise ValueError(
            f"These directivities have order {order}, and autodiff reaches {HIGHEST_DERIVATIVE}; "
            "for a baffle or a measured device, sum plane waves with response(mics, k, directions)."
        )
    if order and not is_traced(k) and not np.all(k):
        raise ValueError("A directional microphone divides a derivative by k; leave out k = 0.")
    if isinstance(field, jax.tree_util.Partial):
        signals = _compiled(field, mics, k)
    else:
        # Traced anew each time, since a plain function may read values that have changed.
        signals = jax.jit(functools.partial(_receive, field))(mics, k)
    if not is_traced(signals) and not np.isfinite(signals).all():
        number = np.argwhere(~np.isfinite(signals))[0, -1]
        raise ValueError(
            f"The field or a derivative is not finite at microphone {number} (from 0); move it "
            "off the source, and take no norm of a vector that can be zero."
        )
    return signals


def _check_field(field: Any) -> None:
    try:
        inspect.signature(field).bind("point", "k")
    except TypeError:
        raise ValueError(
            "field must be a function of (point, k); wrap a function f of position alone as "
            "lambda point, k: f(point)."
        ) from None


def _receive(field: Field, mics: Microphones, k: Array) -> Array:
    dtype = real_dtype(mics, k)
    mics, k = cast((mics, k), dtype)
    directivity = directivity_of(mics)
    order = directivity.highest_degree(mics.dim)
    indices, table = multi_indices(mics.dim, order), harmonic_monomials(mics.dim, order)
    coefficients = directivity.expand(mics.positions, order)

    def at(k: Array) -> Array:
        slopes = jax.vmap(lambda point: partial_derivatives(lambda r: field(r, k), point, indices))
        accents = jnp.stack([(1j / k) ** n if n else 1 + 0j for n in range(order + 1)])
        accented = slopes(directivity.centres(mics.positions)) * accents[np.sum(indices, axis=1)]
        return jnp.sum(coefficients(k) * matmul(cast(accented, dtype), cast(table, dtype)), axis=-1)

    # One wavenumber at a time: nested derivatives take much memory.
    return jax.lax.map(at, k) if k.ndim else at(k)


_compiled = jax.jit(_receive)
