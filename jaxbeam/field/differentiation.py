"""Directivity as differentiation: what microphones hear in any differentiable field."""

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
    At k = 0 the result is the limit, which that effect makes infinite. In float32 its slopes are
    right to about 0.1 %.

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
    may_be_zero = bool(order) and (is_traced(k) or not np.all(k))
    if isinstance(field, jax.tree_util.Partial):
        signals = _compiled(field, mics, k, may_be_zero)
    else:
        # Traced anew each time, since a plain function may read values that have changed.
        signals = jax.jit(lambda mics, k: _receive(field, mics, k, may_be_zero))(mics, k)
    if not is_traced(signals) and not np.isfinite(signals).all():
        number = np.argwhere(~np.isfinite(signals))[0, -1]
        raise ValueError(
            f"The field or a derivative is not finite at microphone {number} (from 0); move it "
            "off the source, and take no norm of a vector that can be zero. Near a source, a "
            "directional microphone hears infinitely much at k = 0; leave that out."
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


def _receive(field: Field, mics: Microphones, k: Array, may_be_zero: bool) -> Array:
    dtype = real_dtype(mics, k)
    mics, k = cast((mics, k), dtype)
    directivity = directivity_of(mics)
    order = directivity.highest_degree(mics.dim)
    indices, table = multi_indices(mics.dim, order), harmonic_monomials(mics.dim, order)
    coefficients = directivity.expand(mics.positions, order)

    def at(k: Array) -> Array:
        """The signals, and the pressures there: (2, N)."""
        slopes = jax.vmap(lambda point: partial_derivatives(lambda r: field(r, k), point, indices))
        accents = jnp.stack([(1j / k) ** n if n else 1 + 0j for n in range(order + 1)])
        accented = slopes(directivity.centres(mics.positions)) * accents[np.sum(indices, axis=1)]
        signals = coefficients(k) * matmul(cast(accented, dtype), cast(table, dtype))
        return jnp.stack(jnp.broadcast_arrays(signals.sum(-1), accented[:, 0])).astype(
            signals.dtype
        )

    # One wavenumber at a time: nested derivatives take much memory.
    each = k.reshape(-1)
    signals = _with_limit(at, each) if may_be_zero else jax.lax.map(at, each)[:, 0]
    return signals.reshape(*k.shape, len(mics))


def _with_limit(at: Callable[[Array], Array], k: Array) -> Array:
    """The signals (F, N), carried on in a straight line to any k = 0 from two just above it."""
    is_zero = k == 0
    step = jnp.finfo(k.dtype).eps ** (1 / 3) * is_zero  # where curvature and rounding cost alike
    shape = jax.eval_shape(at, k[0])

    def if_needed(pair: tuple[Array, Array]) -> Array:
        return jax.lax.cond(pair[1], at, lambda _: jnp.zeros(shape.shape, shape.dtype), pair[0])

    pairs = jnp.append(k + step, k + 2 * step), jnp.append(jnp.ones_like(is_zero), is_zero)
    near, far = jnp.split(jax.lax.map(if_needed, pairs), 2)
    change = is_zero[:, None] * (near - far)[:, 0]
    # A term in 1 / k or worse loses half or more of itself from one to the other.
    has_pole = abs(change) > abs(near).sum(axis=1) / 4
    return jnp.where(has_pole, jnp.inf, near[:, 0] + change)


_compiled = jax.jit(_receive, static_argnums=3)
