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
from jaxbeam.model.hermitian import factor, solved, times
from jaxbeam.model.stacking import Stack
from jaxbeam.model.wpd import Extracted, scaled_like, wpd_step
from jaxbeam.model.wpe import wpe_powers, wpe_step
from jaxbeam.separation.crosstalk import without_crosstalk
from jaxbeam.separation.presence import gates_of, presence_of
from jaxbeam.separation.source_models import QUIETEST, speech_powers, users_powers
from jaxbeam.separation.tones import with_tones

BAND = 64  # bins that are fitted together: about 1 kHz
LEADER = 1  # the band that has both speech and directivity, and tells the others who speaks when
# The rest were set on room7, at other directions than the eight scenes', and on simulated rooms.
_MIXTURE_STEPS = 8  # of EM
_FAINT = 3e-4  # of all the sound: each talker is taken to have been heard so, as the kernel has it
_LEAST_MASK = 0.01  # in the first powers, so that a point given to another can come back
# Set on drawn meetings, from seed 1000 up.
_ROUGH = 0.02  # the least λ of WPE, over its mean: the loud points make the covariances
_AJAR = 0.2  # a closed gate, so that a talker whom it misses is still learned


class Memory(NamedTuple):
    """Sums over earlier blocks, at each of F bins."""

    wpe: Any  # (F, 1, D, D)
    wpd: Any  # (F, J, D, D)
    classes: Any  # (F, J + 1, M, M): Σ mask z zᴴ, of each talker and then of the diffuse rest
    pairs: Any  # (F, J, J, M, M): Σ g_j g_k z zᴴ

    def only_of(self, kept: np.ndarray) -> "Memory":
        """Without the responses of talkers who have moved: those whose `kept` (J,) is False."""
        classes = self.classes * np.append(kept, True)[:, None, None]
        return self._replace(
            classes=classes, pairs=self.pairs * np.outer(kept, kept)[..., None, None]
        )


class Hints(NamedTuple):
    """What is known of who speaks when, from another band or from the user."""

    activity: Any  # (J + 1, T): the mixture's weights, or zeros
    gates: Any  # (J, T), or zeros
    turns: Any = None  # (J, T): the user's gates, which overrule those


class Band(NamedTuple):
    talkers: Array  # (F, J, T)
    presence: Array  # (J, T)
    hints: Hints  # for other bands
    memory: Memory  # with this block in it


class _Start(NamedTuple):
    found: Extracted
    covariance: Array  # (F, J, J, M, M)
    memory: Memory


def no_memory(bins: int, talkers: int, size: int, lags: tuple[int, ...], dtype: Any) -> Memory:
    """Before the first block, for `size` channels."""
    unknowns = size * (len(lags) + 1)
    wpe, wpd = (np.zeros((bins, count, unknowns, unknowns), dtype) for count in (1, talkers))
    small = (np.zeros((bins, *n, size, size), dtype) for n in ([talkers + 1], [talkers, talkers]))
    return Memory(wpe, wpd, *map(as_complex, small))


@functools.partial(jax.jit, static_argnames=("most_steps", "lags"))
def separate_band(
    spectra: Array,
    responses: Array,
    memory: Memory,
    steps: int,
    valid: Array,
    hints: Hints,
    are_talkers: Array,
    source_model: Partial | None,
    most_steps: int,
    lags: tuple[int, ...],
) -> Band:
    """`spectra`, `lags` and `valid` are a `Stack`'s.

    `responses` (F, J, M) are to each talker's direct sound. One program serves up to `most_steps`.
    """
    stack = Stack(spectra, lags, valid)
    found, hints, memory = extracted(
        stack, responses, memory, hints, steps, most_steps, source_model
    )
    presence = functools.partial(presence_of, activity=hints.activity[:-1], valid=valid)
    talkers = with_tones(found.talkers, stack.present, responses, valid)
    talkers = without_crosstalk(talkers, presence(talkers), valid, are_talkers)
    return Band(talkers, presence(talkers), hints, memory)


