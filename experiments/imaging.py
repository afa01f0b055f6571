"""`map_sources` beside acoular: on an airfoil, in simulation, and counting measured sources.

CLEAN-SC is told the number of sources, and gets the centroids of its strongest groups of points,
which are finer than its grid. The fit keeps its defaults, and counts for itself.
"""

import dataclasses
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args

import numpy as np
from scipy import optimize, signal, spatial

import jaxbeam as jb
from experiments import camera
from experiments.config import Count, Positive, Whole
from experiments.tables import write_csv
from jaxbeam.imaging.grids import Region
from jaxbeam.imaging.maps import Method
from jaxbeam.imaging.peaks import clusters
from jaxbeam.special.sphere import even_directions

_RATE, _FRAME = 16000, 256
_MICS = jb.Microphones(camera.spiral())
_SPEAKERS = {45: 59, 15: 763, 345: 1472, 315: 2182}  # sphere110's azimuths, and their arrivals

Rows = Iterator[dict[str, Any]]


@dataclasses.dataclass(frozen=True)
class Config:
    data: Path | None = None  # the folder that holds airfoil56, sphere110, respeaker4 and room7
    counts: tuple[Count, ...] = ()  # of simulated sources
    thirds: tuple[Positive, ...] = (2000,)  # Hz: the third octaves that they are mapped in
    distances: tuple[Positive, ...] = ()  # metres, between two equal sources
    pairs: tuple[Positive, ...] = ()  # metres, between two simulated loudspeakers
    seconds: Positive = 2.0
    seed: Whole = 0


def _band(centre: float, octaves: float) -> tuple[float, float]:
    return centre / 2 ** (octaves / 2), centre * 2 ** (octaves / 2)


def _plane(half: float) -> jb.Grid:
    return jb.Grid((-half, half), (-half, half), camera.DISTANCE, step=0.01)


def _pair(rng: np.random.Generator, distance: float, reach: float) -> np.ndarray:
    half = distance / 2 * jb.unit_vectors(rng.uniform(0, 360))
    return np.r_[rng.uniform(-reach, reach, 2), camera.DISTANCE] + np.array([half, -half])


def _matched(truth: np.ndarray, found: np.ndarray) -> tuple[np.ndarray, ...]:
    """The indices of pairs of places, and how far apart they are in mm."""
    gaps = 1e3 * spatial.distance.cdist(truth, found)
    rows, columns = optimize.linear_sum_assignment(gaps)
    return rows, columns, gaps[rows, columns]


def _clean_sc(audio: np.ndarray, ours: jb.PowerMap, count: int, width: float) -> np.ndarray:
    points = ours.points.reshape(-1, 3)
    power = camera.acoular_map(audio, _MICS, _RATE, points, ours.band, "clean-sc", frame=_FRAME)
    region = Region(points, ours.power.shape, points[[0, -1]])
    places, powers = clusters(region, power, width)
    return places[np.argsort(-powers)[:count]]


def many(config: Config, rng: np.random.Generator, with_peer: bool = True) -> Rows:
    """Sources within 10 dB of each other and at least 0.1 m apart, at 10 dB over the noise."""
    for count in config.counts:
        places = np.zeros((count, 3))
        while spatial.distance.pdist(places).min(initial=1) < 0.1:
            places = np.c_[rng.uniform(-0.35, 0.35, (count, 2)), np.full(count, camera.DISTANCE)]
        levels = rng.uniform(-10, 0, count)
        audio = camera.recording(rng, places, levels, _RATE, config.seconds, snr_db=10)
        for centre in config.thirds:
            band = _band(centre, 1 / 3)
            found = jb.map_sources(audio, _MICS, _RATE, _plane(0.4), band=band)
            rows, columns, gaps = _matched(places, found.positions)
            expected = levels[rows] + 10 * np.log10(np.ptp(band) / (_RATE / 2))
            row = {"hz": centre, "sources": count, "found": len(found.levels)}
            row |= {"worst_db": abs(found.levels[columns] - expected).max(), "mean_mm": gaps.mean()}
            if with_peer:
                theirs = _clean_sc(audio, found, count, found.width)
                row["clean_sc_mean_mm"] = _matched(places, theirs)[2].mean()
            yield row


def resolution(config: Config, rng: np.random.Generator) -> Rows:
    """Two sources are told apart if each is found within a quarter of their distance."""
    for distance in config.distances:
        places = _pair(rng, distance, 0.03)
        audio = camera.recording(rng, places, np.zeros(2), _RATE, config.seconds)
        for centre in config.thirds:
            found = jb.map_sources(audio, _MICS, _RATE, _plane(0.15), band=_band(centre, 1 / 3))
            both = {"fit": found.positions, "clean_sc": _clean_sc(audio, found, 2, 1.5 * distance)}
            yield {"hz": centre, "distance": distance} | {
                name: len(each) == 2 and _matched(places, each)[2].max() < 250 * distance
                for name, each in both.items()
            }


