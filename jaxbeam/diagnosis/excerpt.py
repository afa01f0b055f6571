"""What the channel check keeps of a recording: a fixed amount, however long that is."""

from typing import NamedTuple

import numpy as np

from jaxbeam.audio.samples import refuse_overflow

_MOST_SPANS = 128  # and at least half as many, if the recording is that long
_VALUES_PER_BLOCK, _MOST_IN_STRETCH = 2**19, 2**17  # over all channels
_SAMPLED = 64  # of a frame's samples, about, give its power
FEWEST_FRAMES = 16  # that say anything of a channel's noise


class Excerpt(NamedTuple):
    """A recording cut into S equal spans, each of a whole number of frames."""

    frames: np.ndarray  # (S, length, N) the loudest frame of each span
    power: np.ndarray  # (S, N) each channel's mean variance in the frames of each span
    span: int  # samples
    pauses: np.ndarray  # (N,) the same in the quietest frames, digital silence apart
    stretch: np.ndarray  # (samples, N) unbroken, around the loudest frame


class RunningExcerpt:
    """Takes blocks of any multiple of `block_size` samples; only the last may be shorter.

    Frames are `length` long, and the unbroken `stretch` about that long.
    """

    def __init__(self, channels: int, length: int, stretch: int) -> None:
        self._length, most = length, min(stretch, _MOST_IN_STRETCH // channels)
        self._stretch = max(most // length, FEWEST_FRAMES // 2) * length
        self.block_size = self._stretch * max(_VALUES_PER_BLOCK // (self._stretch * channels), 1)
        self._loudest: dict[int, tuple[float, np.ndarray]] = {}
        self._sums, self._counts = np.zeros((_MOST_SPANS, channels)), np.zeros(_MOST_SPANS)
        self._seen, self._per_span, self._peak = 0, 1, -1.0  # frames, frames, and a power
        self._quietest, self._unbroken = np.zeros((2, 0, channels))

    def push(self, block: np.ndarray) -> None:
        """Take the next samples (n, N)."""
        length, channels = self._length, block.shape[1]
        # An odd step meets no usual tone.
        step = 2 * (min(length, len(block)) // (2 * _SAMPLED)) + 1
        if not self._seen and 4 <= len(block) < length:  # a clip, which still shows a dead channel
            block = np.pad(block, ((0, length - len(block)), (0, 0)), "mean")
        frames = block[: len(block) // length * length].reshape(-1, length, channels)
        if not len(frames):
            return
        while self._seen + len(frames) > self._per_span * _MOST_SPANS:
            self._join_spans()
        power = _variances(frames[:, ::step])
        refuse_overflow(power)
        spans, loudness = (self._seen + np.arange(len(frames))) // self._per_span, power.sum(axis=1)
        heard = np.concatenate([self._quietest, power[np.median(power, axis=1) > 0]])
        self._quietest = heard[np.argsort(np.median(heard, axis=1))[:FEWEST_FRAMES]]
        np.add.at(self._sums, spans, power)
        np.add.at(self._counts, spans, 1)
        for span in range(spans[0], spans[-1] + 1):
            index = int(np.argmax(np.where(spans == span, loudness, -1)))
            if span not in self._loudest or loudness[index] > self._loudest[span][0]:
                self._loudest[span] = loudness[index], frames[index].copy()
        if loudness.max() > self._peak and (len(block) >= self._stretch or not self._seen):
            self._peak, middle = loudness.max(), int(loudness.argmax()) * length
            start = max(min(middle - self._stretch // 2, len(block) - self._stretch), 0)
            self._unbroken = block[start : start + self._stretch].copy()
        self._seen += len(frames)

    def finish(self) -> Excerpt:
        count, shape = len(self._loudest), (-1, self._length, self._sums.shape[1])
        return Excerpt(
            np.reshape([self._loudest[span][1] for span in range(count)], shape),
            self._sums[:count] / self._counts[:count, None],
            self._per_span * self._length,
            self._quietest.sum(axis=0) / FEWEST_FRAMES,
            self._unbroken,
        )

    def _join_spans(self) -> None:
        """Each two become one, which makes room for as many again."""
        self._per_span *= 2
        for values in self._sums, self._counts:
            values[: _MOST_SPANS // 2] = values[::2] + values[1::2]
            values[_MOST_SPANS // 2 :] = 0
        rising = sorted(self._loudest.items(), key=lambda item: item[1][0])
        self._loudest = {span // 2: best for span, best in rising}


def _variances(frames: np.ndarray) -> np.ndarray:
    """(T, N) of frames (T, length, N), exactly 0 for a constant. BLAS sums fastest."""
    shifted = frames - frames[:, :1]
    share = np.full(frames.shape[1], 1 / frames.shape[1], frames.dtype)
    mean = share @ shifted
    with np.errstate(over="ignore", invalid="ignore"):
        return np.maximum(share @ np.square(shifted, out=shifted) - mean**2, 0).astype(float)
