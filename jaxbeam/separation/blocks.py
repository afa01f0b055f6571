"""A recording of any length, fitted block by block, each of which remembers those before it."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from jaxbeam.audio.bins import SILENT
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import namespace, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.separation.band import BAND, LEADER, Band, Hints, Memory, no_memory, separate_band
from jaxbeam.separation.presence import denoised

# Set on room7, at other directions than the eight scenes', and on simulated rooms.
_FRAME, _OVERLAP = 0.064, 4  # seconds, and frames over each sample
# Earlier frames that predict the late reverberation, which is shorter in the treble.
LAGS = (2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 17)
TREBLE_LAGS, _TREBLE_BAND = (2, 3, 5, 7), 8
HISTORY = max(LAGS)
_STEPS = (4, 3, 2)  # in the first bands, and from there on: speech has its power in the bass
_LONGEST, _SHARED = 1024, 64  # frames in a block, and those that it shares with the next
SHORTEST_BLOCK = 2 * _SHARED  # and the step from one size to the next
_KEPT = 0.6  # of the memory, from one block to the next
_FRAMES_PER_UNKNOWN = 4


class Schedule(NamedTuple):
    """How a recording is cut into blocks, and what each one is fitted with."""

    frames: int  # in a block
    shared: int  # of them with the next block, into which they fade
    kept: float  # the share of the memory that the next block gets
    lags: tuple[int, ...]


class Block(NamedTuple):
    spectra: Any  # (F, M, history + frames), in white channels of unit mean power
    responses: Any  # (F, J, M)
    turns: Any = None  # (J, frames): the user's gates


class Fitted(NamedTuple):
    talkers: Any  # (F, J, T)
    presence: Any  # (J, T), from 0 to 1


class Method(NamedTuple):
    """What the bands are fitted with."""

    each: Callable[[Callable[[Any], Any], list[Any]], Iterator[Any]]  # `in_threads`, `in_one_loop`
    source_model: Partial | None  # the user's
    are_talkers: np.ndarray  # (J,): only those lose their crosstalk, and get the post-filter
    denoise: bool


def framing_at(rate: float) -> Framing:
    """Frames whose bins, but for the one at 0 Hz, fill a whole number of bands."""
    return Framing(2 * BAND * max(round(_FRAME * rate / (2 * BAND)), 1), _OVERLAP, 2)


def frame_times(frames: np.ndarray, rate: float) -> np.ndarray:
    """The seconds at their middles."""
    framing = framing_at(rate)
    return ((frames + 1) * framing.hop - framing.length / 2) / rate


def schedule_for(frames: int, channels: int) -> Schedule:
    """Blocks of one size, rounded so that recordings share compiled programs."""
    blocks = max(math.ceil((frames - _SHARED) / (_LONGEST - _SHARED)), 1)
    size = SHORTEST_BLOCK * math.ceil(((frames - _SHARED) / blocks + _SHARED) / SHORTEST_BLOCK)
    affordable = affordable_lags(size, channels) if frames > SHORTEST_BLOCK // 2 else 0
    return Schedule(size, _SHARED, _KEPT, LAGS[:affordable])


def affordable_lags(frames: float, channels: int) -> int:
    """With nearly as many unknowns as frames, prediction would remove the talkers too."""
    return int(frames // (_FRAMES_PER_UNKNOWN * channels))


def windows(batches: Iterable[Any], schedule: Schedule) -> Iterator[Any]:
    """Each block's frames, after the history that it needs; the last is filled up with zeros."""
    size, held = HISTORY + schedule.frames, None
    for batch in batches:
        if held is None:
            held = np.zeros((*batch.shape[:2], HISTORY), batch.dtype)
        held = namespace(batch).concatenate([held, batch], axis=-1)
        while held.shape[-1] > size:
            yield held[..., :size]
            held = held[..., schedule.frames - schedule.shared :]
    if held is not None:
        yield namespace(held).pad(held, ((0, 0), (0, 0), (0, size - held.shape[-1])))


