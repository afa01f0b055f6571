"""Weights for ears: magnitudes alone, above the frequency where phase is out of reach.

A head needs higher orders than most arrays have. Least squares gives up what it cannot match, which
dulls the treble; hearing does not follow the phase there, so the fit may choose it freely.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import ArrayLike, Complex, Float

from jaxbeam.core.arrays import cast, matmul, real_dtype, squared_magnitude
from jaxbeam.field.directivity import AtWavenumber
from jaxbeam.field.hobson import prepare_kernel
from jaxbeam.field.microphones import Microphones, PlaneWaves, check_pair, checked_wavenumbers
from jaxbeam.solve.adaptive import Adaptive
from jaxbeam.solve.estimators import Estimator
from jaxbeam.solve.weights import checked_estimator
from jaxbeam.special.sphere import quadrature, sphere_area

_OUT_OF_REACH = 0.1  # the least-squares error, over the ears' power
_LOWEST_LIMIT = 5.0  # rad/m, 270 Hz: measured ears are mostly noise in the deep bass
_TIMING_HEARD = 27.5  # rad/m, 1.5 kHz: up to here, hearing compares the phases at the two ears
_FADE = 1.5  # each change of goal is spread over this ratio of frequencies, lest the filters ring
_ROUNDS = 2  # more gain under 0.1 dB, since each frequency starts from the one before
_MOST_GAIN = 2.0  # more would only raise noise where the array is deaf
_LEAST_DEGREE = 53  # of the quadrature


def magnitude_weights(
    mics: Microphones,
    ears: Microphones,
    k: Float[ArrayLike, " F"],
    estimator: Estimator | None = None,
    *,
    above: ArrayLike | None = None,
) -> tuple[Complex[Array, "F N B"], Float[Array, ""]]:
    """`weights` up to a wavenumber, and past it those that minimise ∫ (|wᴴv| - |t|)² dθ.

    `k` rises in fine steps, as from `design_grid`: the phases go on from each to the next, which
    keeps the filters short. Up to 1.5 kHz only the phase that all ears share is free. A gain then
    restores each ear's diffuse-field power. Also returns the wavenumber `above`, by default the
    first at which least squares misses a tenth of the ears' power (infinite if it never does).
    """
    check_pair(mics, ears)
    k, mics, ears = checked_wavenumbers(k, mics, ears)
    return _magnitude_weights(mics, ears, k, checked_estimator(estimator), above)


@jax.jit
def _magnitude_weights(
    mics: Microphones, ears: Microphones, k: Array, estimator: Estimator, above: Array | None
) -> tuple[Array, Array]:
    dtype = real_dtype(mics, ears, k)
    mics, ears, k, estimator, above = cast((mics, ears, k, estimator, above), dtype)
    waves, strengths = _expected_waves(mics, estimator, dtype)
    basis, k_max = estimator.basis(mics), jax.lax.stop_gradient(k[-1])
    matrix = estimator.kernel(mics, basis, k_max, False)
    of_mics, of_basis, of_ears = (prepare_kernel(m, waves, k_max) for m in (mics, basis, ears))
    never = 2 * k_max

    def step(state: tuple[Array, ...], inputs: tuple[Array, Array]) -> tuple[tuple, Array]:
        (limit, heard_before, wanted_before), (k, reg) = state, inputs
        v, wanted, strength = of_mics(k), of_ears(k), strengths(k)
        spanning = v if basis is mics else of_basis(k)
        eye = jnp.eye(len(mics), dtype=v.dtype)
        inverse = estimator.solve(matrix(k), eye, reg, mics.dim, adjoint=True)

        def fit(goal: Array) -> tuple[Array, Array]:
            """The weights for a target that answers the waves with `goal`, and what they hear."""
            w = matmul(inverse, matmul(spanning, (strength * goal).conj().T))
            return w, matmul(w.conj().T, estimator.as_heard(v))

        def power(values: Array) -> Array:
            return matmul(squared_magnitude(values), strength) + jnp.finfo(dtype).tiny ** 0.5

        w, plain = fit(wanted)
        if above is None:
            is_lost = power(plain - wanted).sum() > _OUT_OF_REACH * power(wanted).sum()
            limit = jnp.minimum(limit, jnp.where(is_lost & (k > _LOWEST_LIMIT), k, never))
        # Each ear keeps its mean group delay. A trace of the plain fit gives a start after silence.
        advance = _phase(matmul(wanted * wanted_before.conj(), strength))
        heard, share = heard_before * advance[:, None] + 1e-6 * plain, _faded_in(k, limit)
        for _ in range(_ROUNDS):
            w, heard = fit(wanted + share * (_rephased(wanted, heard, k) - wanted))
        gain = jnp.minimum(jnp.sqrt(power(wanted) / power(heard)), _MOST_GAIN)
        return (limit, heard, wanted), w * (1 + share * (gain - 1))

    silence = jnp.zeros((len(ears), len(waves)), jnp.result_type(dtype, 1j))
    start = never if above is None else jnp.minimum(above, never), silence, silence
    (limit, *_), w = jax.lax.scan(jax.checkpoint(step), start, (k, estimator.reg_at(k)))
    return w, jnp.where(limit < never, limit, jnp.inf)


def _expected_waves(
    mics: Microphones, estimator: Estimator, dtype: Any
) -> tuple[PlaneWaves, AtWavenumber]:
    """Waves, and k -> their strengths (Q,), whose sum is the integral in the estimator's kernel."""
    # Several waves to a microphone, or the fit would match them and not the directions between.
    degree = max(_LEAST_DEGREE, 4 * math.isqrt(len(mics)), 4 * len(mics) * (mics.dim == 2))
    nodes, areas = cast(quadrature(mics.dim, degree), dtype)
    if not isinstance(estimator, Adaptive):
        return PlaneWaves(nodes), lambda k: areas

    def strengths(k: Array) -> Array:
        learned = sphere_area(mics.dim) * estimator.powers(k)
        return jnp.concatenate([estimator.diffuse(k) * areas, learned])

    return PlaneWaves(jnp.concatenate([nodes, estimator.directions])), strengths


def _rephased(wanted: Array, heard: Array, k: Array) -> Array:
    """The responses (B, Q) nearest to `heard` that a listener cannot tell from `wanted`."""
    together = wanted * _phase(jnp.sum(heard * wanted.conj(), axis=0))
    apart = wanted * _phase(heard * wanted.conj())
    return together + _faded_in(k, _TIMING_HEARD) * (apart - together)


def _phase(values: Array) -> Array:
    """values / |values|, and 0 at 0."""
    return values * jax.lax.rsqrt(squared_magnitude(values) + jnp.finfo(values.dtype).tiny ** 0.5)


def _faded_in(k: Array, start: Array | float) -> Array:
    return jnp.clip((k - start) / ((_FADE - 1) * start + 1e-6), 0, 1)
