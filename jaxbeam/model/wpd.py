"""The weighted power minimisation distortionless beamformer (WPD; Nakatani and Kinoshita).

Talker j is y_j = w_jᴴ x̄. It is Gaussian, with a power λ_j that changes over time and frequency,
and the rest of the field is steady. With R_j = Σ x̄ x̄ᴴ / λ_j and a_j the talker's early response,
the likeliest filter is w_j ∝ R_j⁻¹ a_j, so one solve predicts the late reverberation and cancels
the others. The a_j are learned by iterative projection (Ono; Scheibler and Ono; Ikeshita and
Nakatani).

Talkers may take turns. With a gate g_j(t) on each, the channels' covariance is one for each pair,
C_jk = Σ g_j g_k z zᴴ, and only those who speak at once need be fewer than the channels.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.floors import floored, unit_length
from jaxbeam.model.hermitian import dot, factor, log_determinant, solved, times
from jaxbeam.model.stacking import Stack, factored


class Extracted(NamedTuple):
    """J talkers, from M channels."""

    talkers: Array  # y (F, J, T)
    filters: Array  # w (F, J, D)
    sums: Any = 0  # the R_j that gave them, packed (F, J, D, D)


def wpd_step(
    stack: Stack, covariance: Array, beams: Array, filters: Array, powers: Array, earlier: Any = 0
) -> Extracted:
    """The talkers under better `filters`, given their `powers` λ (F, J, T).

    `covariance` (F, J, J, M, M) is of the channels z without their late reverberation. Each talker
    is passed as its fixed beam in `beams` (F, J, M) passes it. `earlier` sums are of other frames.
    """
    size, sums = beams.shape[-1], earlier + stack.sums(powers)
    roots = factored(sums, size).roots
    present = roots[..., -size:, :]
    inverses = times(present.conj()[..., None, :, :], present)
    filters = wpd_filters(roots, _projected(filters[..., -size:], inverses, covariance), beams)
    return Extracted(stack.filtered(filters), filters, sums)


def wpd_filters(roots: Array, responses: Array, beams: Array) -> Array:
    """R⁻¹a (F, J, D) from `Factored.roots`, `scaled_like` the `beams`."""
    present = roots[..., -responses.shape[-1] :, :]
    return scaled_like(beams, times(roots, times(present.conj().mT, responses)), responses)


def wpd_loss(stack: Stack, covariance: Array, found: Extracted, powers: Array) -> Array:
    """The negative log likelihood (F,) of a frame, but for a constant, at the best scale of each λ.

    It is Σ_j mean(log λ_j) + log mean(|y_j|² / λ_j), less log det(Wᴴ C W) for the change of scale.
    """
    scale = stack.mean(squared_magnitude(found.talkers) / powers)
    own = stack.mean(jnp.log(powers)) + jnp.log(scale)
    among = _among(found.filters[..., -covariance.shape[-1] :], covariance)
    return own.sum(axis=(1, 2)) - log_determinant(factor(among))


def scaled_like(beams: Array, filters: Array, responses: Array) -> Array:
    """`filters` (F, J, D), scaled to pass the early `responses` (F, J, M) as `beams` do."""
    gain = dot(responses, filters[..., -responses.shape[-1] :]).real
    return filters * (dot(responses, beams) / floored(gain))[..., None]


def _among(filters: Array, covariance: Array) -> Array:
    """The gated outputs' covariance, w_jᴴ C_jk w_k (F, J, J)."""
    return dot(filters[:, :, None], times(covariance, filters[:, None]))


def _projected(filters: Array, inverses: Array, covariance: Array) -> Array:
    """The early responses (F, J, M), after two turns of each talker's filter.

    A talker's response is what its output, and no other, explains of the channels. `inverses`
    (F, J, M, M) are the present frame's part of each R⁻¹.
    """
    count = filters.shape[1]
    own = jnp.moveaxis(jnp.diagonal(covariance, axis1=1, axis2=2), -1, 1)

    def update(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (filters, responses), j = state, turn % count
        heard = times(own, filters)
        scale = jax.lax.rsqrt(floored(dot(filters, heard).real))[..., None]
        heard, lower = heard * scale, factor(_among(filters * scale, covariance))
        chosen = jnp.broadcast_to(jnp.arange(count)[:, None] == j, (len(lower), count, 1))
        response = unit_length(jnp.sum(solved(lower, chosen.astype(lower.dtype)) * heard, axis=1))
        best = unit_length(times(inverses[:, j], response))
        return filters.at[:, j].set(best), responses.at[:, j].set(response)

    return jax.lax.fori_loop(0, 2 * count, update, (filters, filters))[1]
