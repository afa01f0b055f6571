"""Simulated recordings of a 64-microphone acoustic camera, and acoular's maps of them."""

from typing import Any

import numpy as np
from scipy import fft, special

import jaxbeam as jb

DISTANCE = 0.7  # metres, from the array's plane to the sources'
_PLATE = 0.76  # half the side of the plate that holds the microphones
_CONE = 0.03  # a loudspeaker's radius


def spiral() -> np.ndarray:
    """64 positions on Vogel's spiral, 1.47 m across, in the plane z = 0."""
    turns = np.arange(64)
    radii, angles = 0.735 * np.sqrt((turns + 0.5) / 63.5), turns * np.pi * (3 - 5**0.5)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), 0 * radii])


def monopole(positions: np.ndarray, place: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Transfer functions (F, N) in the FFT's sign, from a source that gives 1 at 1 m."""
    ways = np.linalg.norm(positions - place, axis=1)
    return np.exp(-1j * np.outer(k, ways)) / ways


def loudspeaker(positions: np.ndarray, place: np.ndarray, k: np.ndarray) -> np.ndarray:
    """A piston facing a rigid plate: with the plate's edges, a floor, and an echo off its box."""
    k = k * 1.004  # the sound speed is not quite what the map is told

    def piston(place: np.ndarray) -> np.ndarray:
        offsets = positions - place
        x = np.outer(k * _CONE, np.hypot(*offsets.T[:2]) / np.linalg.norm(offsets, axis=1)) + 1e-9
        return 2 * special.j1(x) / x * monopole(positions, place, k)

    # Sommerfeld's half plane for each edge, by the detour over it.
    edges, direct = 1.0, np.linalg.norm(positions - place, axis=1)
    for axis, sign in [(0, 1), (0, -1), (1, 1), (1, -1)]:
        over = np.hypot(_PLATE - sign * place[axis], place[2]) + _PLATE - sign * positions[:, axis]
        detour = np.hypot(over, positions[:, 1 - axis] - place[1 - axis]) - direct
        edges -= special.erfc(np.sqrt(1j * np.outer(k, np.maximum(detour, 0)))) / 2
    floor = piston(place * [1, -1, 1] - [0, 2.4, 0])
    return piston(place) * edges + 0.5 * floor + 0.2 * piston(place * [1, 1, 3])


def recording(
    rng: np.random.Generator,
    places: np.ndarray,
    levels: np.ndarray,
    rate: int,
    seconds: float,
    *,
    is_harsh: bool = False,
    snr_db: float = 20,
) -> np.ndarray:
    """Independent white noises of `levels` (dB, at the origin), heard by an imperfect `spiral`.

    Its positions are off by 1 mm and its gains by 0.5 dB (rms). If `is_harsh`, the sources are
    `loudspeaker`s, gains are off by 1 dB, and phases by 5°.
    """
    samples, actual = round(rate * seconds), spiral() + 1e-3 * rng.normal(size=(64, 3))
    k = 2 * np.pi * fft.rfftfreq(samples, 1 / rate) / 343
    gains = 10 ** ((1 if is_harsh else 0.5) * rng.normal(size=64) / 20)
    gains = gains * np.exp(1j * np.radians(5 * is_harsh) * rng.normal(size=64))
    spectra = np.zeros((len(k), 64), complex)
    for place, level in zip(places, levels, strict=True):
        sound = fft.rfft(rng.normal(size=samples)) * 10 ** (level / 20) * np.linalg.norm(place)
        spectra += sound[:, None] * (loudspeaker if is_harsh else monopole)(actual, place, k)
    audio = fft.irfft(spectra * gains, samples, axis=0)
    audio += audio.std() * 10 ** (-snr_db / 20) * rng.standard_normal(audio.shape, np.float32)
    return audio.astype(np.float32)


def acoular_map(
    audio: np.ndarray,
    mics: jb.Microphones,
    rate: float,
    points: np.ndarray,
    band: tuple[float, float],
    method: str,
    *,
    sound_speed: float = 343.0,
    frame: int = 1024,
) -> np.ndarray:
    """Its powers (G,) at the origin: Hann frames at half overlap, no diagonal, and no disk cache.

    It maps only the band's bins, in single precision, which is its fastest set-up.
    """
    import acoular
    import numba

    # acoular gives up its threads if NumPy was loaded first, to keep clear of BLAS's.
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]
    acoular.config.global_caching = "none"
    first, last = np.searchsorted(fft.rfftfreq(frame, 1 / rate), band)
    source = acoular.TimeSamples(data=audio, sample_freq=rate)
    options: dict[str, Any] = {"block_size": frame, "window": "Hanning", "overlap": "50%"}
    spectra = acoular.PowerSpectra(source=source, precision="complex64", **options)
    steer = acoular.SteeringVector(
        grid=acoular.ImportGrid(pos=points.T.copy()),
        mics=acoular.MicGeom(pos_total=np.array(mics.positions).T),
        env=acoular.Environment(c=sound_speed),
    )
    kind = {"conventional": acoular.BeamformerBase, "clean-sc": acoular.BeamformerCleansc}[method]
    result = kind(freq_data=spectra, steer=steer, precision="float32").result
    return np.sum([result[each] for each in range(first, last)], axis=0, dtype=float)
