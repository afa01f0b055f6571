"""Short-time spectra of a recording, in one pass whose memory does not grow with its length."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxbeam.audio.bank import checked_audio
from jaxbeam.audio.sign import from_fft
from jaxbeam.core.arrays import whole_number

_SAMPLES_PER_PASS = 2**21  # over all channels


def blocks_of(audio: Any, channels: int, size: int) -> Iterator[np.ndarray]:
    """Checked blocks of an array (samples, channels), or of anything with `.blocks(size)`."""
    if hasattr(audio, "blocks"):
        return (checked_audio(block, channels) for block in audio.blocks(size))
    samples = checked_audio(np.asarray(audio), channels)
    return (samples[start : start + size] for start in range(0, len(samples), size))


class WithoutOffsets:
    """`audio` less each channel's DC offset, which the window would spread over the bass."""

    def __init__(self, audio: Any, channels: int) -> None:
        self._audio, self._channels = audio, channels

    def blocks(self, size: int) -> Iterator[np.ndarray]:
        offsets = None
        for block in blocks_of(self._audio, self._channels, size):
            if offsets is None:
                offsets = block.mean(axis=0, dtype=float).astype(block.dtype)
            yield block - offsets


def short_time_spectra(audio: Any, channels: int, frame: int) -> Iterator[np.ndarray]:
    """Batches (F, N, T) of spectra at `np.fft.rfftfreq(frame)`, in the library's time sign.

    Frames overlap by half under a sine window, whose squares sum to one, and run past both ends:
    every sample counts equally. White noise of unit power has unit power in each bin.
    """
    import scipy.fft

    hop = whole_number(frame, "frame", 2) // 2
    window = np.sin(np.pi * (np.arange(frame) + 0.5) / frame) / np.sqrt(hop)
    rest = np.zeros((hop, channels), np.float32)
    blocks = blocks_of(audio, channels, hop * max(_SAMPLES_PER_PASS // (hop * channels), 16))
    for block in itertools.chain(blocks, [np.zeros((frame - 1, channels), np.float32)]):
        rest = np.concatenate([rest, block])
        if len(rest) >= frame:
            frames = np.lib.stride_tricks.sliding_window_view(rest, frame, axis=0)[::hop]
            spectra = scipy.fft.rfft(frames * window.astype(rest.dtype), workers=-1)
            yield from_fft(np.ascontiguousarray(spectra.T))
            rest = rest[len(frames) * hop :]


def covariance(audio: Any, channels: int, frame: int) -> tuple[np.ndarray, int]:
    """The mean of s sᴴ over the frames of `short_time_spectra`, (F, N, N), and their number."""
    total, count = np.zeros((frame // 2 + 1, channels, channels), complex), 0
    for spectra in short_time_spectra(audio, channels, frame):
        total += spectra @ spectra.conj().mT
        count += spectra.shape[-1]
    return total / count, count
