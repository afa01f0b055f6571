r"""One band of one block: the filters under which the recording is most likely.

Talker j is y_j = w_jᴴ x̄, where x̄ stacks earlier frames on the present one. It is Gaussian, with
a power λ_j that changes over time and frequency, and the rest of the field is steady. The best
filter is w_j ∝ R_j⁻¹ a_j, with R_j = Σ x̄ x̄ᴴ / λ_j and a_j the talker's early response, so one
solve predicts the late reverberation and cancels the others (Nakatani and Kinoshita; Ikeshita and
Nakatani). All of it happens in channels in which the kernel is the identity, so that every
diagonal loading is a faint diffuse field, and the array's sharpest beam is the response itself.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax.linalg import triangular_solve

from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.separation import hermitian
from jaxbeam.separation.hermitian import dot, factor, solved, times, unpacked
from jaxbeam.separation.mixture import classify
from jaxbeam.separation.tones import with_tones

_LOADING = 3e-5  # of R's mean diagonal
_EMPTY = 1e-6  # R with no frame to learn from, which leaves the fixed beam
_FLOOR = 2e-3  # of λ, against its mean
_WIDE, _WIDE_SHARE = 8, 0.2  # bins on each side, and their weight in log λ
_FAINT = 3e-4  # each talker is taken to have been heard at this power, just as the model has it


class Memory(NamedTuple):
    """Sums over earlier blocks, at each of F bins."""

    weighted: Any  # (F, J + 1, D, D), packed: each talker's R, then that of the whole sound
    classes: Any  # (F, J + 1, M, M): of the mixture's classes


@functools.partial(jax.jit, static_argnames="lags")
def fit_band(
    spectra: Array,
    responses: Array,
    valid: Array,
    hint: Array,
    memory: Memory,
    steps: int,
    lags: tuple[int, ...],
) -> tuple[Array, Array, Memory]:
    """The talkers (F, J, T), the mixture's activity (J + 1, T), and `memory` with this block in it.

    `spectra` (F, M, max(lags) + T) begins with the frames before the block. `responses` (F, J, M)
    are to each talker's direct sound. Only `valid` frames (T,) are learned from.
    """
    size, frames = spectra.shape[1], len(valid)
    parts, present = jnp.stack([spectra.real, spectra.imag], axis=1), spectra[..., -frames:]
    beams = responses / (dot(responses, responses).real[..., None] + 1e-12)

    def stacked(bin_parts: Array) -> Array:
        starts = [spectra.shape[-1] - frames - lag for lag in (*lags, 0)]
        return jnp.concatenate([bin_parts[..., at : at + frames] for at in starts], axis=1)

    def sums(powers: Array) -> Array:
        def one(inputs: tuple[Array, Array]) -> Array:
            real, imag = stacked(inputs[0])
            return hermitian.weighted_sums(real, imag, inputs[1])

        return jax.lax.map(one, (parts, valid / powers))

    def outputs(filters: Array) -> Array:
        return jax.lax.map(lambda x: hermitian.filtered(x[0], *stacked(x[1])), (filters, parts))

    def mean(power: Array) -> Array:
        return jnp.sum(power * valid, axis=-1, keepdims=True) / (valid.sum() + 1) + 1e-12

    # At first, one power stands for all the talkers.
    power = squared_magnitude(present).mean(axis=1, keepdims=True)
    whole = memory.weighted[:, -1:] + sums(power + _FLOOR / 10 * mean(power))
    roots, corner = _inverse_roots(whole[:, 0], size)
    early = outputs(matmul(corner.conj(), roots.mT))

    # The mixture says whose each point is, which gives the first responses and beams.
    shares, activity, classes = classify(early, responses, valid, hint)
    classes += memory.classes
    covariance, own = classes.sum(axis=1), classes[:, :-1]
    faint = _FAINT * (jnp.trace(covariance.real, axis1=1, axis2=2)[:, None, None, None] + 1e-9)
    faint = faint * responses[..., None] * beams[..., None, :].conj()
    covariance, own = covariance + faint.sum(axis=1), own + faint
    steering = times(own, beams)
    spatial = solved(factor(1.001 * covariance[:, None] - own, 1e-5), steering[..., None])[..., 0]
    spatial = _at_direct_level(spatial, steering, beams)
    talkers = jnp.sum(spatial.conj()[..., None] * early[:, None], axis=2)
    talkers = talkers * jnp.sqrt(shares[:, :-1] + 0.01)

    def step(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        talkers, spatial, _weighted = state
        power = squared_magnitude(talkers)
        weighted = memory.weighted[:, :-1] + sums(_powers(power, mean(power)))
        roots = _inverse_roots(weighted, size)[0]
        corner = roots[..., -size:, :]
        inverses = times(corner.conj()[..., None, :, :], corner)
        spatial, steering = _project(spatial, inverses, covariance, beams)
        filters = times(roots, times(corner.conj().mT, steering))
        return outputs(_at_direct_level(filters, steering, beams)), spatial, weighted

    start = talkers, spatial, memory.weighted[:, :-1]
    talkers, _, weighted = jax.lax.fori_loop(0, steps, step, start)
    talkers = with_tones(talkers, present, responses)
    return talkers, activity, Memory(jnp.concatenate([weighted, whole], axis=1), classes)


def _inverse_roots(weighted: Array, size: int) -> tuple[Array, Array]:
    """With R = L Lᴴ: the last `size` columns of L⁻ᴴ, and the corner of L that belongs to them."""
    total = weighted.shape[-1]
    lower = factor(unpacked(weighted + _EMPTY * jnp.eye(total, dtype=weighted.dtype)), _LOADING)
    last = jnp.eye(total, size, size - total, lower.dtype)
    last = jnp.broadcast_to(last, (*lower.shape[:-1], size))
    roots = triangular_solve(
        lower, last, left_side=True, lower=True, transpose_a=True, conjugate_a=True
    )
    return roots, lower[..., -size:, -size:]


def _powers(power: Array, mean: Array) -> Array:
    """λ (F, J, T): each talker's `power`, steadied by its neighbours in frequency."""
    distance = abs(np.arange(len(power))[:, None] - np.arange(len(power)))

    def smoothed(values: Array, weights: np.ndarray) -> Array:
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(values.dtype)
        return matmul(weights, values.reshape(len(values), -1)).reshape(values.shape)

    near = smoothed(power, np.maximum(2 - distance, 0))
    wide = smoothed(power / mean, distance <= _WIDE) * mean
    floor = _FLOOR * (mean + 0.1 * mean.mean(axis=1, keepdims=True))  # for a silent one, too
    return near ** (1 - _WIDE_SHARE) * wide**_WIDE_SHARE + floor


