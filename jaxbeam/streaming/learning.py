"""The filters of a live separation: `separate`'s fit on the last seconds, with a memory.

Each update starts afresh from the mixture, so that a mistake does not last. The bass, which holds
most of speech, is fitted every time, and the other bands by turns.
"""

import bisect
import functools
import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxbeam.audio.bank import FilterBank
from jaxbeam.audio.lagged import fir_of
from jaxbeam.audio.samples import dc_offsets
from jaxbeam.core.arrays import product
from jaxbeam.core.cores import in_threads
from jaxbeam.field.microphones import Microphones, PlaneWaves
from jaxbeam.model.stacking import Stack
from jaxbeam.separation import basis, blocks
from jaxbeam.separation.band import BAND, LEADER, Hints, Memory, extracted, fixed_beams, no_memory
from jaxbeam.separation.blocks import HISTORY, LAGS, TREBLE_LAGS
from jaxbeam.special.sphere import sphere_area

# Set on room7 and on drawn meetings, from seed 1000 up.
WINDOW = 256  # frames, or about 4 s
_STEPS = (2, 1)  # in the first band, and from there on
# Updates from one fit of a band to its next; and the bands from which the second and third hold.
_TURNS, _FIRST_TURNS = (1, 2, 4), (2, 8)
_TREBLE = 3  # the band from which fewer lags are worth the time
_MEMORY = Memory(1500, 1500, 400, 400)  # frames of speech: 24 s for the room, 6 for who sits where
_QUIETEST = 0.015  # λ, over its mean: deeper minima do not carry over to the sound to come
_FULL = 0.9  # the share of the window that holds sound, from which it is remembered


class Learner(NamedTuple):
    """For N microphones, of which M white channels are fitted, and J output channels."""

    mics: Microphones
    rate: float
    k: np.ndarray  # (F,), without the bin at 0 Hz
    point: Any  # the listening point
    latency: int  # samples
    responses: np.ndarray  # (F, N, J); zeros for a channel that nobody has
    weights: np.ndarray  # (F, lags + 1, N, J)
    anchors: np.ndarray  # (J, 3): where the memory has each talker who was found, or zeros
    usable: tuple[int, ...] = ()
    diffuse: Any = None  # the `diffuse_whitener` of those
    white: Any = None  # their `white_basis`
    memories: tuple[Memory | None, ...] = ()  # of each band
    frames: float = 0.0  # in the memory
    updates: int = 0

    def bank(self) -> FilterBank:
        framing = blocks.framing_at(self.rate)
        weights = np.pad(self.weights, ((1, 0), (0, 0), (0, 0), (0, 0)))
        filters = fir_of(weights, (*LAGS, 0), framing, self.latency)
        # Cutting the start lets a DC offset through, which one frame's window takes out again.
        bump = framing.window / framing.window.sum()
        filters[: len(bump)] -= bump.astype("f")[:, None, None] * filters.sum(axis=0)
        return FilterBank(filters, self.rate, latency=self.latency)


def new_learner(
    mics: Microphones, rate: float, k: np.ndarray, point: Any, latency: int, responses: np.ndarray
) -> Learner:
    """With the fixed beams toward the `responses` (F, N, J)."""
    weights = np.zeros((len(k), len(LAGS) + 1, *responses.shape[1:]), np.complex64)
    anchors = np.zeros((responses.shape[2], 3))
    state = Learner(mics, rate, k, point, latency, responses, weights, anchors)
    return _restarted(state, tuple(range(len(mics))))


def with_usable(state: Learner, usable: tuple[int, ...]) -> Learner:
    return state if usable == state.usable else _restarted(state, usable)


def with_talkers(state: Learner, directions: np.ndarray, anchors: np.ndarray) -> Learner:
    """Toward `directions` (J, 3), or zeros if a channel is free. A new anchor starts afresh."""
    is_taken: Any = directions.any(axis=1)
    if not is_taken.any():
        return state
    directions = np.where(is_taken[:, None], directions, directions[is_taken][0])
    responses = basis.responses_to(state.mics, [PlaneWaves(directions, state.point)], state.k)
    is_new: Any = (anchors != state.anchors).any(axis=1)
    state = state._replace(responses=responses * is_taken, anchors=anchors)
    if not is_new.any():
        return state

    def without_newcomers(memory: Memory) -> Memory:
        # The sums for all talkers at once are the best that is known of what to cancel.
        wpd = np.where(is_new[:, None, None], memory.wpe, memory.wpd)
        return memory.only_of(~is_new)._replace(wpd=wpd)

    return state._replace(
        weights=np.where(is_new | ~is_taken, _fixed_weights(state), state.weights),
        memories=tuple(memory and without_newcomers(memory) for memory in state.memories),
    )


def window_length(rate: float) -> int:
    """The samples that `updated` takes."""
    framing = blocks.framing_at(rate)
    return (HISTORY + WINDOW - 1) * framing.hop + framing.length