def extracted(
    stack: Stack,
    responses: Array,
    memory: Memory,
    hints: Hints,
    steps: int,
    most_steps: int,
    source_model: Partial | None = None,
    quietest: float = QUIETEST,
) -> tuple[Extracted, Hints, Memory]:
    """One filter for each talker; hints for other bands; and the `memory` with this block in it."""
    early, predicted = wpe_step(stack, wpe_powers(stack, stack.present, _ROUGH), memory.wpe)
    begin = _started if len(early) <= BAND else _started_by_bands
    start, hints = begin(early, responses, memory._replace(wpe=predicted), stack.valid, hints)
    beams = fixed_beams(responses)

    def step(found: Extracted) -> Extracted:
        if source_model is None:
            # The first filters may miss a talker whom later ones bring out.
            gates = gates_of(presence_of(found.talkers, hints.activity[:-1], stack.valid))
            powers = speech_powers(stack, found.talkers, jnp.maximum(gates, hints.gates), quietest)
        else:
            powers = users_powers(source_model, stack, found.talkers)
        return wpd_step(stack, start.covariance, beams, found.filters, powers, memory.wpd)

    def if_due(number: int, found: Extracted) -> Extracted:
        return jax.lax.cond(number < steps, step, lambda same: same, found)

    # A loop whose length is traced would have no gradient.
    found = jax.lax.fori_loop(0, most_steps, jax.checkpoint(if_due), start.found)
    return found, hints, start.memory._replace(wpd=found.sums)


def _started(
    early: Array, responses: Array, memory: Memory, valid: Array, hints: Hints
) -> tuple[_Start, Hints]:
    """From the mixture of the talkers and a diffuse rest: first filters, and who speaks when."""
    allowed = 1 if hints.turns is None else jnp.vstack([hints.turns, jnp.ones_like(valid)])
    prior, power = expected_shapes(responses), squared_magnitude(early).sum(axis=1, keepdims=True)
    data = Directions(unit_products(early), valid, prior, hints.activity, allowed)
    masks = fitted_masks(data, _MIXTURE_STEPS)
    classes, activity = memory.classes + data.sums(masks * power), masks.mean(axis=0)
    filters, faint = _first_filters(classes, responses)
    talkers = jnp.sum(filters.conj()[..., None] * early[:, None], axis=2)

    gates = hints.turns
    if gates is None:
        gates = jnp.maximum(hints.gates, gates_of(presence_of(talkers, activity[:-1], valid)))
    ajar = _AJAR + (1 - _AJAR) * gates
    both = (ajar[:, None] * ajar * valid).reshape(-1, len(valid))
    pairs = memory.pairs + data.sums(both * power).reshape(memory.pairs.shape)
    filters = jnp.pad(filters, ((0, 0), (0, 0), (memory.wpd.shape[-1] - filters.shape[-1], 0)))
    found = Extracted(talkers * jnp.sqrt(masks[:, :-1] + _LEAST_MASK), filters, memory.wpd)
    memory = memory._replace(classes=classes, pairs=pairs)
    return _Start(found, pairs + faint[:, None, None], memory), Hints(activity, gates, hints.turns)


def _started_by_bands(
    early: Array, responses: Array, memory: Memory, valid: Array, hints: Hints
) -> tuple[_Start, Hints]:
    """The same for many bands. One mixture for them all would cost a talker up to 5 dB."""
    begin = functools.partial(_started, valid=valid)
    bands = jax.tree.map(lambda x: x.reshape(-1, BAND, *x.shape[1:]), (early, responses, memory))
    hints = begin(*jax.tree.map(lambda x: x[LEADER], bands), hints=hints)[1]
    each = jax.lax.map(lambda own: begin(*own, hints=hints)[0], bands)
    return jax.tree.map(jnp.concatenate, each), hints


def fixed_beams(responses: Any) -> Any:
    """The sharpest beams (F, J, M) that pass `responses` (F, J, M) unchanged."""
    return responses / floored(squared_magnitude(responses).sum(axis=-1, keepdims=True))


def _first_filters(classes: Array, responses: Array) -> tuple[Array, Array]:
    """MVDR (F, J, M) against the other classes, and the covariance (F, M, M) of `_FAINT` sound."""
    beams, level = fixed_beams(responses), floored(diagonal(classes).sum(axis=(1, 2)), 1)
    faint = _FAINT * level[:, None, None, None] * responses[..., None] * beams[..., None, :].conj()
    own = classes[:, :-1] + faint
    covariance, heard = own.sum(axis=1) + classes[:, -1], times(own, beams)
    others = factor(covariance[:, None] - (1 - _FAINT) * own)
    return scaled_like(beams, solved(others, heard[..., None])[..., 0], heard), faint.sum(axis=1)
