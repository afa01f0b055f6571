"""Talkers and other sounds around a ReSpeaker in a room."""

import functools

import numpy as np

import jaxbeam as jb
from experiments import room

MICS = jb.load_array("respeaker4")


@functools.cache
def _taps(azimuth, rate):
    source = 1.3 * jb.unit_vectors(azimuth, 10)
    taps = room.responses(MICS, source, rate, [6, 5, 2.8], [2.9, 2.4, 0.9], 0.3)
    return taps[round(0.003 * rate) :] / np.linalg.norm(taps[:, 0])


def heard(sound, azimuth, rate):
    """From an `azimuth` in degrees, or one that is a function of time; about as loud as it is."""
    at = azimuth if callable(azimuth) else lambda _: azimuth
    return room.walked(sound, lambda time: _taps(round(at(time)), rate), rate, 0.1)


def during(sound, rate, *spans):
    time = np.arange(len(sound)) / rate
    return sound * sum((start <= time) & (time < end) for start, end in spans)


def played(seed, kind, seconds, rate):
    """Of unit power: those of `room.played`, or a "motor", "song", "bird" or "clap"."""
    rng, time = np.random.default_rng(seed), np.arange(round(seconds * rate)) / rate
    if kind == "motor":
        sound = sum(played(seed, part, seconds, rate) for part in ("noise", "noise", "tones"))
    elif kind == "song":
        note, age = np.divmod(time, 0.6)
        hertz = rng.uniform(200, 400, len(time))[note.astype(int)] + 6 * np.sin(35 * time)
        sound = sum(np.sin(2 * np.pi * n * np.cumsum(hertz) / rate) / n for n in range(1, 9))
        sound *= np.clip(np.minimum(age, 0.5 - age) / 0.03, 0, 1)
    elif kind == "bird":
        age = (time + rng.random()) % rng.uniform(0.3, 0.4)
        sound = np.sin(2 * np.pi * (0.25 + age) * rate * age) * np.sin(np.pi * age / 0.1)
        sound *= age < 0.1
    elif kind == "clap":
        sound = rng.normal(size=len(time)) * np.exp(-time / 0.004)
    else:
        sound = room.played(rng, kind, len(time), rate)
    return sound / sound.std()


def recorded(*images):
    audio = sum(images)
    return 0.02 * (audio + 0.01 * np.random.default_rng(0).normal(size=audio.shape))