def loudspeakers(config: Config, rng: np.random.Generator) -> Rows:
    """Two sources that the map's model does not fit: see `camera.loudspeaker`."""
    for distance, weaker in itertools.product(config.pairs, (0, -10)):
        places, levels = _pair(rng, distance, 0.2), np.array([0, weaker])
        audio = camera.recording(rng, places, levels, _RATE, config.seconds, is_harsh=True)
        for centre in (500, 1000, 4000):
            found = jb.map_sources(audio, _MICS, _RATE, _plane(0.5), band=_band(centre, 1))
            row = {"hz": centre, "distance": distance, "weaker_db": weaker}
            worst = _matched(places, found.positions)[2].max()
            yield row | {"found": len(found.levels), "worst_mm": worst}


def airfoil(folder: Path, with_peer: bool = True) -> Rows:
    """Without channels 2 and 8, as in acoular's examples. The edge is x from -0.35 to -0.15."""
    audio, rate = jb.load_recording(folder / "example_data.h5")
    kept = np.delete(np.arange(56), [1, 7])
    mics = jb.load_array(folder / "array_56.xml")[kept]
    audio = (audio * jb.load_sensitivities(folder / "example_calib.xml"))[:, kept]
    grid = jb.Grid((-0.6, 0), (-0.3, 0.3), 0.68, step=0.01)
    air: dict[str, Any] = {"sound_speed": 346.04}
    for centre, method in itertools.product((2000, 4000, 8000), get_args(Method)):
        band = _band(centre, 1 / 3)
        ours = jb.map_sources(
            audio, mics, rate, grid, band=band, method=method, calibration=1, **air
        )
        points, maps = ours.points.reshape(-1, 3), {"jaxbeam": ours.power.ravel()}
        if with_peer and method != "fit":
            maps["acoular"] = camera.acoular_map(audio, mics, rate, points, band, method, **air)
            maps["acoular"] /= 20e-6**2
        for name, power in maps.items():
            x, y, _ = points[power.argmax()]
            row = {"hz": centre, "method": method, "by": name, "x": x, "y": y}
            if method == "conventional":
                yield row | {"peak_db": 10 * np.log10(power.max())}
            else:
                yield row | {"edge_db": 10 * np.log10(power[abs(points[:, 0] + 0.25) < 0.1].sum())}


def _played(rng: np.random.Generator, responses: list[np.ndarray], samples: int) -> np.ndarray:
    """Independent noises through impulse responses."""
    parts = [signal.fftconvolve(rng.normal(size=(samples, 1)), h, axes=0) for h in responses]
    return np.sum([part[:samples] for part in parts], axis=0)


def counted(folder: Path, rng: np.random.Generator) -> Rows:
    """Maps on a sphere, or the half that holds the sources, at their known distance."""
    around = even_directions(1500)

    def row(name: str, count: int, *inputs: Any, **options: Any) -> dict[str, Any]:
        options.setdefault("band", (1000, 6000))
        found = jb.map_sources(*inputs, **options)
        return {"set": name, "sources": count, "found": len(found.levels)}

    mics = jb.load_array(folder / "sphere110/array.csv", "rigid-sphere")
    audio, rate = jb.load_recording(folder / "sphere110/four_loudspeakers.wav")
    responses, front = [audio[n - 59 : n + 640] for n in _SPEAKERS.values()], around[:, 0] > 0
    for count in range(1, 5):
        inputs = _played(rng, responses[-count:], round(rate)), mics, rate, 2.5 * around[front]
        yield row("sphere110", count, *inputs, band=(1400, 2800), sound_speed=346.4)

    mics, above = jb.load_array(folder / "respeaker4/array.csv"), around[around[:, 2] > 0]
    for (count, name), take in itertools.product(enumerate(("one", "two", "three"), 1), (1, 2)):
        audio, rate = jb.load_recording(folder / f"respeaker4/{name}_take{take}.wav")
        yield row("respeaker4", count, audio, mics, rate, 0.5 * above)

    mics = jb.load_array(folder / "room7/array.csv")
    for room, count, _ in itertools.product(("damped", "live"), (1, 2, 3), range(4)):
        azimuths = (30 * rng.integers(12) + 60 * rng.choice(6, count, replace=False)) % 360
        files = [folder / f"room7/{room}_{azimuth:03}.flac" for azimuth in azimuths]
        responses = [signal.resample_poly(jb.load_recording(file)[0], 1, 3) for file in files]
        audio = _played(rng, responses, 3 * _RATE)
        yield row(f"room7 {room}", count, audio, mics, _RATE, 2 * around)


def run(config: Config, folder: Path) -> None:
    """Write one CSV for each part that the config asks for."""
    parts = {
        part.__name__: part(config, np.random.default_rng([config.seed, number]))
        for number, part in enumerate((many, resolution, loudspeakers))
    }
    if config.data is not None:
        parts["counted"] = counted(config.data, np.random.default_rng(config.seed))
        parts["airfoil"] = airfoil(config.data / "airfoil56")
    for name, rows in parts.items():
        if table := list(rows):
            write_csv(folder / f"{name}.csv", table)
