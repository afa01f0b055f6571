"""Readers in measured and simulated rooms. The delays and gains owe nothing to the library."""

import dataclasses
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import soundfile
from scipy.signal import butter, fftconvolve, lfilter, oaconvolve, resample_poly

import jaxbeam as jb
from experiments.config import Count, Positive, Whole

SPEECH_RATE = 16000
_SOUND_SPEED, _NOISE, _OVERSAMPLING = 343.0, 0.01, 8
_LEAD = 20  # samples at the speech's rate before a response's direct sound
_STEP = 0.032  # seconds between a walker's responses


@dataclasses.dataclass(frozen=True)
class Scene:
    """Equally loud readers, with each microphone's own noise 40 dB below one of them."""

    name: str
    group: str  # scenes of a group are averaged
    seed: Whole  # picks the readers
    azimuths: tuple[float, ...]
    room: Literal["damped", "live"] | Positive  # room7, or a shoebox's seconds to fall by 60 dB
    array: Literal["room7", "ring8", "ring4", "line6", "ambix1", "em32"] = "room7"
    size: tuple[Positive, Positive, Positive] = (6.5, 5.5, 2.9)  # m, of a shoebox
    distance: Positive = 1.8  # m
    rate: Count = SPEECH_RATE
    seconds: Count = 10
    turns: bool = False  # whether the readers take turns, with pauses and overlaps
    loud_db: float = 0.0  # the last channel's error
    speed: float = 0.0  # degrees a second, at which the first reader circles in a shoebox


class Take(NamedTuple):
    audio: np.ndarray  # (samples, N)
    mics: jb.Microphones
    dry: np.ndarray  # (samples, J)
    reference: np.ndarray  # (samples,): the channel that gains are counted from


