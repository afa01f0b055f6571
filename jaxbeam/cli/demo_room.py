"""The demo's second half: two voices in a simulated room, for `jaxbeam separate`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxbeam.cli.console import progress, say
from jaxbeam.field.microphones import Microphones
from jaxbeam.field.sources import SOUND_SPEED
from jaxbeam.io.arrays.load import load_array
from jaxbeam.io.atomic import atomic_path
from jaxbeam.io.audio.writing import save_recording
from jaxbeam.model.shoebox import room_responses
from jaxbeam.separation.separate import separate
from jaxbeam.special.sphere import unit_vectors

FILES = tuple(
    f"room-{name}" for name in ("array.csv", "recording.wav", "mixture.wav", "low.wav", "high.wav")
)
RATE, SECONDS = 16000, 6
VOICES = {"low": (40, 115), "high": (170, 210)}  # azimuth in degrees, and pitch in Hz
_LOOKS = unit_vectors(np.array([azimuth for azimuth, _ in VOICES.values()]))
RING = 0.05 * unit_vectors(np.arange(6) * 60)
_LEAD = 72  # samples that a voice takes to the ring's centre: about 1.5 m
_SIZE, _CENTRE = np.array([6.0, 5.0, 2.8]), np.array([2.8, 2.3, 1.2])  # metres
_VOWELS = np.array([[730, 1090, 2440], [270, 2290, 3010], [300, 870, 2240], [530, 1840, 2480]])
_EARLY = 512  # samples of echo that only colour a voice


def room_demo(paths: Sequence[Path]) -> None:
    """Write `FILES` to `paths`, and print what the separation gains."""
    table, recording, *sounds = paths
    with progress("Separating two voices in a room", 1) as show:
        dry, audio = simulate()
        with atomic_path(table) as temporary:
            np.savetxt(temporary, RING, "%.6f", ",", header="x,y,z", comments="")
        talkers = separate(audio, load_array(table), RATE, _LOOKS, progress=show).audio
        save_recording(recording, audio, RATE)
        for path, track in zip(sounds, (audio[:, 0], *talkers.T), strict=True):
            save_recording(path, track[:, None], RATE)
    print(f"In a room, each voice over the other and the reverberation, with {len(RING)} omnis:")
    for (name, (azimuth, _)), own, talker in zip(VOICES.items(), dry, talkers.T, strict=True):
        print(
            f"  {name:>6} from {azimuth:3}°: {clarity(own, audio[:, 0]):5.1f} dB at one omni, "
            f"{clarity(own, talker):5.1f} dB once separated"
        )
    say(f"Play {sounds[0]}, then {sounds[1].name} and {sounds[2].name}.")


def simulate() -> tuple[np.ndarray, np.ndarray]:
    """Each voice's direct sound at the ring's centre (2, samples), and the ring's audio."""
    from scipy.signal import oaconvolve

    rng = np.random.default_rng(2)
    dry = np.array([voice(rng, pitch) for _, pitch in VOICES.values()])
    audio = 2e-4 * rng.normal(size=(dry.shape[1], len(RING)))
    for sound, response in zip(dry, _responses(), strict=True):
        audio += oaconvolve(sound[:, None], response, axes=0)[_LEAD : _LEAD + len(sound)]
    return dry, audio


def voice(rng: np.random.Generator, pitch: float) -> np.ndarray:
    """Random syllables: harmonics of a gliding pitch, under the formants of a vowel."""
    sound, start = np.zeros(SECONDS * RATE), 0
    while start + (length := int(rng.uniform(0.12, 0.3) * RATE)) < len(sound):
        glide = np.geomspace(
            pitch * rng.uniform(1.05, 1.3), pitch * rng.uniform(0.75, 0.95), length
        )
        hertz = np.arange(1, int(6000 / pitch))[:, None] * glide[:: rng.choice([1, -1])]
        shape = sum(1 / np.hypot(1, (hertz - peak) / 70) / peak for peak in rng.choice(_VOWELS))
        syllable = np.sum(shape * np.sin(2 * np.pi * np.cumsum(hertz, axis=1) / RATE), axis=0)
        sound[start : start + length] = syllable * np.hanning(length) ** 0.5 / syllable.std()
        start += length + int(rng.exponential(0.08) * RATE)
    return 0.03 * sound


def _responses() -> np.ndarray:
    """(2, taps, N) from the voices, whose direct sound has a gain of 1 at the ring's centre."""
    distance, mics = _LEAD * SOUND_SPEED / RATE, Microphones(RING)
    heard = room_responses(
        mics, distance * _LOOKS, RATE, size=_SIZE, centre=_CENTRE, t60=0.5, taps=8000
    )
    return 4 * np.pi * distance * np.asarray(heard).transpose(2, 0, 1)


def clarity(dry: np.ndarray, heard: np.ndarray) -> float:
    """In dB: what a short filter of `dry` explains of `heard`, over the rest."""
    from scipy.linalg import solve_toeplitz
    from scipy.signal import correlate

    own, cross = (correlate(each, dry)[len(dry) - 1 :][:_EARLY] for each in (dry, heard))
    own[0] *= 1 + 1e-9  # the voice has no treble
    explained = cross @ solve_toeplitz(own, cross)
    return float(10 * np.log10(explained / (np.sum(np.square(heard, dtype=float)) - explained)))
