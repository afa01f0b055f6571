"""Short-time spectra of a recording and back, in memory that does not grow with its length."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import blocks_of, without_offsets
from jaxbeam.audio.sign import from_fft, to_fft
from jaxbeam.field.microphones import Microphones

LOWEST_BIN = 2  # those below hold drift and rumble
SHORTEST_FRAME, LONGEST_FRAME = 32, 2**15
_SAMPLES_PER_BATCH = 2**22  # over all channels and frames
_ABRUPT = 1e-3  # the power of a recording's outermost samples, over that of the frame there


class Framing(NamedTuple):
    """Frames of `length` samples, `overlap` of them over each sample, under the window sin^`taper`.

    A taper of 2 is Hann's window, which leaks less and needs an overlap of 4 to weigh all samples
    equally. Frame t starts at sample (t + 1) hop - length.
    """

    length: int
    overlap: int = 2
    taper: int = 1

    @property
    def hop(self) -> int:
        return self.length // self.overlap

    @property
    def window(self) -> np.ndarray:
        """Scaled so that white noise of unit power has unit power in each bin."""
        window = np.sin(np.pi * (np.arange(self.length) + 0.5) / self.length) ** self.taper
        return window / np.linalg.norm(window)

    @property
    def bin_power(self) -> float:
        """The mean square, in the audio, of a power of 1 in one bin."""
        return 2 / self.length

    def frequencies(self, rate: float) -> np.ndarray:
        """Of the bins, in Hz."""
        return np.fft.rfftfreq(self.length, 1 / rate)

    def bins(self, rate: float, band: tuple[float, float] = (0, math.inf)) -> np.ndarray:
        """The bins of `band` (Hz) that hold phases: not the lowest, nor the last, which is real."""
        hertz = self.frequencies(rate)[LOWEST_BIN:-1]
        inside = LOWEST_BIN + np.flatnonzero((hertz >= band[0]) & (hertz <= band[1]))
        if not len(inside):
            raise ValueError(
                f"The band from {band[0]:g} to {band[1]:g} Hz holds none of this recording's "
                f"frequencies, which lie {rate / self.length:.3g} Hz apart from {hertz[0]:.0f} to "
                f"{hertz[-1]:.0f} Hz; widen it."
            )
        return inside


def crossing_time(mics: Microphones, sound_speed: float) -> float:
    """The seconds that sound takes through the sphere around the microphones."""
    positions = np.asarray(mics.positions, float)
    return float(2 * np.linalg.norm(positions - positions.mean(axis=0), axis=1).max() / sound_speed)


def frame_length(rate: float, seconds: float) -> int:
    """The power of two that lasts `seconds` or more, within the limits.

    A frame cuts a wave at another place for each microphone, which looks like noise: near -22 dB
    in frames of 12 `crossing_time`s, and near -40 dB in frames of 100.
    """
    return 2 ** math.ceil(math.log2(np.clip(seconds * rate, SHORTEST_FRAME, LONGEST_FRAME)))


def fitting_length(length: int, frames: int, samples: int, crossing: float, task: str) -> int:
    """`length`, halved until `frames` of it fit in `samples`, as far as the array allows.

    Sound takes `crossing` samples through the array. Too few samples for `task` are refused.
    """
    least = max(SHORTEST_FRAME, 2 * crossing)
    if samples < 2 * least:
        raise ValueError(
            f"{samples} samples are too few to {task} with this array; give at least "
            f"{math.ceil(2 * least)}, and check that its positions are in metres."
        )
    while frames * length > samples and length >= 2 * least:
        length //= 2
    return length


def stft(audio: Any, channels: int, framing: Framing, *, cut: bool = False) -> Iterator[np.ndarray]:
    """Batches (F, N, T) of the spectra of `audio` less its DC offsets, in the library's time sign.

    `audio` is (samples, N), or anything with `.blocks(size)`. Frames run past both its ends, as
    `istft` needs. But a recording that starts or stops in mid-sound clicks in all channels at once,
    like one more source; `cut` leaves out the frames across such an end, if most frames remain.
    """
    length, hop, window = framing.length, framing.hop, framing.window * framing.length
    size = hop * max(_SAMPLES_PER_BATCH // (length * channels), 8 * framing.overlap)
    blocks = without_offsets(blocks_of(audio, channels, size))
    rest = next(blocks, np.zeros((0, channels), np.float32))
    cut = cut and len(rest) >= 3 * length
    tail, silence = rest[-length:], np.zeros((length - 1, channels), np.float32)
    if not (cut and _starts_abruptly(rest[:length])):
        rest = np.concatenate([silence[: length - hop], rest])
    for block in itertools.chain(blocks, [None]):
        if block is None and not (cut and _starts_abruptly(tail[::-1])):
            rest = np.concatenate([rest, silence])
        if len(rest) >= length:
            frames = np.lib.stride_tricks.sliding_window_view(rest, length, axis=0)[::hop]
            # Without a norm, NumPy takes float32 through float64, at half the speed.
            spectra = np.fft.rfft(frames * window.astype(rest.dtype), norm="forward")
            yield from_fft(np.ascontiguousarray(spectra.T))
            rest = rest[len(frames) * hop :]
        if block is not None:
            rest = np.concatenate([rest, block])
            tail = np.concatenate([tail, block[-length:]])[-length:]


def _starts_abruptly(samples: np.ndarray) -> bool:
    power = np.square(samples, dtype=float)
    return bool(power[:4].mean() > _ABRUPT * power.mean())


def istft(batches: Iterable[Any], framing: Framing, samples: int) -> Iterator[np.ndarray]:
    """Blocks (n, B) of the audio, `samples` long in all, whose `stft` is nearest to `batches`."""
    length, hop, overlap = framing.length, framing.hop, framing.overlap
    window = framing.window.reshape(overlap, hop)
    dual = (window / np.sum(window**2, axis=0))[..., None]
    start, carried = hop - length, np.zeros(1, np.float32)
    for batch in batches:
        frames = np.fft.irfft(to_fft(np.asarray(batch)).transpose(2, 0, 1), axis=1)
        count = len(frames)
        parts = frames.reshape(count, overlap, hop, -1) * dual.astype(frames.dtype)
        total = np.zeros((count + overlap - 1, *parts.shape[2:]), frames.dtype)
        total[: overlap - 1] += carried
        for shift in range(overlap):
            total[shift : shift + count] += parts[:, shift]
        yield total[:count].reshape(count * hop, -1)[max(-start, 0) : max(samples - start, 0)]
        start, carried = start + count * hop, total[count:]
