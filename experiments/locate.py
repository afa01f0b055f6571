"""`locate` beside pyroomacoustics' SRP and NormMUSIC, on a ReSpeaker and in simulated rooms.

`locate` counts the sources, and is told their number only where it got that wrong. The peers are
always told, and search its grid. For each row of results they get whichever of `setups`
turns out best against the truth, while `locate` keeps its defaults.
"""

import dataclasses
import itertools
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import optimize, signal

import jaxbeam as jb
from experiments import room
from experiments.config import Count, NonNegative, Positive, Whole
from experiments.tables import write_csv
from jaxbeam import plot
from jaxbeam.learn.manifold import ArrayManifold
from jaxbeam.learn.symmetry import symmetry_of
from jaxbeam.localisation.grid import DirectionGrid

RATE = 16000
_MISSED = 30.0  # degrees: the most that one source counts against a method
_FOUND = 10.0  # degrees
_TALKERS = jb.unit_vectors(np.array([180.0, 225, 270]), np.array([20.0, 35, 50]))
ArrayName = Literal["ring6", "ring8", "uma16", "ambeo", "cloud6", "line6"]
_METHODS = "locate", "SRP", "NormMUSIC"


@dataclasses.dataclass(frozen=True)
class Setup:
    frame: Count
    low: NonNegative  # Hz
    high: Positive


@dataclasses.dataclass(frozen=True)
class Config:
    arrays: tuple[ArrayName, ...]
    setups: tuple[Setup, ...]  # for the peers
    respeaker: Path | None = None  # the folder of recordings
    more_setups: tuple[Setup, ...] = ()  # for the peers, on those recordings only
    decays: tuple[NonNegative, ...] = (0.25, 0.5)  # seconds for 60 dB
    counts: tuple[Count, ...] = (1, 2, 3)
    kinds: tuple[Literal["talk", "noise", "tones"], ...] = ("talk", "noise")
    seconds: Positive = 3.0
    snr_db: float = 20.0
    seed: Whole = 0


class Scene(NamedTuple):
    audio: np.ndarray
    mics: jb.Microphones
    truth: np.ndarray


def array(name: str) -> jb.Microphones:
    positions = {
        "ring6": 0.05 * jb.unit_vectors(60.0 * np.arange(6)),
        "ring8": 0.1 * jb.unit_vectors(45.0 * np.arange(8)),
        "cloud6": np.random.default_rng(6).uniform(-0.1, 0.1, (6, 3)),
        "line6": np.outer(0.035 * (np.arange(6) - 2.5), [0, 1, 0]),
    }.get(name)
    positions = np.asarray(jb.load_array(name).positions if positions is None else positions)
    return jb.Microphones(positions, jb.pattern("cardioid", positions) if name == "ambeo" else None)


def voices(rng: np.random.Generator, folder: Path | None, count: int, samples: int) -> list:
    """Different readers from a folder, or without one, synthetic syllables."""
    if folder is None:
        return [room.played(rng, "talk", samples, RATE) for _ in range(count)]
    files = rng.permutation(sorted(folder.glob("*.flac")))[:count]
    return [np.resize(jb.load_recording(file)[0], samples) for file in files]


def _directions(rng: np.random.Generator, name: str, count: int) -> np.ndarray:
    """At least 25° apart, on the side of a flat or straight array on which answers are given."""
    around = 70 if name == "line6" else 180
    up = {"line6": (0, 0), "ring6": (10, 50), "ring8": (10, 50), "uma16": (10, 50)}.get(
        name, (-30, 50)
    )
    for _ in range(10000):
        found = jb.unit_vectors(rng.uniform(-around, around, count), rng.uniform(*up, count))
        if np.triu(found @ found.T, 1).max() < np.cos(np.radians(25)):
            return found
    raise ValueError(f"{count} sources do not fit around {name}; lower counts.")


def simulated(config: Config, name: str) -> Iterator[Scene]:
    """Sources 1 to 1.5 m away, within ±3 dB; microphones off by 0.5 dB and 0.5 mm (rms)."""
    rng, samples = np.random.default_rng([config.seed, *name.encode()]), config.seconds * RATE
    mics = array(name)
    for decay, count, kind in itertools.product(config.decays, config.counts, config.kinds):
        size = rng.uniform([4.5, 4.5, 2.8], [9, 7, 4])
        listener = np.append(size[:2] / 2 + rng.uniform(-0.6, 0.6, 2), rng.uniform(0.9, 1.5))
        truth = _directions(rng, name, count)
        shifts = 5e-4 * rng.normal(size=(len(mics), 3))
        actual = jb.Microphones(mics.positions + shifts, mics.directivity)
        audio = np.zeros((round(samples), len(mics)))
        for direction in truth:
            source = rng.uniform(1, 1.5) * direction
            taps = room.responses(actual, source, RATE, size, listener, decay)
            sound = room.recorded(rng, kind, taps, len(audio), RATE)
            audio += sound * 10 ** (rng.uniform(-3, 3) / 20)
        audio += audio.std() * 10 ** (-config.snr_db / 20) * rng.normal(size=audio.shape)
        yield Scene(audio * 10 ** (0.5 * rng.normal(size=len(mics)) / 20), mics, truth)


