"""How often `check_channels` misses a fault, and how often it sees one that is not there."""

import collections
import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
from scipy import signal

import jaxbeam as jb
from experiments import room
from experiments.config import Count, Positive, Whole
from experiments.tables import write_csv
from jaxbeam.special.sphere import even_directions

RATE = 16000
SHAPES = ("cloud", "ring", "line", "grid", "cardioids")
FAULTS = (
    *("dead", "dying", "hissing", "clipped", "inverted", "loud", "quiet", "swapped"),
    *("rotated", "mirrored", "unsynchronised", "shared noise", "hum"),
)


@dataclasses.dataclass(frozen=True)
class Config:
    seed: Whole
    scenes: Count
    seconds: Positive


def array(rng: np.random.Generator, shape: str) -> jb.Microphones:
    """4 to 40 cm across."""
    size, count = np.exp(rng.uniform(np.log(0.04), np.log(0.4))), int(rng.integers(4, 17))
    if shape == "cardioids":
        facing = even_directions(int(rng.choice([4, 12])))
        return jb.Microphones(facing * size / 4, jb.pattern("cardioid", facing))
    turn, row = 2 * np.pi * np.arange(count) / count, np.arange(count)
    unit = {
        "cloud": rng.uniform(-0.5, 0.5, (count, 3)),
        "ring": np.c_[np.cos(turn), np.sin(turn), 0 * turn] / 2,
        "line": np.c_[0 * row, row / (count - 1) - 0.5, 0 * row],
        "grid": np.c_[0 * row, row % 3 - 1, row // 3 - count // 6] / 4,
    }
    return jb.Microphones(size * unit[shape])


def scene(rng: np.random.Generator, shape: str, seconds: float) -> tuple[np.ndarray, Any]:
    """One to three sources at 0.7 to 2 m, dry or in a room, with noise and gains within ±1 dB."""
    mics, samples = array(rng, shape), int(seconds * RATE)
    size, decay = rng.uniform([5, 5, 3], [8, 6, 4]), rng.choice([0, 0.3, 0.6])
    audio, kinds = 0, rng.choice(["talk", "noise", "tones"], rng.integers(1, 4), p=[0.5, 0.4, 0.1])
    for kind in kinds:
        away = jb.unit_vectors(rng.uniform(0, 360), rng.uniform(-30, 30)) * rng.uniform(0.7, 2)
        taps = room.responses(mics, away, RATE, size, size / 2, decay)
        audio += room.recorded(rng, kind, taps, samples, RATE) / np.linalg.norm(away)
    audio = audio / audio.std() + 10 ** rng.uniform(-3, -1) * rng.normal(size=audio.shape)
    gains = 10 ** (rng.uniform(-1, 1, len(mics)) / 20)
    return 0.02 * audio * gains, mics


def spoiled(rng: np.random.Generator, audio: np.ndarray, kind: str) -> tuple[np.ndarray, tuple]:
    """`audio` with one fault, and the channels that have it."""
    audio, (samples, count) = audio.copy(), audio.shape
    one, other = rng.choice(count, 2, replace=False).tolist()
    channel, level, noise = audio[:, one], audio.std(), rng.normal(size=samples)
    match kind:
        case "dead":
            channel[:] = noise * level * rng.choice([0, 1e-3, 3e-2])
        case "dying":
            start = int(rng.uniform(0.2, 0.7) * samples)
            channel[start:] = noise[start:] * level * rng.choice([0, 1e-3])
        case "hissing":
            colour = signal.lfilter([1], [1, -rng.uniform(0, 0.8)], noise)
            channel += colour / colour.std() * level * 10 ** (rng.uniform(-5, 15) / 20)
        case "clipped":
            limit = channel.std() * rng.uniform(0.3, 1.3)
            channel[:] = channel.clip(-limit, limit)
        case "inverted":
            channel *= -1
        case "loud" | "quiet":
            channel *= 10 ** (rng.uniform(8, 25) / (20 if kind == "loud" else -20))
        case "swapped":
            audio[:, [one, other]] = audio[:, [other, one]]
            return audio, tuple(sorted((one, other)))
        case "rotated":
            return np.roll(audio, rng.integers(1, count), axis=1), ()
        case "mirrored":
            return audio[:, ::-1], ()
        case "unsynchronised":
            channel[:] = np.roll(channel, rng.integers(60, 600))
        case "shared noise":
            return audio + level * noise[:, None] * rng.uniform(0.3, 3), ()
        case "hum":
            mains = np.sin(2 * np.pi * rng.choice([50, 60]) * np.arange(samples) / RATE)
            return audio + level * mains[:, None] * rng.uniform(0.3, 3), ()
    return audio, (one,)


def can_show(kind: str, shape: str) -> bool:
    """A turned or mirrored ring is a ring, and a flat array hears a wave from above in phase."""
    if kind in ("rotated", "mirrored"):
        return shape == "cloud" or (kind == "rotated" and shape in ("line", "grid"))
    return kind != "shared noise" or shape in ("cloud", "cardioids")


def trials(config: Config) -> list[dict[str, Any]]:
    """For each scene, healthy and then with each fault: what was said, and whether it was right."""
    rows = []
    for index in range(config.scenes):
        rng, shape = np.random.default_rng([config.seed, index]), SHAPES[index % len(SHAPES)]
        audio, mics = scene(rng, shape, config.seconds)
        for kind in ("healthy", *(kind for kind in FAULTS if can_show(kind, shape))):
            heard, channels = spoiled(rng, audio, kind)
            faults = jb.check_channels(heard.astype(np.float32), mics, RATE).faults
            found = [(fault.kind, fault.channels) for fault in faults]
            outcome = "right" if found == [(kind, channels)] else "other" if found else "silent"
            if faults and faults[0].order:
                # On a symmetric array, the rival order may be the true one.
                orders = filter(None, (faults[0].order, faults[0].rival))
                if any(np.array_equal(heard[:, list(order)], audio) for order in orders):
                    outcome = "right"
            if outcome == "other" and channels and {each for _, each in found} == {channels}:
                outcome = "channel"
            about = {"scene": index, "shape": shape, "microphones": len(mics), "fault": kind}
            rows.append(about | {"outcome": outcome, "truth": str(channels), "said": str(found)})
    return rows


def run(config: Config, folder: Path) -> None:
    """Per cent named rightly, with the right channel but another fault, wrongly, and not at all."""
    rows, summary = trials(config), []
    for kind in ("healthy", *FAULTS):
        counts = collections.Counter(row["outcome"] for row in rows if row["fault"] == kind)
        shares = {
            outcome: round(100 * counts[outcome] / max(counts.total(), 1), 1)
            for outcome in ("right", "channel", "other", "silent")
        }
        summary.append({"fault": kind, "trials": counts.total(), **shares})
        print(*summary[-1].values())
    write_csv(folder / "trials.csv", rows)
    write_csv(folder / "summary.csv", summary)