def record(scene: Scene, data: Path) -> Take:
    dry, mics = _readers(scene, data), _array(scene.array, data)
    images = []
    for number, (sound, azimuth) in enumerate(zip(dry.T, scene.azimuths, strict=True)):
        if isinstance(scene.room, str):
            measured = soundfile.read(data / "room7" / f"{scene.room}_{azimuth:03.0f}.flac")[0]
            response = resample_poly(measured, scene.rate, 48000)[140 * scene.rate // SPEECH_RATE :]
            image = oaconvolve(sound[:, None], response, axes=0)[: len(sound)]
        else:
            image = _in_shoebox(sound, scene, azimuth, scene.speed * (number == 0), mics, data)
        images.append(image / image.std())
    audio = sum(images) + _NOISE * np.random.default_rng(scene.seed).normal(size=images[0].shape)
    audio *= 0.5 / abs(audio).max()
    audio[:, -1] *= 10 ** (scene.loud_db / 20)
    return Take(audio, mics, dry, audio[:, -1 if scene.array == "room7" else 0])


def _readers(scene: Scene, data: Path) -> np.ndarray:
    rng, count = np.random.default_rng(scene.seed), len(scene.azimuths)
    files = rng.permutation(sorted(map(str, (data / "speech").glob("*.flac"))))[:count]
    texts, samples = [soundfile.read(file)[0] for file in files], scene.seconds * SPEECH_RATE
    dry, start = np.array([np.resize(text, samples) for text in texts]).T, 0
    while scene.turns and start < samples:
        # A turn of 2 to 11 s; the next may cut in or leave a pause. The last reader comes late.
        dry *= start > 0
        who, length = rng.integers(count - (start < samples / 4)), rng.integers(2, 12) * SPEECH_RATE
        turn = np.roll(texts[who], rng.integers(len(texts[who])))[: min(length, samples - start)]
        ramp = np.minimum(np.arange(len(turn)) / 800, 1)
        dry[start : start + len(turn), who] += turn * ramp * ramp[::-1]
        start += int(length) + int(rng.uniform(-1, 3) * SPEECH_RATE)
    return resample_poly(dry, scene.rate, SPEECH_RATE)


def _array(name: str, data: Path) -> jb.Microphones:
    if name == "room7":
        return jb.load_array(data / "room7" / "array.csv")
    if name == "em32":
        return jb.load_array(data / "eigenmike32" / "array.csv", "rigid-sphere")
    if name == "line6":
        return jb.Microphones(np.outer(np.arange(6) - 2.5, [0.05, 0, 0]))
    if name.startswith("ring"):
        count, radius = (8, 0.1) if name == "ring8" else (4, 0.035)
        return jb.Microphones(radius * jb.unit_vectors(np.arange(count) * 360 / count))
    return jb.load_array(name)


def _in_shoebox(
    sound: np.ndarray, scene: Scene, azimuth: float, speed: float, mics: Any, data: Path
) -> np.ndarray:
    """From pyroomacoustics' image sources; a walker's move with it, in steps that fade over."""
    import pyroomacoustics as pra

    absorption, order = pra.inverse_sabine(scene.room, scene.size)
    room = pra.ShoeBox(scene.size, materials=pra.Material(absorption), max_order=order)
    centre, first = np.multiply(scene.size, [0.47, 0.45, 0.42]), jb.unit_vectors(azimuth)
    room.add_source(centre + scene.distance * first).add_microphone(centre).image_source_model()
    source = room.sources[0]
    places, signs = source.images.T - centre, 1 - 2 * (source.orders_xyz.T % 2)
    is_near = np.linalg.norm(places, axis=1) < 0.8 * float(scene.room) * _SOUND_SPEED
    places, signs, gains = places[is_near], signs[is_near], source.damping[0, is_near]
    if not speed:
        response = _response(places, gains, scene, mics, data)
        return oaconvolve(sound[:, None], response, axes=0)[: len(sound)]
    hop = round(_STEP * scene.rate)
    padded, total = (
        np.pad(sound, (hop, 2 * hop)),
        np.zeros((len(sound) + 2 * scene.rate, len(mics))),
    )
    for start in range(0, len(sound) + hop, hop):
        moved = scene.distance * (jb.unit_vectors(azimuth + speed * start / scene.rate) - first)
        response = _response(places + signs * moved, gains, scene, mics, data)
        piece = padded[start : start + 2 * hop] * np.hanning(2 * hop + 1)[:-1]
        heard = fftconvolve(piece[:, None], response, axes=0)
        total[start : start + len(heard)] += heard
    return total[hop : hop + len(sound)]


def _response(places: Any, gains: Any, scene: Scene, mics: Any, data: Path) -> np.ndarray:
    """(taps, N) for sources at `places` (I, 3) from the array's centre."""
    ranges, lead = np.linalg.norm(places, axis=1), _LEAD / SPEECH_RATE
    toward, fine = places / ranges[:, None], scene.rate * _OVERSAMPLING
    length = int((0.8 * float(scene.room) + 0.03) * fine)

    def train(distances: np.ndarray, weights: np.ndarray) -> np.ndarray:
        part, whole = np.modf(((distances - scene.distance) / _SOUND_SPEED + lead) * fine)
        taps, weights = np.r_[whole, whole + 1].astype(int), weights / distances
        pulses = np.bincount(taps, np.r_[weights * (1 - part), weights * part], length)
        return resample_poly(pulses[:length], 1, _OVERSAMPLING)

    if scene.array == "em32":  # each image is heard through the nearest measured response
        import h5py

        with h5py.File(data / "eigenmike32" / "responses.sofa") as file:
            grid = jb.unit_vectors(*file["SourcePosition"][:, :2].T)
            measured = resample_poly(file["Data.IR"][:], scene.rate, 44100, axis=-1)
        nearest = np.concatenate([(u @ grid.T).argmax(1) for u in np.array_split(toward, 64)])
        columns = sum(
            oaconvolve(train(ranges[nearest == q], gains[nearest == q])[None], measured[q], axes=1)
            for q in np.unique(nearest)
        )
    elif scene.array == "ambix1":
        columns = [train(ranges, gains * gain) for gain in (1, *toward.T[[1, 2, 0]])]
    else:
        columns = [train(np.linalg.norm(places - r, axis=1), gains) for r in mics.positions]
    # Images of one sign pile up an offset that no real room has.
    return lfilter(*butter(2, 60, "high", fs=scene.rate), np.transpose(columns), axis=0)
