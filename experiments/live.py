"""Separating as it happens, and under a device's own loudspeaker, beside what people run today.

Every score is of the sound after the first ten seconds, and no reader's words come twice.
"""

import dataclasses
import functools
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Literal

import numpy as np
import soundfile
from scipy.signal import resample_poly

import jaxbeam as jb
from experiments.config import Whole
from experiments.live_peers import online_wpe, speex_cancelled
from experiments.separation import sdr
from experiments.tables import write_csv
from jaxbeam.cli.console import say

RATE, _LEARNING, _SECONDS = 16000, 10, 20
Row = tuple[str, Any, float]  # the method, the scene, and dB


@dataclasses.dataclass(frozen=True)
class Config:
    yardsticks: Path  # the folder of scenes.py and meetings.py, with the data in it
    parts: tuple[Literal["rooms", "meetings", "echo", "mishaps"], ...]
    meetings: Whole  # seeds from 0
    echoes: Whole


def live(
    audio: np.ndarray, mics: jb.Microphones, looks: Any, playback: Any = None, **options: Any
) -> np.ndarray:
    """The output, aligned with the input."""
    played = audio[:, :0] if playback is None else playback
    with ThreadPoolExecutor(3) as threads:
        options |= {"playback_channels": played.shape[1], "executor": threads}
        state = jb.start_separation(mics, RATE, looks, **options)
        audio, played = (np.pad(each, ((0, state.latency), (0, 0))) for each in (audio, played))
        return jb.separation_step(state, audio, playback=played)[1][state.latency :]


def _voices(data: Path, seed: int, count: int, seconds: int) -> np.ndarray:
    """(count, samples), each of several readers in a row."""
    files = np.random.default_rng(seed).permutation(sorted(map(str, data.glob("speech/*.flac"))))
    texts = [text - text.mean() for text, _ in map(soundfile.read, files)]
    rows = (np.concatenate([x / x.std() for x in texts[n::count]]) for n in range(count))
    return np.array([row[: seconds * RATE] for row in rows])


def _in_room7(data: Path, room: str, azimuths: Any, dry: np.ndarray) -> np.ndarray:
    import scenes

    measured = (soundfile.read(data / "room7" / f"{room}_{a:03d}.flac")[0] for a in azimuths)
    return scenes.mix([resample_poly(each, 1, 3)[140:] for each in measured], dry)


def _sdr(
    dry: np.ndarray, outputs: np.ndarray, start: int = _LEARNING, end: int = _SECONDS
) -> float:
    """The mean over the talkers, each in their best output."""
    stretch = slice(start * RATE, end * RATE)
    outputs = np.asarray(outputs[stretch], float)
    return float(sdr(dry.T[stretch], outputs[:, outputs.any(axis=0)]).max(axis=1).mean())


def _beams(audio: np.ndarray, mics: jb.Microphones, looks: Any) -> np.ndarray:
    return jb.apply_filters(audio, jb.beam_filters(mics, looks, RATE))


def rooms(config: Config) -> Iterator[Row]:
    """Gains in SDR over the centre microphone, for the scenes of two talkers."""
    import scenes

    mics = jb.load_array(scenes.DATA / "room7" / "array.csv")
    for seed, (name, (room, azimuths)) in enumerate(scenes.SCENES.items()):
        if len(azimuths) != 2:
            continue
        dry, looks = _voices(scenes.DATA, seed, 2, _SECONDS), jb.unit_vectors(np.array(azimuths))
        audio = _in_room7(scenes.DATA, room, azimuths, dry)
        outputs = {"separate": jb.separate(audio, mics, RATE, looks).audio}
        outputs |= {f"live, {n} ms": live(audio, mics, looks, latency=n / 1e3) for n in (32, 16, 8)}
        outputs["fixed beam"] = _beams(audio, mics, looks)
        outputs["online WPE, fixed beam"] = _beams(online_wpe(audio), mics, looks)
        for method, output in outputs.items():
            yield method, name, _sdr(dry, output) - _sdr(dry, audio[:, -1:])


def meetings(config: Config) -> Iterator[Row]:
    """Gains in SDR with nothing given, of those who speak for a second or more of the stretch."""
    import meetings as yardstick

    for seed in range(config.meetings):
        meeting, stretch = yardstick.draw(seed), slice(_LEARNING * RATE, None)
        audio, mics, dry = meeting.audio, jb.Microphones(meeting.positions), meeting.dry[:, stretch]
        scored = meeting._replace(audio=audio[stretch], dry=dry[(dry != 0).sum(axis=1) >= RATE])
        outputs = {
            "separate": jb.separate(audio, mics, RATE).audio,
            "live": live(audio, mics, None),
        }
        outputs["live, denoised"] = live(audio, mics, None, denoise=True)
        for method, output in outputs.items():
            yield method, seed, yardstick.gains(scored, output[stretch]).mean()


