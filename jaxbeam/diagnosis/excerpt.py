"""What the health check keeps of a recording: a fixed amount, however long that is."""

from typing import Any, NamedTuple

import numpy as np

from jaxbeam.audio.samples import blocks_of

_MOST_SPANS = 128  # and at least half as many, if the recording is that long
_VALUES_PER_BLOCK = 2**19
_PAUSES = 16  # frames
_MOST_IN_STRETCH = 2**17  # over all channels


class Excerpt(NamedTuple):
    """A recording cut into S equal spans, each of a whole number of frames."""

    frames: np.ndarray  # (S, length, N) the loudest frame of each span
    power: np.ndarray  # (S, N) each channel's mean variance in the frames of each span
    span: int  # samples
    pauses: np.ndarray  # (N,) the same in the quietest frames, digital silence apart
    stretch: np.ndarray  # (samples, N) unbroken, around the loudest frame


def excerpt(audio: Any, channels: int, length: int, stretch: int) -> Excerpt:
    """One pass over `audio`, in frames of `length`. The unbroken `stretch` is about that long."""
    stretch = max(min(stretch, _MOST_IN_STRETCH // channels) // length, 8) * length
    size = stretch * max(_VALUES_PER_BLOCK // (stretch * channels), 1)
    best: dict[int, tuple[float, np.ndarray]] = {}
    sums, counts = np.zeros((_MOST_SPANS, channels)), np.zeros(_MOST_SPANS)
    seen, group, peak, longest = 0, 1, -1.0, np.zeros((0, channels), np.float32)
    quietest = np.zeros((0, channels))
    for block in blocks_of(audio, channels, size):
        frames = block[: len(block) // length * length].reshape(-1, length, channels)
        if not len(frames):
            break
        while seen + len(frames) > group * _MOST_SPANS:
            group, sums, counts = 2 * group, _halved(sums), _halved(counts)
            best = {span // 2: best[span] for span in sorted(best, key=lambda span: best[span][0])}
        power = _variances(frames[:, :: 2 * (length // 128) + 1])  # an odd step meets no usual tone
        spans, loudness = (seen + np.arange(len(frames))) // group, power.sum(axis=1)
        quietest = np.concatenate([quietest, power[np.median(power, axis=1) > 0]])
        quietest = quietest[np.argsort(np.median(quietest, axis=1))[:_PAUSES]]
        np.add.at(sums, spans, power)
        np.add.at(counts, spans, 1)
        for span in range(spans[0], spans[-1] + 1):
            index = int(np.argmax(np.where(spans == span, loudness, -1)))
            if span not in best or loudness[index] > best[span][0]:
                best[span] = loudness[index], frames[index].copy()
        if loudness.max() > peak and (len(block) >= stretch or not seen):
            peak, middle = loudness.max(), int(loudness.argmax()) * length
            start = max(min(middle - stretch // 2, len(block) - stretch), 0)
            longest = block[start : start + stretch].copy()
        seen += len(frames)
    kept = np.reshape([best[span][1] for span in range(len(best))], (-1, length, channels))
    power, pauses = sums[: len(best)] / counts[: len(best), None], quietest.sum(axis=0) / _PAUSES
    return Excerpt(kept, power, group * length, pauses, longest)


def _halved(values: np.ndarray) -> np.ndarray:
    pairs = values[::2] + values[1::2]
    return np.concatenate([pairs, np.zeros_like(pairs)])


def _variances(frames: np.ndarray) -> np.ndarray:
    """(T, N) of frames (T, length, N), exactly 0 for a constant. BLAS sums fastest."""
    shifted = frames - frames[:, :1]
    share = np.full(frames.shape[1], 1 / frames.shape[1], frames.dtype)
    mean = share @ shifted
    with np.errstate(over="ignore", invalid="ignore"):
        return np.maximum(share @ np.square(shifted, out=shifted) - mean**2, 0).astype(float)
