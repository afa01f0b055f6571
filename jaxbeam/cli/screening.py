"""Checking a recording's channels before a command works on it."""

import warnings

import numpy as np

from jaxbeam.cli.cache import designed
from jaxbeam.cli.inputs import WithProgress
from jaxbeam.diagnosis.faults import UNUSABLE, describe
from jaxbeam.diagnosis.health import health_of
from jaxbeam.field.microphones import Microphones
from jaxbeam.io.audio.recordings import Recording, already_judged, channel_labels


def screen(
    recording: Recording, mics: Microphones, sound_speed: float, keep_faulty: bool
) -> tuple[Recording, Microphones, np.ndarray]:
    """Warn of each fault; returns the usable channels, their microphones and their indices."""
    every = np.arange(len(mics))
    audio = WithProgress(already_judged(recording, every.tolist()), "Checking the channels")
    health = health_of(audio, mics, recording.rate, sound_speed, designed)
    indices, labels = channel_labels(recording)
    for fault in health.faults:
        text = describe(fault, [index + 1 for index in indices], labels)
        if fault.kind in UNUSABLE and not keep_faulty:
            text += " Going on without; --keep-faulty uses every channel."
        warnings.warn(text, stacklevel=2)
    kept = every if keep_faulty else health.usable
    part = already_judged(recording, kept.tolist())
    return part, mics if len(kept) == len(mics) else mics[kept], kept
