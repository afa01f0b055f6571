"""Simulated recordings in a shoebox room."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal

import jaxbeam as jb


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


def responses(
    mics: jb.Microphones, source: Any, rate: float, size: Any, centre: Any, t60: float
) -> np.ndarray:
    """(taps, N) until they have died away, from a `source` within a few metres of the array."""
    room = {"size": size, "centre": centre, "t60": t60, "taps": int((t60 + 0.02) * rate)}
    return np.asarray(jb.room_responses(mics, [source], rate, **room), float)[..., 0]


def recorded(
    rng: np.random.Generator, kind: str, taps: np.ndarray, samples: int, rate: float
) -> np.ndarray:
    """Audio (samples, N) of unit power, of a sound that has long been `played` through `taps`."""
    sound = played(rng, kind, samples + len(taps) - 1, rate)
    audio = signal.fftconvolve(sound[:, None], taps, "valid", axes=0)
    return audio / audio.std()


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