def _project(
    spatial: Array, inverses: Array, covariance: Array, beams: Array
) -> tuple[Array, Array]:
    """Iterative projection (Ono; Scheibler and Ono): new filters, and the responses, (F, J, M).

    A talker's response is what its output, and no other, explains of the channels.
    """
    count = spatial.shape[1]

    def update(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        spatial, steering = state
        j = turn % count
        heard = times(covariance[:, None], spatial)
        scale = jax.lax.rsqrt(dot(spatial, heard).real + 1e-20)[..., None]
        heard, unit = heard * scale, spatial * scale
        lower = factor(dot(unit[:, :, None], heard[:, None]), 1e-5)
        chosen = jnp.broadcast_to(jnp.arange(count)[:, None] == j, (len(lower), count, 1))
        response = jnp.sum(solved(lower, chosen.astype(lower.dtype)) * heard, axis=1)
        response *= jax.lax.rsqrt(dot(response, response).real + 1e-30)[:, None]
        best = times(inverses[:, j], response)
        best *= jax.lax.rsqrt(dot(best, best).real + 1e-30)[:, None]
        return spatial.at[:, j].set(best), steering.at[:, j].set(response)

    return jax.lax.fori_loop(0, 2 * count, update, (spatial, spatial))


def _at_direct_level(filters: Array, steering: Array, beams: Array) -> Array:
    """Scaled to pass a talker as the fixed beam does: its direct sound whole, and few echoes."""
    gain = dot(steering, filters[..., -steering.shape[-1] :]).real
    return filters * (dot(steering, beams) / (gain + 1e-30))[..., None]
