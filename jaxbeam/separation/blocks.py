"""A recording of any length, fitted block by block, each of which remembers those before it."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jax.tree_util import Partial

from jaxbeam.audio.bins import SILENT
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import namespace, squared_magnitude
from jaxbeam.separation.band import BAND, LEADER, Memory, no_memory, separate_band

# Set on room7, at other directions than the eight scenes', and on simulated rooms.
_FRAME, _OVERLAP = 0.064, 4  # seconds, and frames over each sample
# Earlier frames that predict the late reverberation, which is shorter in the treble.
LAGS = (2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 17)
_TREBLE_LAGS, _TREBLE_BAND = (2, 3, 5, 7), 8
_HISTORY = max(LAGS)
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


# A walker's echoes change within a stride, so older blocks and longer lags only mislead. Set
# on the walkers of configs/separation.toml.
WALKING = Schedule(80, 40, 0.0, (2, 3, 5))


class Block(NamedTuple):
    spectra: Any  # (F, M, history + frames), in white channels of unit mean power
    responses: Any  # (F, J, M)


class Method(NamedTuple):
    """What the bands are fitted with."""

    each: Callable[[Callable[[Any], Any], list[Any]], Iterator[Any]]  # `in_threads`, `in_one_loop`
    source_model: Partial | None  # the user's


def framing_at(rate: float) -> Framing:
    """Frames whose bins, but for the one at 0 Hz, fill a whole number of bands."""
    return Framing(2 * BAND * max(round(_FRAME * rate / (2 * BAND)), 1), _OVERLAP, 2)


def schedule_for(frames: int, channels: int) -> Schedule:
    """Blocks of one size, rounded so that recordings share compiled programs."""
    blocks = max(math.ceil((frames - _SHARED) / (_LONGEST - _SHARED)), 1)
    size = SHORTEST_BLOCK * math.ceil(((frames - _SHARED) / blocks + _SHARED) / SHORTEST_BLOCK)
    # With nearly as many unknowns as frames, prediction would remove the talkers too.
    affordable = size // (_FRAMES_PER_UNKNOWN * channels) if frames > SHORTEST_BLOCK // 2 else 0
    return Schedule(size, _SHARED, _KEPT, LAGS[:affordable])


def windows(batches: Iterable[Any], schedule: Schedule) -> Iterator[Any]:
    """Each block's frames, after the history that it needs; the last is filled up with zeros."""
    size, held = _HISTORY + schedule.frames, None
    for batch in batches:
        if held is None:
            held = np.zeros((*batch.shape[:2], _HISTORY), batch.dtype)
        held = namespace(batch).concatenate([held, batch], axis=-1)
        while held.shape[-1] > size:
            yield held[..., :size]
            held = held[..., schedule.frames - schedule.shared :]
    if held is not None:
        yield namespace(held).pad(held, ((0, 0), (0, 0), (0, size - held.shape[-1])))


def separated(
    blocks: Iterable[Block], schedule: Schedule, method: Method, report: Callable[[float], None]
) -> Iterator[Any]:
    """Batches (F, J, T) of the talkers' spectra. `report` is told the frames done."""
    advance, tail = schedule.frames - schedule.shared, None
    memories: dict[int, Memory] = {}
    fade = 1 - (np.arange(schedule.shared, dtype=np.float32) + 0.5) / schedule.shared
    for number, block in enumerate(blocks):
        bands = []
        for band in _bands(block, schedule, method, memories):
            bands.append(band)
            report((number + sum(map(len, bands)) / len(block.spectra)) * advance)
        xp = namespace(bands)
        talkers = xp.concatenate(bands)
        if tail is not None:
            head, rest = xp.split(talkers, [schedule.shared], axis=-1)
            talkers = xp.concatenate([head + fade * (tail - head), rest], axis=-1)
        yield talkers[..., :advance]
        tail = talkers[..., advance:]
    if tail is not None:
        yield tail


def _bands(
    block: Block, schedule: Schedule, method: Method, memories: dict[int, Memory]
) -> Iterator[Any]:
    """The talkers in each band, from the bass up. Updates `memories`."""
    bins, talkers, size = block.responses.shape
    width = BAND if method.source_model is None else bins  # a user's model sees all frequencies
    is_heard, valid = _usable_frames(block.spectra)

    def fitted(bands: list[int], activity: Any, lags: tuple[int, ...]) -> Iterator[Any]:
        def inputs(band: int) -> tuple[Any, ...]:
            rows = slice(band * width, (band + 1) * width)
            spectra = block.spectra[rows, :, _HISTORY - max(lags, default=0) :]
            memory = memories.get(band) or no_memory(width, talkers, size, lags, valid.dtype)
            return spectra, block.responses[rows], memory, _STEPS[min(band, len(_STEPS) - 1)]

        def fit(own: tuple[Any, ...]) -> Any:
            return separate_band(*own, valid, activity, method.source_model, max(_STEPS), lags)

        results = method.each(fit, [inputs(band) for band in bands])
        for band, (found, active, memory) in zip(bands, results, strict=True):
            memories[band] = Memory(*(schedule.kept * sums for sums in memory))
            yield found * is_heard, active

    bands, unknown = [*range(bins // width)], np.zeros((talkers + 1, len(valid)), valid.dtype)
    leader = bands.pop(min(LEADER, len(bands) - 1))
    ((leading, activity),) = fitted([leader], unknown, schedule.lags)
    others = itertools.chain(
        fitted(bands[: _TREBLE_BAND - 1], activity, schedule.lags),
        fitted(bands[_TREBLE_BAND - 1 :], activity, _TREBLE_LAGS[: len(schedule.lags)]),
    )
    yield from (found for found, _ in itertools.islice(others, leader))
    yield leading
    yield from (found for found, _ in others)


def _usable_frames(spectra: Any) -> tuple[Any, Any]:
    """Which frames (T,) hold sound, and which hold it whole, without a cut into digital silence."""
    xp, power = namespace(spectra), squared_magnitude(spectra[2::4]).mean(axis=(0, 1))
    is_silent = power <= SILENT
    around = xp.pad(is_silent, _OVERLAP, constant_values=True)
    is_cut = around[np.arange(len(power))[:, None] + np.arange(2 * _OVERLAP + 1)].any(axis=1)
    return ~is_silent[_HISTORY:], (~is_cut[_HISTORY:]).astype(power.dtype)
