"""Short-time spectra of a recording and back, in memory that does not grow with its length."""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import blocks_of, dc_offsets
from jaxbeam.audio.sign import from_fft, to_fft
from jaxbeam.core.arrays import namespace
from jaxbeam.field.microphones import Microphones

LOWEST_BIN = 2  # those below hold drift and rumble
SHORTEST_FRAME, LONGEST_FRAME = 32, 2**15
# Of the array in a frame, so that all microphones see nearly the same stretch of sound.
CROSSINGS = 12
_SAMPLES_PER_BATCH = 2**22  # over all channels and frames
_NEXT_BIN = 0.2  # of a bin's power: the most that counts as leaked into another
_ABRUPT = 1e-3  # the power of a recording's outermost samples, over that of the frame there


class Framing(NamedTuple):
    """Frames of `length` samples, `overlap` of them over each sample, under the window sin^`taper`.

    A taper of 2 is Hann's window, which leaks less and needs an overlap of 4 to weigh all samples
    equally. Frame t starts at sample (t + 1) hop - length.
    """

    length: int
    overlap: float = 2
    taper: float = 1

    @property
    def hop(self) -> int:
        return round(self.length / self.overlap)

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

    def block_size(self, channels: int) -> int:
        """The samples to transform at a time."""
        frames = max(_SAMPLES_PER_BATCH // (self.length * channels), 8 * self._hops)
        return self.hop * frames

    def spectra(self, samples: Any) -> Any:
        """(F, N, T) of the whole frames in `samples` (n, N), in the library's time sign."""
        if len(samples) < self.length:
            return np.zeros((self.length // 2 + 1, samples.shape[1], 0), np.complex64)
        spectra = from_fft(self.transformed(samples).T)
        return np.ascontiguousarray(spectra) if isinstance(spectra, np.ndarray) else spectra

    def padded(self, samples: Any) -> Any:
        """`samples` (n, N) between the zeros that give each of them all its frames."""
        return namespace(samples).pad(samples, ((self.length - self.hop, self.length - 1), (0, 0)))

    def transformed(self, samples: Any) -> Any:
        """The FFT bins (T, N, F) of the whole frames in `samples` (n, N)."""
        xp, count = namespace(samples), (len(samples) - self.length) // self.hop + 1
        hops = count + self._hops - 1
        rows = xp.pad(samples, ((0, self.hop), (0, 0)))[: hops * self.hop]
        rows = rows.reshape(hops, self.hop, -1).mT
        frames = xp.concatenate([rows[at : at + count] for at in range(self._hops)], axis=-1)
        window = (self.window * self.length).astype(samples.dtype)
        # Without a norm, NumPy takes float32 through float64, at half the speed.
        return xp.fft.rfft(frames[..., : self.length] * window, norm="forward")

    def overlap_added(self, bins: Any) -> Any:
        """The samples (n, B) under frames with these FFT `bins` (T, B, F).

        Each frame is weighted so that, where none is missing, this undoes `transformed`.
        """
        xp, spare = namespace(bins), self._hops * self.hop - self.length
        window = np.pad(self.window, (0, spare)).reshape(self._hops, self.hop)
        frames = xp.pad(xp.fft.irfft(bins, self.length), ((0, 0), (0, 0), (0, spare)))
        dual = (window / np.sum(window**2, axis=0)).astype(frames.dtype)
        parts = frames.reshape(*frames.shape[:2], *dual.shape) * dual
        shifts = (((at, self._hops - 1 - at), (0, 0), (0, 0)) for at in range(self._hops))
        total: Any = sum(xp.pad(parts[:, :, at], shift) for at, shift in enumerate(shifts))
        return total.mT.reshape(-1, bins.shape[1])

    @property
    def _hops(self) -> int:
        return math.ceil(self.length / self.hop)

    def leakage(self, power: np.ndarray, bins: np.ndarray) -> np.ndarray:
        """What the window may leak into `bins` from all the others of `power` (F, ...).

        It has the phases of another frequency, and so of another direction. At d bins, the window's
        spectrum stays under Γ(1 + taper / 2)² / π Π_j (d - j), for j from -taper / 2 to taper / 2.
        A tone may lie half a bin nearer than its own bin, which then shows half of it.
        """
        apart, half = abs(bins[:, None] - np.arange(len(power))), self.taper / 2
        gaps = np.maximum(apart, 2)[..., None] - 0.5 - np.arange(-half, half + 1)
        leak = (2 * math.gamma(1 + half) ** 2 / np.pi / gaps.prod(axis=-1)) ** 2
        return np.where(apart > 1, leak, _NEXT_BIN * apart).astype(power.dtype) @ power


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


class ShortTimeTransform:
    """Spectra (F, N, T) of audio that comes in blocks, less the DC offsets of the first block.

    Frames run past both ends of the audio, as `istft_blocks` needs. But a recording that starts or
    stops in mid-sound clicks in all channels at once, like one more source; `cut` leaves out the
    frames across such an end, if most frames remain.
    """

    def __init__(self, channels: int, framing: Framing, *, cut: bool = False) -> None:
        self._framing, self._cut = framing, cut
        self._silence = np.zeros((framing.length - 1, channels), np.float32)
        self._waiting = self._tail = self._silence[:0]
        self._offsets: np.ndarray | None = None

    def push(self, block: np.ndarray) -> np.ndarray:
        """The frames that `block` (n, N) completes."""
        length = self._framing.length
        if self._offsets is None:
            self._offsets, self._cut = dc_offsets(block), self._cut and len(block) >= 3 * length
            if not (self._cut and _starts_abruptly(block[:length] - self._offsets)):
                self._waiting = self._silence[: length - self._framing.hop]
        block = block - self._offsets
        self._tail = np.concatenate([self._tail, block[-length:]])[-length:]
        return self._completed(block)

    def finish(self) -> np.ndarray:
        """The frames that run past the end."""
        is_cut = not len(self._tail) or (self._cut and _starts_abruptly(self._tail[::-1]))
        return self._completed(self._silence[:0] if is_cut else self._silence)

    def _completed(self, block: np.ndarray) -> np.ndarray:
        samples = np.concatenate([self._waiting, block])
        spectra = self._framing.spectra(samples)
        self._waiting = samples[spectra.shape[-1] * self._framing.hop :]
        return spectra


def stft_batches(audio: Any, channels: int, framing: Framing) -> Iterator[np.ndarray]:
    """Batches (F, N, T) of the `ShortTimeTransform` of (samples, N), or of a `Recording`."""
    transform = ShortTimeTransform(channels, framing)
    yield from map(transform.push, blocks_of(audio, channels, framing.block_size(channels)))
    yield transform.finish()


def _starts_abruptly(samples: np.ndarray) -> bool:
    power = np.square(samples, dtype=float)
    return bool(power[:4].mean() > _ABRUPT * power.mean())


def istft_blocks(batches: Iterable[Any], framing: Framing, samples: int) -> Iterator[np.ndarray]:
    """Blocks (n, B) of the audio, `samples` long in all, whose STFT is nearest to `batches`."""
    start, carried = framing.hop - framing.length, np.zeros((0, 1), np.float32)
    for batch in batches:
        total, done = framing.overlap_added(to_fft(batch).T), batch.shape[-1] * framing.hop
        total += namespace(total).pad(carried, ((0, len(total) - len(carried)), (0, 0)))
        yield total[:done][max(-start, 0) : max(samples - start, 0)]
        start, carried = start + done, total[done:]
