"""Audio as it comes in: checked, in blocks, and without its DC offsets."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxbeam.core.arrays import namespace
from jaxbeam.core.host import warn

_LOUDEST = 2.0**32  # no signal is louder, and sums of such values cannot overflow
_TOP = 20000.0  # Hz, of the default band
_HEAD = 1024  # samples
_AUDIBLE = 5e-4  # the least offset whose click matters, of full scale


def checked_rate(rate: float) -> float:
    """A sample rate in Hz."""
    if np.ndim(rate) or not 0 < float(rate) < np.inf:
        raise ValueError(f"rate must be a sample rate in Hz, such as 48000, not {rate!r}.")
    return int(rate) if rate == int(rate) else float(rate)


def checked_band(band: Any, rate: float) -> tuple[float, float]:
    """(low, high) in Hz, cut at half the rate. None is all that can be heard."""
    if band is None:
        return 0.0, min(_TOP, rate / 2)
    if np.shape(band) != (2,) or not 0 <= band[0] < band[1]:
        raise ValueError(f"The band must be LOW,HIGH in Hz with 0 ≤ low < high, not {band}.")
    if band[0] >= rate / 2:
        raise ValueError(
            f"The band from {band[0]:g} to {band[1]:g} Hz holds none of this recording's "
            f"frequencies, which end at half the sample rate, {rate / 2:g} Hz; lower it."
        )
    return float(band[0]), float(min(band[1], rate / 2))


def checked_audio(audio: Any, channels: int) -> Any:
    """`audio` as a floating-point array (samples, channels), with an integer's full scale as 1."""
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
    if audio.dtype.kind != "f":
        return from_integers(audio)
    if isinstance(audio, np.ndarray) and not np.isfinite(audio).all():
        sample, channel = np.argwhere(~np.isfinite(audio))[0]
        raise ValueError(f"audio[{sample}, {channel}] is NaN or infinite; repair or cut it.")
    return audio if audio.dtype in (np.float32, np.float64) else audio.astype(np.float32)


def from_integers(audio: Any) -> Any:
    """PCM samples of 8, 16 or 32 bits as float32. Unsigned ones are silent at half their range."""
    if audio.dtype.itemsize > 4:
        if isinstance(audio, np.ndarray) and abs(audio).max(initial=0) > 1:
            warn(
                f"The audio holds {audio.dtype} integers, whose full scale is unknown, so they are "
                "taken as they are; divide them by it, such as audio / 32768 for 16 bits."
            )
        return audio.astype(np.float32)
    full_scale = 2.0 ** (8 * audio.dtype.itemsize - 1)
    return audio.astype(np.float32) / full_scale - int(audio.dtype.kind == "u")


def blocks_of(audio: Any, channels: int, size: int) -> Iterator[np.ndarray]:
    """Checked blocks of an array (samples, channels), or of anything with `.blocks(size)`."""
    if hasattr(audio, "blocks"):
        return (checked_audio(block, channels) for block in audio.blocks(size))
    samples = checked_audio(np.asarray(audio), channels)
    return (samples[start : start + size] for start in range(0, len(samples), size))


def repaired(block: np.ndarray) -> tuple[np.ndarray, int]:
    """`block` with silence for NaN, infinity and values that would overflow, and their count."""
    is_sound = np.abs(block) <= _LOUDEST
    count = is_sound.size - int(np.count_nonzero(is_sound))
    return np.where(is_sound, block, np.float32(0)) if count else block, count


def refuse_overflow(power: np.ndarray) -> None:
    """For the `power` of samples that were finite themselves."""
    if not np.isfinite(power).all():
        raise ValueError("The recording's power is not finite; scale it to about ±1.")


def dc_offsets(block: Any) -> Any:
    """The means (N,), which windows spread over the bass and filters make click.

    They are taken under a window, so that a tone's last half cycle adds nothing. A constant comes
    out exact.
    """
    window = np.sin(np.pi * (np.arange(len(block)) + 0.5) / len(block)) ** 2
    return block[0] + (window / window.sum()).astype(block.dtype) @ (block - block[0])


def without_plain_offsets(blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """`blocks` less the first one's `dc_offsets`, if one of those stands out at the very start."""
    offsets = None
    for block in blocks:
        if offsets is None:
            offsets = dc_offsets(block)
            offsets = offsets if _stand_out(offsets, block[:_HEAD]) else 0 * offsets
        yield block - offsets if offsets.any() else block


def _stand_out(offsets: np.ndarray, head: np.ndarray) -> bool:
    if len(head) < _HEAD:
        return False
    quarters = head.reshape(4, _HEAD // 4, -1).mean(axis=1)
    is_steady = np.all(abs(quarters - offsets) < abs(offsets) / 2, axis=0)
    return bool(np.any(is_steady & (abs(offsets) > np.maximum(head.std(axis=0) / 4, _AUDIBLE))))
