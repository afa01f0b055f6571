"""Readers in measured and simulated rooms."""

import dataclasses
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import soundfile
from scipy.signal import oaconvolve, resample_poly

import jaxbeam as jb
from experiments import room
from experiments.config import Count, Positive, Whole

SPEECH_RATE = 16000
_SOUND_SPEED, _NOISE = 343.0, 0.01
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
    """A walker's responses fade from one step to the next."""
    if scene.array == "em32":  # heard as it was measured, and not as the sphere that is assumed
        mics = jb.load_array(data / "eigenmike32" / "responses.sofa")
    centre = np.multiply(scene.size, [0.47, 0.45, 0.42])
    early = round((scene.distance / _SOUND_SPEED - _LEAD / SPEECH_RATE) * scene.rate)

    def taps_at(time: float) -> np.ndarray:
        source = scene.distance * jb.unit_vectors(azimuth + speed * time)
        taps = room.responses(mics, source, scene.rate, scene.size, centre, float(scene.room))
        return taps[early:]

    if speed:
        return room.walked(sound, taps_at, scene.rate, _STEP)
    return oaconvolve(sound[:, None], taps_at(0), axes=0)[: len(sound)]
