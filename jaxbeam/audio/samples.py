"""Audio as it comes in: checked, in blocks, and without its DC offsets."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxbeam.core.arrays import namespace


def checked_rate(rate: float) -> float:
    """A sample rate in Hz."""
    if np.ndim(rate) or not 0 < float(rate) < np.inf:
        raise ValueError(f"rate must be a sample rate in Hz, such as 48000, not {rate!r}.")
    return int(rate) if rate == int(rate) else float(rate)


def checked_audio(audio: Any, channels: int) -> Any:
    """`audio` as a floating-point array (samples, channels)."""
    audio = namespace(audio).asarray(audio)
    if audio.ndim != 2 or audio.shape[1] != channels:
        remedy = "transpose it" if audio.shape[:1] == (channels,) else "pick its channels to match"
        remedy = "for a batch use vmap" if audio.ndim > 2 else remedy
        raise ValueError(
            f"The array has {channels} microphones, so audio must have shape "
            f"(samples, {channels}), not {audio.shape}; {remedy}."
        )
    if audio.dtype.kind not in "fiu":
        raise ValueError(f"audio must hold real samples, not {audio.dtype}.")
    if isinstance(audio, np.ndarray) and not np.isfinite(audio).all():
        sample, channel = np.argwhere(~np.isfinite(audio))[0]
        raise ValueError(f"audio[{sample}, {channel}] is NaN or infinite; repair or cut it.")
    return audio if audio.dtype in (np.float32, np.float64) else audio.astype(np.float32)


def blocks_of(audio: Any, channels: int, size: int) -> Iterator[np.ndarray]:
    """Checked blocks of an array (samples, channels), or of anything with `.blocks(size)`."""
    if hasattr(audio, "blocks"):
        return (checked_audio(block, channels) for block in audio.blocks(size))
    samples = checked_audio(np.asarray(audio), channels)
    return (samples[start : start + size] for start in range(0, len(samples), size))


def without_offsets(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """`blocks` less the first one's mean, which a window would spread over the bass."""
    offsets = None
    for block in blocks:
        if offsets is None:
            offsets = block.mean(axis=0, dtype=float).astype(block.dtype)
        yield block - offsets
