"""Simulated recordings in a shoebox room, from image sources and real delays."""

from collections.abc import Callable

import numpy as np
from scipy import signal

_SOUND_SPEED = 343.0
_OVERSAMPLING = 8
_LENGTH = 0.2  # seconds of a room's response


def played(rng: np.random.Generator, kind: str, samples: int, rate: float) -> np.ndarray:
    """A signal of unit power: "noise", "tones" (three harmonics) or "talk" (random syllables)."""
    time = np.arange(samples) / rate
    sound = signal.lfilter([1], [1, -0.7], rng.normal(size=samples))
    if kind == "tones":
        pitch = rng.uniform(400, 1100)
        sound = sum(np.sin(2 * np.pi * (n * pitch * time + rng.random())) / n for n in (1, 2, 3))
    elif kind == "talk":
        pitch, start, hiss, sound = rng.uniform(100, 220), 0, sound, np.zeros(samples)
        while (length := int(rng.uniform(0.08, 0.3) * rate)) + start < samples:
            glide = np.linspace(*pitch * rng.uniform(0.85, 1.2, 2), length)
            pulses = np.diff(np.cumsum(glide / rate) // 1, prepend=0)
            syllable = hiss[start : start + length] * 0.02 + pulses * (rng.random() < 0.75)
            for formant in rng.uniform([300, 900, 2300], [800, 2200, 3500]):
                syllable = syllable + 8 * signal.lfilter(
                    *signal.iirpeak(formant, 6, rate), syllable
                )
            sound[start : start + length] = syllable * signal.windows.tukey(length, 0.4)
            start += length + int(rng.exponential(0.1) * rate)
    return sound / sound.std()


def images(
    size: np.ndarray, source: np.ndarray, listener: np.ndarray, decay: float
) -> tuple[np.ndarray, np.ndarray]:
    """Places (I, 3) from the listener, and gains (I,), for `decay` seconds to fall by 60 dB."""
    if not decay:
        return (source - listener)[None], np.ones(1)
    reach = _LENGTH * _SOUND_SPEED
    walls = 2 * size @ np.roll(size, 1)
    reflection = np.exp(-0.0805 * size.prod() / (walls * decay))  # Eyring's formula
    steps = [np.arange(-n, n + 1) for n in (reach // size).astype(int) + 1]
    cells = np.stack(np.meshgrid(*steps), axis=-1).reshape(-1, 3)
    places = cells * size + np.where(cells % 2, size - source, source) - listener
    is_near = np.linalg.norm(places, axis=1) < reach
    return places[is_near], reflection ** abs(cells[is_near]).sum(axis=1)


def recorded(
    rng: np.random.Generator,
    kind: str,
    places: np.ndarray,
    gains: np.ndarray,
    positions: np.ndarray,
    facing: np.ndarray | None,
    samples: int,
    rate: float,
) -> np.ndarray:
    """Audio (samples, N) of a source's `images`, from omnis, or cardioids with a `facing`."""
    taps = responses(places, gains, positions, facing, rate)
    sound = played(rng, kind, samples + len(taps) - 1, rate)
    return signal.fftconvolve(sound[:, None], taps, "valid", axes=0)


def responses(
    places: np.ndarray,
    gains: np.ndarray,
    positions: np.ndarray,
    facing: np.ndarray | None,
    rate: float,
) -> np.ndarray:
    """The impulse responses (taps, N) to a source's `images`."""
    omni, dipole = (1.0, 0 * positions) if facing is None else (0.5, facing / 2)
    length = int((_LENGTH + 0.02) * rate) * _OVERSAMPLING
    columns = []
    for position, axis in zip(positions, dipole, strict=True):
        distance = np.linalg.norm(places - position, axis=1)
        heard = gains * (omni + (places - position) @ axis / distance) / distance
        part, whole = np.modf(distance / _SOUND_SPEED * rate * _OVERSAMPLING)
        taps = np.concatenate([whole, whole + 1]).astype(int)
        columns.append(np.bincount(taps, np.append(heard * (1 - part), heard * part), length))
    sampled = signal.resample_poly(np.array(columns).T, 1, _OVERSAMPLING) * _OVERSAMPLING
    # Images of one sign pile up an offset that no real room has.
    return signal.lfilter(*signal.butter(2, 60, "high", fs=rate), sampled, axis=0)


def walked(
    sound: np.ndarray, taps_at: Callable[[float], np.ndarray], rate: float, step: float
) -> np.ndarray:
    """Audio (samples, N) of a moving source, fading between its responses every `step` seconds."""
    hop, time, audio = round(step * rate), np.arange(len(sound)), 0 * sound[:, None] * taps_at(0)[0]
    for centre in range(0, len(sound) + hop, hop):
        part = slice(start := max(centre - hop, 0), centre + hop)
        if (piece := sound[part] * (1 - abs(time[part] - centre) / hop)).any():
            heard = signal.fftconvolve(piece[:, None], taps_at(centre / rate), axes=0)
            audio[start : start + len(heard)] += heard[: len(audio) - start]
    return audio