def joined(blocks: Iterable[Fitted], schedule: Schedule) -> Iterator[Fitted]:
    """Batches of frames, from blocks that fade into each other."""
    advance, tail = schedule.frames - schedule.shared, None
    fade = 1 - (np.arange(schedule.shared, dtype=np.float32) + 0.5) / schedule.shared

    def faded(new: Any, old: Any) -> Any:
        head, rest = new[..., : schedule.shared], new[..., schedule.shared :]
        return namespace(new).concatenate([head + fade * (old - head), rest], axis=-1)

    for block in blocks:
        block = block if tail is None else Fitted(*map(faded, block, tail))
        yield Fitted(*(field[..., :advance] for field in block))
        tail = Fitted(*(field[..., advance:] for field in block))
    if tail is not None:
        yield tail


def fitted(
    block: Block,
    schedule: Schedule,
    method: Method,
    memories: dict[int, Memory],
    report: Callable[[float], None] = lambda _: None,
) -> Fitted:
    """Updates the bands' `memories`. `report` is told the share of the block that is done."""
    bins, talkers, size = block.responses.shape
    width = BAND if method.source_model is None else bins  # a user's model sees all frequencies
    (is_heard, valid), found = usable_frames(block.spectra), dict[int, Band]()

    def fit(bands: list[int], hints: Hints, lags: tuple[int, ...]) -> None:
        def inputs(band: int) -> tuple[Any, ...]:
            rows = slice(band * width, (band + 1) * width)
            spectra = block.spectra[rows, :, HISTORY - max(lags, default=0) :]
            memory = memories.get(band) or no_memory(width, talkers, size, lags, valid.dtype)
            return spectra, block.responses[rows], memory, _STEPS[min(band, len(_STEPS) - 1)]

        def one(own: tuple[Any, ...]) -> Band:
            shared = valid, hints, method.are_talkers, method.source_model
            return separate_band(*own, *shared, max(_STEPS), lags)

        for band, result in zip(bands, method.each(one, [*map(inputs, bands)]), strict=True):
            memories[band] = Memory(*(schedule.kept * sums for sums in result.memory))
            found[band] = result._replace(memory=memories[band])
            report(len(found) * width / bins)

    bands, unknown = [*range(bins // width)], np.zeros((talkers + 1, len(valid)), valid.dtype)
    leader = bands.pop(min(LEADER, len(bands) - 1))
    fit([leader], Hints(unknown, unknown[1:], block.turns), schedule.lags)
    fit(bands[: _TREBLE_BAND - 1], found[leader].hints, schedule.lags)
    fit(bands[_TREBLE_BAND - 1 :], found[leader].hints, TREBLE_LAGS[: len(schedule.lags)])

    outputs, presences = zip(*(found[band][:2] for band in sorted(found)), strict=True)
    xp = namespace(outputs)
    # A band speaks for a talker as far as it holds that talker's sound.
    pairs = zip(outputs, presences, strict=True)
    says = xp.stack(
        [(squared_magnitude(y).sum(axis=0) * p).sum(-1, keepdims=True) for y, p in pairs]
    )
    says = xp.sqrt(floored(says))
    presence = (says * xp.stack(presences)).sum(axis=0) / says.sum(axis=0)
    if method.denoise:
        outputs = tuple(
            method.each(lambda y: denoised(y, presence, valid, method.are_talkers), [*outputs])
        )
    return Fitted(xp.concatenate(outputs) * is_heard, presence)


def usable_frames(spectra: Any) -> tuple[Any, Any]:
    """Which frames (T,) hold sound, and which hold it whole, without a cut into digital silence."""
    xp, power = namespace(spectra), squared_magnitude(spectra[2::4]).mean(axis=(0, 1))
    is_silent = power <= SILENT
    around = xp.pad(is_silent, _OVERLAP, constant_values=True)
    is_cut = around[np.arange(len(power))[:, None] + np.arange(2 * _OVERLAP + 1)].any(axis=1)
    return ~is_silent[HISTORY:], (~is_cut[HISTORY:]).astype(power.dtype)
