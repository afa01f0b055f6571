"""The talkers in one band of one block: WPE, then the cACGMM for a start, then steps of WPD.

All of it happens in channels in which a diffuse field is white, so that every diagonal loading is a
faint diffuse field, and the array's sharpest beam is the response itself.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import diagonal, matmul, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.model.cacgmm import Directions, Mixture, cacgmm_step, unit_products
from jaxbeam.model.hermitian import dot, factor, outer, solved, times
from jaxbeam.model.stacking import Stack
from jaxbeam.model.wpd import Extracted, scaled_like, wpd_step
from jaxbeam.model.wpe import wpe_step
from jaxbeam.separation.tones import with_tones

# Set on room7, at other directions than the eight scenes', and on simulated rooms.
_AROUND = 0.2  # diffuse power expected around a talker's direct sound; with less, the rest takes it
_MIXTURE_STEPS = 8  # of EM
_FAINT = 3e-4  # of all the sound: each talker is taken to have been heard so, as the kernel has it
_LEAST_MASK = 0.01  # in the first powers, so that a point given to another can come back
_WIDE, _WIDE_SHARE = 8, 0.2  # bins on each side, and their weight in log λ
_QUIETEST, _SILENT_TALKER = 2e-3, 0.1  # λ over its mean; and what the others add to that mean


class Memory(NamedTuple):
    """Sums over earlier blocks, at each of F bins."""

    wpe: Any  # (F, 1, D, D)
    wpd: Any  # (F, J, D, D)
    classes: Any  # (F, J + 1, M, M): Σ mask z zᴴ, of each talker and then of the diffuse rest


@functools.partial(jax.jit, static_argnames="lags")
def separate_band(
    spectra: Array,
    valid: Array,
    responses: Array,
    activity: Array,
    memory: Memory,
    steps: int,
    lags: tuple[int, ...],
) -> tuple[Array, Array, Memory]:
    """The talkers (F, J, T), the classes' activity (J + 1, T), and `memory` with this block in it.

    `spectra`, `lags` and `valid` are a `Stack`'s. `responses` (F, J, M) are to each talker's direct
    sound. `activity` is another band's, or zeros.
    """
    stack = Stack(spectra, lags, valid)
    early, predicted = wpe_step(stack, stack.present, memory.wpe)
    masks, classes = _classified(early, responses, stack.valid, activity)
    classes += memory.classes
    beams = responses / floored(dot(responses, responses).real)[..., None]
    filters, covariance = _first_filters(classes, responses, beams)
    talkers = jnp.sum(filters.conj()[..., None] * early[:, None], axis=2)
    start = Extracted(talkers * jnp.sqrt(masks[:, :-1] + _LEAST_MASK), filters, memory.wpd)

    def step(_: int, found: Extracted) -> Extracted:
        powers = speech_powers(stack, found.talkers)
        return wpd_step(stack, covariance, beams, found.filters, powers, memory.wpd)

    found = jax.lax.fori_loop(0, steps, step, start)
    talkers = with_tones(found.talkers, stack.present, responses)
    return talkers, masks.mean(axis=0), Memory(predicted, found.sums, classes)


def _classified(
    early: Array, responses: Array, valid: Array, activity: Array
) -> tuple[Array, Array]:
    """The masks (F, J + 1, T) of the talkers and the diffuse rest, and their `Memory.classes`."""
    bins, size, frames = early.shape
    eye = jnp.broadcast_to(jnp.eye(size, dtype=early.dtype), (bins, 1, size, size))
    prior = jnp.concatenate([outer(responses) + _AROUND * eye, eye], axis=1)
    data = Directions(unit_products(early), valid, prior, activity)
    start = Mixture(prior, jnp.zeros((bins, len(activity), frames), valid.dtype))
    masks = jax.lax.fori_loop(0, _MIXTURE_STEPS, lambda _, x: cacgmm_step(data, x), start).masks
    return masks, data.sums(masks * squared_magnitude(early).sum(axis=1, keepdims=True))


def _first_filters(classes: Array, responses: Array, beams: Array) -> tuple[Array, Array]:
    """MVDR (F, J, M) against the other classes, and the covariance (F, M, M) of them all."""
    faint = _FAINT * floored(diagonal(classes).sum(axis=(1, 2)), 1)[:, None, None, None]
    own = classes[:, :-1] + faint * responses[..., None] * beams[..., None, :].conj()
    covariance, heard = own.sum(axis=1) + classes[:, -1], times(own, beams)
    others = factor(covariance[:, None] - (1 - _FAINT) * own)
    return scaled_like(beams, solved(others, heard[..., None])[..., 0], heard), covariance


def speech_powers(stack: Stack, talkers: Array) -> Array:
    """The source model, λ (F, J, T): each talker's power, steadied by its neighbouring bins."""
    power = squared_magnitude(talkers)
    mean = floored(stack.mean(power))
    distance = abs(np.arange(len(power))[:, None] - np.arange(len(power)))

    def smoothed(values: Array, weights: np.ndarray) -> Array:
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(values.dtype)
        return matmul(weights, values.reshape(len(values), -1)).reshape(values.shape)

    near = smoothed(power, np.maximum(2 - distance, 0))
    wide = smoothed(power / mean, distance <= _WIDE) * mean
    least = _QUIETEST * (mean + _SILENT_TALKER * mean.mean(axis=1, keepdims=True))
    return near ** (1 - _WIDE_SHARE) * wide**_WIDE_SHARE + least
