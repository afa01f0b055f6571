"""A recording of any length, fitted block by block, each of which remembers those before it."""

import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.bins import SILENT
from jaxbeam.audio.stft import Framing
from jaxbeam.core.arrays import squared_magnitude
from jaxbeam.core.cores import core_count
from jaxbeam.separation.band import Memory, separate_band

BAND = 64  # bins that are fitted together: about 1 kHz
# The rest were set on room7, at other directions than the eight scenes', and on simulated rooms.
_FRAME, _OVERLAP = 0.064, 4  # seconds, and frames over each sample
# Earlier frames that predict the late reverberation, which is shorter in the treble.
LAGS = (2, 3, 4, 5, 6, 7, 8, 9, 11, 13, 15, 17)
_TREBLE_LAGS, _TREBLE_BAND = (2, 3, 5, 7), 8
_HISTORY = max(LAGS)
_STEPS = (4, 3, 2)  # in the first bands, and from there on: speech has its power in the bass
_LONGEST, _SHARED = 1024, 64  # frames in a block, and those that it shares with the next
_ROUNDING = 2 * _SHARED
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
    spectra: np.ndarray  # (F, M, history + frames), in white channels of unit mean power
    responses: np.ndarray  # (F, J, M)


def framing_at(rate: float) -> Framing:
    """Frames whose bins, but for the one at 0 Hz, fill a whole number of bands."""
    return Framing(2 * BAND * max(round(_FRAME * rate / (2 * BAND)), 1), _OVERLAP, 2)


def schedule_for(frames: int, channels: int) -> Schedule:
    """Blocks of one size, rounded so that recordings share compiled programs."""
    blocks = max(math.ceil((frames - _SHARED) / (_LONGEST - _SHARED)), 1)
    size = _ROUNDING * math.ceil(((frames - _SHARED) / blocks + _SHARED) / _ROUNDING)
    # With nearly as many unknowns as frames, prediction would remove the talkers too.
    affordable = size // (_FRAMES_PER_UNKNOWN * channels) if frames > _ROUNDING // 2 else 0
    return Schedule(size, _SHARED, _KEPT, LAGS[:affordable])


def windows(batches: Iterable[np.ndarray], schedule: Schedule) -> Iterator[np.ndarray]:
    """Each block's frames, after the history that it needs; the last is filled up with zeros."""
    size, held = _HISTORY + schedule.frames, None
    for batch in batches:
        if held is None:
            held = np.zeros((*batch.shape[:2], _HISTORY), batch.dtype)
        held = np.concatenate([held, batch], axis=-1)
        while held.shape[-1] > size:
            yield held[..., :size]
            held = held[..., schedule.frames - schedule.shared :]
    if held is not None:
        yield np.pad(held, ((0, 0), (0, 0), (0, size - held.shape[-1])))


def separated(
    blocks: Iterable[Block], schedule: Schedule, report: Callable[[float], None]
) -> Iterator[np.ndarray]:
    """Batches (F, J, T) of the talkers' spectra. `report` is told the frames done."""
    advance, tail = schedule.frames - schedule.shared, None
    memories: dict[int, Memory] = {}
    fade = (np.arange(schedule.shared, dtype=np.float32) + 0.5) / schedule.shared
    with ThreadPoolExecutor(core_count()) as pool:
        for number, block in enumerate(blocks):
            bands = []
            for band in _bands(block, schedule, memories, pool):
                bands.append(band)
                report((number + len(bands) * BAND / len(block.spectra)) * advance)
            talkers = np.concatenate(bands)
            if tail is not None:
                head = talkers[..., : schedule.shared]
                head += (1 - fade) * (tail - head)
            yield talkers[..., :advance]
            tail = talkers[..., advance:]
    if tail is not None:
        yield tail


def _bands(
    block: Block, schedule: Schedule, memories: dict[int, Memory], pool: ThreadPoolExecutor
) -> Iterator[np.ndarray]:
    """The talkers in each band, from the bass up. Updates `memories`."""
    talkers, size = block.responses.shape[1:]
    count = len(block.spectra) // BAND
    is_heard, valid = _usable_frames(block.spectra)

    def fit(band: int, activity: np.ndarray) -> tuple[np.ndarray, Any]:
        lags, bins = schedule.lags, slice(band * BAND, (band + 1) * BAND)
        if band >= _TREBLE_BAND:
            lags = _TREBLE_LAGS[: len(lags)]
        unknowns = size * (len(lags) + 1)
        memory = memories.get(band) or Memory(
            np.zeros((BAND, 1, unknowns, unknowns), np.float32),
            np.zeros((BAND, talkers, unknowns, unknowns), np.float32),
            np.zeros((BAND, talkers + 1, size, size), np.complex64),
        )
        spectra = block.spectra[bins, :, _HISTORY - max(lags, default=0) :]
        steps = _STEPS[min(band, len(_STEPS) - 1)]
        found, activity, memory = separate_band(
            spectra, valid, block.responses[bins], activity, memory, steps, lags
        )
        memories[band] = Memory(*(schedule.kept * np.asarray(sums) for sums in memory))
        return np.asarray(found) * is_heard, np.asarray(activity)

    # The second band has both speech and directivity, so it tells the others who speaks when.
    leader = min(1, count - 1)
    leading, activity = fit(leader, np.zeros((talkers + 1, schedule.frames), np.float32))
    yield from pool.map(lambda n: leading if n == leader else fit(n, activity)[0], range(count))


def _usable_frames(spectra: np.ndarray) -> tuple[Any, Any]:
    """Which frames (T,) hold sound, and which hold it whole, without a cut into digital silence."""
    is_heard = squared_magnitude(spectra[2::4]).mean(axis=(0, 1)) > SILENT
    around = np.lib.stride_tricks.sliding_window_view(np.pad(is_heard, _OVERLAP), 2 * _OVERLAP + 1)
    return is_heard[_HISTORY:], around[_HISTORY:].all(axis=1).astype(np.float32)