def recorded(folder: Path, count: int) -> Iterator[Scene]:
    mics = jb.load_array(folder / "array.csv")
    for take in (1, 2):
        name = f"{('one', 'two', 'three')[count - 1]}_take{take}.wav"
        yield Scene(jb.load_recording(folder / name)[0], mics, _TALKERS[:count])


def errors(found: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Degrees from each true direction to its own match among those `found`, up to 30."""
    apart = np.minimum(np.degrees(np.arccos(np.clip(truth @ found.T, -1, 1))), _MISSED)
    result, (rows, columns) = np.full(len(truth), _MISSED), optimize.linear_sum_assignment(apart)
    result[rows] = apart[rows, columns]
    return result


def _peer(method: str, setup: Setup, scene: Scene, grid: DirectionGrid) -> np.ndarray:
    from pyroomacoustics import doa

    positions, count = np.asarray(scene.mics.positions).T, len(scene.truth)
    finder = doa.algorithms[method](positions, RATE, setup.frame, num_src=count, dim=3, n_grid=9)
    finder.grid = doa.GridSphere(cartesian_points=grid.directions.T)
    finder.grid.find_peaks = lambda k: [0] * k  # its own would join the rim of half a sphere
    finder.mode_vec = doa.ModeVector(positions, RATE, setup.frame, 343.0, finder.grid)
    spectra = signal.stft(scene.audio.T, nperseg=setup.frame, boundary=None, padded=False)[2]
    finder.locate_sources(spectra, freq_range=[setup.low, setup.high])
    return grid.peaks(finder.grid.values, count)[0]


def located(scenes: list[Scene]) -> tuple[list[np.ndarray], int]:
    """Each scene's directions, and in how many `locate` got their number without being told."""
    found, right = [], 0
    for audio, mics, truth in scenes:
        directions = jb.locate(audio, mics, RATE).directions
        right += len(directions) == len(truth)
        if len(directions) != len(truth):
            with warnings.catch_warnings(action="ignore"):
                directions = jb.locate(audio, mics, RATE, sources=len(truth)).directions
        found.append(directions)
    return found, right


def _rows(name: str, scenes: list[Scene], setups: tuple[Setup, ...]) -> Iterator[dict]:
    def row(method: str, found: list[np.ndarray], setup: str = "") -> dict:
        each = np.concatenate([errors(a, b.truth) for a, b in zip(found, scenes, strict=True)])
        scores = {"mean_error": each.mean(), "worst_error": each.max()}
        counts = {"sources": len(each), "within_10": np.sum(each < _FOUND)}
        return {"set": name, "method": method, "setup": setup, **scores, **counts}

    found, right = located(scenes)
    yield row("locate", found) | {"scenes": len(scenes), "counted_right": right}
    symmetry = symmetry_of(ArrayManifold(scenes[0].mics, 60, 2), np.array([20.0, 60]))
    grid = DirectionGrid(np.radians(3), symmetry)
    for method in _METHODS[1:]:
        tried = [
            row(method, [_peer(method, setup, scene, grid) for scene in scenes], _named(setup))
            for setup in setups
        ]
        yield min(tried, key=lambda each: each["mean_error"])


def _named(setup: Setup) -> str:
    return f"{setup.frame} samples; {setup.low:g} to {setup.high:g} Hz"


def run(config: Config, folder: Path) -> None:
    rows: list[dict] = []
    if config.respeaker is not None:
        for count in (1, 2, 3):
            scenes = list(recorded(config.respeaker, count))
            rows += _rows(f"ReSpeaker, {count}", scenes, config.setups + config.more_setups)
    for name in config.arrays:
        rows += _rows(name, list(simulated(config, name)), config.setups)
    write_csv(folder / "locate.csv", rows)

    figure, axes = plot.new_figure(panel=(10, 4))
    ax, names = axes[0, 0], [row["set"] for row in rows[:: len(_METHODS)]]
    for index, method in enumerate(_METHODS):
        heights = [row["mean_error"] for row in rows if row["method"] == method]
        ax.bar(np.arange(len(names)) + 0.25 * (index - 1), heights, 0.25, label=method)
    ax.set_xticks(range(len(names)), names)
    ax.set_ylabel(f"Mean error (°), a miss counted as {_MISSED:g}°")
    ax.legend()
    plot.save(folder / "locate.png", figure)
