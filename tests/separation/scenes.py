"""The demo's voices in a room that owes nothing to the library. A low rate keeps the fit short."""

import functools
import itertools

import numpy as np
from scipy.signal import oaconvolve, resample_poly

import jaxbeam as jb
from jaxbeam.cli import demo_room

RATE, AZIMUTHS = 4000, (40, 170)
SAMPLES = demo_room.SECONDS * RATE
MICS, LOOKS = jb.Microphones(demo_room.RING), jb.unit_vectors(np.array(AZIMUTHS))
_DOWN, _LEAD = demo_room.RATE // RATE, 32


@functools.cache
def voice(seed):
    sound = demo_room.voice(np.random.default_rng(seed), 210 if seed % 2 else 115)
    return resample_poly(sound, 1, _DOWN)


@functools.cache
def _responses(azimuth):
    """(taps, N) at the demo's rate, with the direct sound at the centre on tap `_LEAD`."""
    size, centre, fine = np.array([6.0, 5.0, 2.8]), np.array([2.8, 2.3, 1.2]), 8
    cells = np.array([*itertools.product(*(range(-n, n) for n in (171.5 // size).astype(int)))])
    source = centre + 1.5 * jb.unit_vectors(azimuth)
    images, trains = (cells + cells % 2) * size + (-1.0) ** cells * source - centre, []
    for position in MICS.positions:
        ways = np.linalg.norm(images - position, axis=1)
        steps = np.rint(((ways - 1.5) / 343 * demo_room.RATE + _LEAD) * fine).astype(int)
        gains = (-0.88) ** abs(cells).sum(axis=1) * 1.5 / ways
        trains.append(np.bincount(steps, gains)[: 8000 * fine])
    return fine * resample_poly(np.transpose(trains), 1, fine)


def in_room(*sounds, rate=RATE):
    """The ring's audio of `sounds` at AZIMUTHS, each of which arrives directly as it is."""
    down, shape = demo_room.RATE // rate, (len(sounds[0]), len(MICS))
    audio = 2e-4 / down**0.5 * np.random.default_rng(0).normal(size=shape)
    for sound, azimuth in zip(sounds, AZIMUTHS, strict=False):
        responses = down * resample_poly(_responses(azimuth), 1, down)
        audio += oaconvolve(sound[:, None], responses, axes=0)[_LEAD // down :][: len(sound)]
    return audio


def sdr(dry, heard, taps=128):
    """In dB: what a causal filter of 32 ms explains of `heard`, over the rest."""
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(dry, (taps - 1, 0)), taps)
    explained = shifted @ np.linalg.lstsq(shifted.T @ shifted, shifted.T @ heard, rcond=1e-12)[0]
    return 10 * np.log10(np.sum(explained**2) / np.sum((heard - explained) ** 2))


def level(values, against):
    return 10 * np.log10(np.mean(np.square(values, dtype=float)) / np.mean(against**2) + 1e-30)


def speech(first, seconds=18):
    """One voice, which never repeats itself."""
    return np.concatenate([voice(first + 2 * n) for n in range(-(-seconds // 6))])[: seconds * RATE]


def under_echo(talker, played, delay):
    """The first talker, 20 dB under a loudspeaker at the second's place that distorts a little."""
    drive = np.pad(played, (max(delay, 0), max(-delay, 0)))[max(-delay, 0) :][: len(played)]
    peak = abs(played).max()
    return in_room(talker, 10 * peak * np.tanh(drive / peak))
