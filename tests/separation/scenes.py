"""The demo's room and voices at a low rate, which keeps the fit to two bands."""

import functools

import numpy as np
from scipy.signal import oaconvolve, resample_poly

import jaxbeam as jb
from jaxbeam.cli import demo_room

RATE, AZIMUTHS = 4000, (40, 170)
SAMPLES = demo_room.SECONDS * RATE
MICS, LOOKS = jb.Microphones(demo_room.RING), jb.unit_vectors(np.array(AZIMUTHS))
_DOWN = demo_room.RATE // RATE


@functools.cache
def voice(seed):
    sound = demo_room.voice(np.random.default_rng(seed), 210 if seed % 2 else 115)
    return resample_poly(sound, 1, _DOWN)


@functools.cache
def _responses(azimuth):
    responses, lead = demo_room.room_responses(azimuth)
    return _DOWN * resample_poly(responses, 1, _DOWN), lead // _DOWN


def in_room(*sounds):
    """The ring's audio of `sounds` at AZIMUTHS, each of which arrives directly as it is."""
    audio = 1e-4 * np.random.default_rng(0).normal(size=(len(sounds[0]), len(MICS)))
    for sound, azimuth in zip(sounds, AZIMUTHS, strict=False):
        responses, lead = _responses(azimuth)
        audio += oaconvolve(sound[:, None], responses, axes=0)[lead : lead + len(sound)]
    return audio


def sdr(dry, heard, taps=128):
    """In dB: what a causal filter of 32 ms explains of `heard`, over the rest."""
    shifted = np.lib.stride_tricks.sliding_window_view(np.pad(dry, (taps - 1, 0)), taps)
    explained = shifted @ np.linalg.lstsq(shifted.T @ shifted, shifted.T @ heard, rcond=1e-12)[0]
    return 10 * np.log10(np.sum(explained**2) / np.sum((heard - explained) ** 2))


def level(values, against):
    return 10 * np.log10(np.mean(np.square(values, dtype=float)) / np.mean(against**2) + 1e-30)