def echo(config: Config) -> Iterator[Row]:
    """The SDR of a talker 20 dB under a loudspeaker 20 cm from a ring of four.

    The loudspeaker plays speech through tanh, which distorts it by about 3 %, up to half a second
    late. Every other scene has pauses, and every third is in stereo. SpeexDSP is told the delay.
    """
    import meetings as yardstick

    for seed in range(config.echoes):
        rng, ring = np.random.default_rng(seed), yardstick.ring(4, 0.04)
        size, t60 = rng.uniform([5, 4.5, 2.5], [8, 6.5, 3.2]), rng.uniform(0.25, 0.6)
        centre, azimuth = np.r_[size[:2] / 2, 0.9], rng.uniform(0, 360)
        dry, far, other = _voices(yardstick.DATA, seed, 3, _SECONDS)
        played = np.transpose([far, 0.7 * (far + other)][: 1 + (seed % 3 == 2)])
        played *= (np.sin(1.1 * np.arange(len(dry)) / RATE) > -0.7 - (seed + 1) % 2)[:, None]
        played /= abs(played).max()
        late = np.pad(played, ((rng.integers(RATE // 2), 0), (0, 0)))[: len(dry)]
        sides = azimuth + rng.uniform(60, 220) + 80 * np.arange(played.shape[1])
        places = centre + np.vstack(
            [1.5 * yardstick.unit(azimuth, 10), 0.2 * yardstick.unit(sides)]
        )
        talker, *echoes = (
            yardstick.played(sound, yardstick.responses(centre + ring, place, size, t60))
            for sound, place in zip([dry, *np.tanh(late).T], places, strict=True)
        )
        audio = talker / talker.std() + 10 * sum(echoes) / np.std(sum(echoes))
        audio = 0.005 * (audio + 0.01 * rng.normal(size=audio.shape))
        mics, look = jb.Microphones(ring), jb.unit_vectors([azimuth], [10])
        outputs = {
            "microphone": audio[:, :1],
            "separate": jb.separate(audio, mics, RATE, playback=played).audio,
            "live, direction given": live(audio, mics, look, played),
            "live": live(audio, mics, None, played),
            "SpeexDSP": (left := speex_cancelled(audio, late, RATE))[:, :1],
            "SpeexDSP, online WPE, fixed beam": _beams(online_wpe(left), mics, look),
        }
        for method, output in outputs.items():
            yield method, seed, _sdr(dry[None], output)
            if method in ("separate", "live"):
                yield f"{method}: channels in use", seed, output[-RATE:].any(axis=0).sum()


def mishaps(config: Config) -> Iterator[Row]:
    """The SDR from 10 to 14 s after a mishap ends, less that of a run without it."""
    import scenes

    mics = jb.load_array(scenes.DATA / "room7" / "array.csv")
    dry = _voices(scenes.DATA, 0, 2, 34)
    room = functools.partial(_in_room7, scenes.DATA, "damped", dry=dry)
    audio, (before, during, after) = (
        room((0, 120)),
        np.split(room((0, 120)), [14 * RATE, 20 * RATE]),
    )
    minutes = np.zeros((120 * RATE, len(mics)))
    takes = {
        "none": [audio],
        "two minutes of silence": [before, during, minutes, after],
        "two minutes of a constant": [before, during, minutes + 0.3, after],
        "6 s of NaN": [before, np.nan * during, after],
        "6 s clipped by 40 dB": [before, np.clip(100 * during, -1, 1), after],
        "a channel dies": [before, during, after * (np.arange(len(mics)) != 2)],
        "a talker changes seats": [before, during, room((240, 120))[20 * RATE :]],
    }
    scores = {
        name: _sdr(dry, live(np.vstack(parts), mics, None, sources=2)[-len(audio) :], 30, 34)
        for name, parts in takes.items()
    }
    yield from ((name, "damped", score - scores["none"]) for name, score in scores.items())


def run(config: Config, folder: Path) -> None:
    sys.path.append(str(config.yardsticks))
    rows = []
    for part in config.parts:
        with warnings.catch_warnings(action="ignore"):
            for method, scene, value in globals()[part](config):
                rows.append({"part": part, "method": method, "scene": scene, "value": value})
                say(f"  {part} {scene}, {method}: {value:.1f}")
        write_csv(folder / "live.csv", rows)
    print("| Part | Method | Mean | Least |\n|---|---|--:|--:|")
    for key in dict.fromkeys((row["part"], row["method"]) for row in rows):
        values = [row["value"] for row in rows if (row["part"], row["method"]) == key]
        print(f"| {' | '.join(key)} | {np.mean(values):.1f} | {min(values):.1f} |")
