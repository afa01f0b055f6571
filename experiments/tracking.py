"""`track` beside smoothed SRP-PHAT, on talkers who walk in simulated rooms.

SRP-PHAT is told that there is one talker, and at what elevation. It gets whichever of `windows` and
`bands` turn out best against the truth, while `track` keeps its defaults.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

import jaxbeam as jb
from experiments import room
from experiments.config import NonNegative, Positive, Whole
from experiments.locate import RATE, ArrayName, array, voices
from experiments.tables import write_csv
from jaxbeam.localisation.track import Tracks, track

_SIZE, _LISTENER = np.array([7.0, 6, 3]), np.array([3.2, 2.8, 1.2])
_DISTANCE, _ELEVATION = 1.5, 15.0  # m, degrees
_TURN = 1.8  # degrees between the responses of a moving talker


@dataclasses.dataclass(frozen=True)
class Config:
    arrays: tuple[ArrayName, ...]
    speech: Path | None = None  # a folder of readers at 16 kHz; without it, synthetic syllables
    decays: tuple[NonNegative, ...] = (0.5,)  # seconds for 60 dB
    speed: Positive = 18.0  # degrees a second
    seconds: Positive = 10.0
    snr_db: float = 30.0
    windows: tuple[Positive, ...] = (0.25, 0.5, 1.0)  # seconds over which SRP is averaged
    bands: tuple[tuple[NonNegative, Positive], ...] = ((300, 4000), (300, 7800))
    seed: Whole = 0


class Walk(NamedTuple):
    """Degrees of azimuth at time 0, and degrees a second."""

    start: float
    speed: float

    def directions(self, times: np.ndarray) -> np.ndarray:
        return jb.unit_vectors(self.start + self.speed * times, _ELEVATION)


def walking(sound: np.ndarray, walk: Walk, name: str, decay: float) -> np.ndarray:
    """Audio (samples, N) of unit power at the array `name`."""
    mics = array(name)

    def taps_at(time: float) -> np.ndarray:
        source = _DISTANCE * walk.directions(np.array(time))
        return room.responses(mics, source, RATE, _SIZE, _LISTENER, decay)

    step = _TURN / abs(walk.speed) if walk.speed else len(sound) / RATE
    audio = room.walked(sound, taps_at, RATE, step)
    return audio / audio.std()


def _turned(azimuths: np.ndarray, walk: Walk, times: np.ndarray) -> np.ndarray:
    return abs((azimuths - walk.start - walk.speed * times + 180) % 360 - 180)


def scores(found: Tracks, walks: list[Walk]) -> dict:
    """Each track counts against the one talker whom it fits best as a whole."""
    turned, apart = [np.zeros(0)], [np.zeros(0)]
    for times, directions in zip(found.times, found.directions, strict=True):
        errors = [_turned(jb.angles(directions)[0], walk, times) for walk in walks]
        best = int(np.argmin(np.mean(errors, axis=1)))
        cosines = np.sum(directions * walks[best].directions(times), axis=1)
        turned.append(errors[best])
        apart.append(np.degrees(np.arccos(np.minimum(cosines, 1))))
    return {
        "tracks": len(found.times),
        "covered": sum(np.ptp(times) for times in found.times) / found.duration / len(walks),
        "azimuth_error": np.concatenate(turned).mean(),
        "error": np.concatenate(apart).mean(),
    }


def _srp_errors(audio: np.ndarray, mics: jb.Microphones, walk: Walk, config: Config) -> Iterator:
    hertz, times, spectra = signal.stft(audio.T, RATE, nperseg=512)
    azimuths = np.arange(360.0)
    waves = np.asarray(
        jb.response(mics, jb.wavenumber(hertz), jb.unit_vectors(azimuths, _ELEVATION))
    )
    phases = jb.from_fft(spectra / (abs(spectra) + 1e-20)).astype(np.complex64)
    for low, high in config.bands:
        rows = np.flatnonzero((hertz >= low) & (hertz <= high))
        power = sum(abs(waves[row].conj().T @ phases[:, row]) ** 2 for row in rows)
        for window in config.windows:
            smoothed = ndimage.uniform_filter1d(power, round(window / times[1]), axis=1)
            yield _turned(azimuths[smoothed.argmax(axis=0)], walk, times).mean()


def scenes(config: Config) -> Iterator[tuple[str, float, np.ndarray, list[Walk]]]:
    """One talker who passes azimuth 0, then that one and another who cross there."""
    rng, half = np.random.default_rng(config.seed), config.speed * config.seconds / 2
    walks = [Walk(-half, config.speed), Walk(half, -config.speed)]
    for name, decay in itertools.product(config.arrays, config.decays):
        sounds = voices(rng, config.speech, 2, round(config.seconds * RATE))
        first, second = (walking(*each, name, decay) for each in zip(sounds, walks, strict=True))
        noise = 10 ** (-config.snr_db / 20) * rng.normal(size=first.shape)
        yield name, decay, first + noise, walks[:1]
        yield name, decay, first + second + noise, walks


def run(config: Config, folder: Path) -> None:
    rows = []
    for name, decay, audio, walks in scenes(config):
        mics = array(name)
        row = {"array": name, "decay": decay, "talkers": len(walks)}
        row |= scores(track(audio, mics, RATE), walks)
        if len(walks) == 1:
            row["srp_azimuth_error"] = min(_srp_errors(audio, mics, walks[0], config))
        rows.append(row)
    write_csv(folder / "tracking.csv", rows)
