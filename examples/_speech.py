"""Speech for the examples that train: `python examples/NAME.py FOLDER` reads it from a folder."""

import sys
from pathlib import Path

import numpy as np
from scipy import signal

import jaxbeam as jb

RATE, SAMPLES = 8000, 4 * 8000


def readers():
    """Those to train on, and a third that is held out. Without a folder they are made up."""
    if len(sys.argv) < 2:
        print("No folder of speech was given, so these voices are made up.")
        voices = [buzzing(np.random.default_rng(seed)) for seed in range(12)]
    else:
        files = sorted(p for p in Path(sys.argv[1]).iterdir() if p.suffix in (".flac", ".wav"))
        voices = [signal.resample_poly(x[:, 0], RATE, r) for x, r in map(jb.load_recording, files)]
    if len(voices) < 9:
        sys.exit("Give a folder with nine or more WAV or FLAC files, each of one reader.")
    return voices[len(voices) // 3 :], voices[: len(voices) // 3]


def clips(rng, voices, count):
    """(SAMPLES, count) of different readers, each of unit power."""
    chosen = (voices[n] for n in rng.choice(len(voices), count, replace=False))
    sounds = np.array([np.resize(np.roll(x, rng.integers(len(x))), SAMPLES) for x in chosen]).T
    return np.float32(sounds / sounds.std(axis=0))


def buzzing(rng):
    """Syllables of a sawtooth whose pitch wanders."""
    time = np.arange(3 * SAMPLES) / RATE
    pitch, syllables = (np.interp(time, np.arange(96) / 8, rng.normal(size=96)) for _ in range(2))
    turns = np.cumsum(rng.uniform(100, 220) * 1.1**pitch) / RATE
    return (turns % 1 - 0.5) * np.maximum(syllables, 0)
