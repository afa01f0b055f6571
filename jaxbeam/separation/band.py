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
from jax.tree_util import Partial

from jaxbeam.core.arrays import as_complex, diagonal, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.model.cacgmm import Directions, expected_shapes, fitted_masks, unit_products
from jaxbeam.model.hermitian import dot, factor, solved, times
from jaxbeam.model.stacking import Stack
from jaxbeam.model.wpd import Extracted, scaled_like, wpd_step
from jaxbeam.model.wpe import wpe_powers, wpe_step
from jaxbeam.separation.source_models import speech_powers, users_powers
from jaxbeam.separation.tones import with_tones

BAND = 64  # bins that are fitted together: about 1 kHz
LEADER = 1  # the band that has both speech and directivity, and tells the others who speaks when
# The rest were set on room7, at other directions than the eight scenes', and on simulated rooms.
_MIXTURE_STEPS = 8  # of EM
_FAINT = 3e-4  # of all the sound: each talker is taken to have been heard so, as the kernel has it
_LEAST_MASK = 0.01  # in the first powers, so that a point given to another can come back


class Memory(NamedTuple):
    """Sums over earlier blocks, at each of F bins."""

    wpe: Any  # (F, 1, D, D)
    wpd: Any  # (F, J, D, D)
    classes: Any  # (F, J + 1, M, M): Σ mask z zᴴ, of each talker and then of the diffuse rest


def no_memory(bins: int, talkers: int, size: int, lags: tuple[int, ...], dtype: Any) -> Memory:
    """Before the first block, for `size` channels."""
    unknowns = size * (len(lags) + 1)
    wpe, wpd = (np.zeros((bins, count, unknowns, unknowns), dtype) for count in (1, talkers))
    return Memory(wpe, wpd, as_complex(np.zeros((bins, talkers + 1, size, size), dtype)))


@functools.partial(jax.jit, static_argnames=("most_steps", "lags"))
def separate_band(
    spectra: Array,
    responses: Array,
    memory: Memory,
    steps: int,
    valid: Array,
    activity: Array,
    source_model: Partial | None,
    most_steps: int,
    lags: tuple[int, ...],
) -> tuple[Array, Array, Memory]:
    """The talkers (F, J, T), the classes' activity (J + 1, T), and `memory` with this block in it.

    `spectra`, `lags` and `valid` are a `Stack`'s. `responses` (F, J, M) are to each talker's direct
    sound. `activity` is another band's, or zeros. One program serves up to `most_steps`.
    """
    stack = Stack(spectra, lags, valid)
    early, predicted = wpe_step(stack, wpe_powers(stack, stack.present), memory.wpe)
    classify = _classified if len(early) <= BAND else _classified_by_bands
    masks, classes = classify(early, responses, stack.valid, activity)
    classes += memory.classes
    beams = responses / floored(dot(responses, responses).real)[..., None]
    filters, covariance = _first_filters(classes, responses, beams)
    talkers = jnp.sum(filters.conj()[..., None] * early[:, None], axis=2)
    start = Extracted(talkers * jnp.sqrt(masks[:, :-1] + _LEAST_MASK), filters, memory.wpd)

    def step(found: Extracted) -> Extracted:
        if source_model is None:
            powers = speech_powers(stack, found.talkers)
        else:
            powers = users_powers(source_model, stack, found.talkers)
        return wpd_step(stack, covariance, beams, found.filters, powers, memory.wpd)

    def if_due(number: int, found: Extracted) -> Extracted:
        return jax.lax.cond(number < steps, step, lambda same: same, found)

    # A loop whose length is traced would have no gradient.
    found = jax.lax.fori_loop(0, most_steps, jax.checkpoint(if_due), start)
    talkers = with_tones(found.talkers, stack.present, responses)
    return talkers, masks.mean(axis=0), Memory(predicted, found.sums, classes)


def _classified(
    early: Array, responses: Array, valid: Array, activity: Array
) -> tuple[Array, Array]:
    """The masks (F, J + 1, T) of the talkers and the diffuse rest, and their `Memory.classes`."""
    data = Directions(unit_products(early), valid, expected_shapes(responses), activity)
    masks = fitted_masks(data, _MIXTURE_STEPS)
    return masks, data.sums(masks * squared_magnitude(early).sum(axis=1, keepdims=True))


def _classified_by_bands(
    early: Array, responses: Array, valid: Array, activity: Array
) -> tuple[Array, Array]:
    """The same for many bands. One mixture for them all would cost a talker up to 5 dB."""
    early, responses = (x.reshape(-1, BAND, *x.shape[1:]) for x in (early, responses))
    activity = _classified(early[LEADER], responses[LEADER], valid, activity)[0].mean(axis=0)
    each = jax.lax.map(lambda x: _classified(x[0], x[1], valid, activity), (early, responses))
    return jax.tree.map(jnp.concatenate, each)


def _first_filters(classes: Array, responses: Array, beams: Array) -> tuple[Array, Array]:
    """MVDR (F, J, M) against the other classes, and the covariance (F, M, M) of them all."""
    faint = _FAINT * floored(diagonal(classes).sum(axis=(1, 2)), 1)[:, None, None, None]
    own = classes[:, :-1] + faint * responses[..., None] * beams[..., None, :].conj()
    covariance, heard = own.sum(axis=1) + classes[:, -1], times(own, beams)
    others = factor(covariance[:, None] - (1 - _FAINT) * own)
    return scaled_like(beams, solved(others, heard[..., None])[..., 0], heard), covariance