def updated(state: Learner, audio: np.ndarray, fresh: int) -> Learner:
    """Fitted to the latest `audio` (n, N), of which so many `fresh` frames are to be remembered."""
    usable = list(state.usable)
    audio = audio[:, usable] - dc_offsets(audio[:, usable])
    level = np.sqrt(np.mean(np.square(audio, dtype=float)))
    if not (state.responses.any() and level):
        return state
    spectra = blocks.framing_at(state.rate).spectra((audio / level).astype(np.float32))[1:]
    valid, responses = blocks.usable_frames(spectra)[1], state.responses[:, usable]
    if not valid.any():
        return state
    if not state.frames:  # a memory holds only in the channels that it was made in
        csm = product(spectra, spectra.conj().mT)
        state = state._replace(white=basis.white_basis(state.diffuse, responses, csm, state.k))
    rows, factors = state.white
    mixing, responses = rows * factors.mT, product(rows, responses).mT.astype(np.complex64)
    found, hints = _due_bands(state, mixing, spectra, responses, valid)
    if not all(np.isfinite(filters).all() for filters, _ in found.values()):
        return _restarted(state, state.usable)

    # A pause teaches nothing that is worth forgetting a talker for.
    fresh *= bool(hints.gates.any() and valid.mean() > _FULL)
    weights, memories = state.weights.copy(), list(state.memories)
    for band, (filters, memory) in found.items():
        bins, lags = slice(band * BAND, (band + 1) * BAND), (*_lags(band), 0)
        filters = filters.reshape(BAND, filters.shape[1], len(lags), -1).transpose(0, 2, 3, 1)
        places = np.ix_(range(BAND), [(*LAGS, 0).index(lag) for lag in lags], usable)
        weights[bins][places] = mixing[bins, None].conj().mT @ filters
        if fresh:
            memories[band] = _blended(memories[band], memory, fresh * _turns(band))
    frames = _blend(state.frames, state.frames + WINDOW, _MEMORY.wpd, fresh)
    return state._replace(
        weights=weights, memories=tuple(memories), frames=frames, updates=state.updates + 1
    )


def _due_bands(
    state: Learner, mixing: np.ndarray, spectra: np.ndarray, responses: np.ndarray, valid: Any
) -> tuple[dict[int, tuple[np.ndarray, Memory]], Hints]:
    """The filters and sums of each band whose turn it is, in the channels that `mixing` gives."""
    (_, count, size), bands = responses.shape, len(state.memories)
    affordable = blocks.affordable_lags(state.frames + valid.sum(), size)

    def fit(band: int, hints: Hints) -> tuple[tuple[Array, Memory], Hints]:
        bins, lags = slice(band * BAND, (band + 1) * BAND), _lags(band)
        white = product(mixing[bins], spectra[bins, :, HISTORY - max(lags) :])
        memory = state.memories[band] or no_memory(BAND, count, size, lags, np.float32)
        used = np.append(np.arange(len(lags)) < affordable, 1).astype(np.float32)
        steps = _STEPS[min(band, len(_STEPS) - 1)]
        return _filters(white, responses[bins], memory, hints, valid, used, steps, lags)

    leader, unknown = min(LEADER, bands - 1), np.zeros((count + 1, WINDOW), np.float32)
    first, hints = jax.device_get(fit(leader, Hints(unknown, unknown[1:])))
    due = [n for n in range(bands) if n != leader and (state.updates + n) % _turns(n) == 0]
    others = in_threads(lambda band: fit(band, hints)[0], due)
    return {leader: first} | dict(zip(due, others, strict=True)), hints


@functools.partial(jax.jit, static_argnames="lags")
def _filters(
    spectra: Array,
    responses: Array,
    memory: Memory,
    hints: Hints,
    valid: Array,
    used: Array,
    steps: int,
    lags: tuple[int, ...],
) -> tuple[tuple[Array, Memory], Hints]:
    stack = Stack(spectra, lags, valid, used)
    found, hints, memory = extracted(
        stack, responses, memory, hints, steps, max(_STEPS), quietest=_QUIETEST
    )
    return (found.filters, memory), hints


def _turns(band: int) -> int:
    return _TURNS[bisect.bisect(_FIRST_TURNS, band)]


def _lags(band: int) -> tuple[int, ...]:
    return LAGS if band < _TREBLE else TREBLE_LAGS


def _blended(old: Memory | None, total: Memory, fresh: int) -> Memory:
    fields = zip(old or [0] * len(total), total, _MEMORY, strict=True)
    return Memory(*(_blend(*each, fresh) for each in fields))


def _blend(old: Any, total: Any, memory: float, fresh: int) -> Any:
    """The `old` sums, faded, and the `fresh` frames' share of what a window added to them."""
    share = min(fresh / WINDOW, 1)
    return math.exp(-fresh / memory) * old + share * (total - old)


def _restarted(state: Learner, usable: tuple[int, ...]) -> Learner:
    """With the fixed beams of the `usable` microphones, and no memory."""
    diffuse = basis.diffuse_whitener(state.mics[list(usable)], state.k, np.complex64)
    state = state._replace(usable=usable, diffuse=diffuse, frames=0.0)
    return state._replace(weights=_fixed_weights(state), memories=(None,) * (len(state.k) // BAND))


def _fixed_weights(state: Learner) -> np.ndarray:
    """The sharpest beams. Until somebody is found, the first is an omni at the listening point."""
    usable, rows = list(state.usable), state.diffuse[0]
    beams = fixed_beams(product(rows, state.responses[:, usable]).mT).mT
    if not state.responses.any():
        omni = Microphones(np.reshape(state.point, (1, -1)))
        shared = basis.responses_to(state.mics[usable], [omni], state.k)
        beams[..., :1] = product(rows, shared) / sphere_area(state.mics.dim)
    weights = np.zeros_like(state.weights)
    weights[1:, -1, usable] = product(rows.conj().mT, beams)[1:]
    return weights
