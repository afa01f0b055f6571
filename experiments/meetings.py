"""Drawn meetings: what `separate` gains, whom it counts, whose turn it hears, and what is read.

Word errors are those of a recogniser on each talker's output, against itself on the dry talker.
They need `torch` and `transformers`, which nothing else here does.
"""

import dataclasses
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.optimize import linear_sum_assignment

import jaxbeam as jb
from experiments.config import Count, Whole
from experiments.separation import sdr
from experiments.tables import write_csv
from jaxbeam.cli.console import say
from jaxbeam.separation.turns import muted

RATE = 16000
Method = Literal["nothing given", "denoised", "directions given", "turns given"]
Reader = Callable[[np.ndarray], list[str]]


@dataclasses.dataclass(frozen=True)
class Trial:
    name: str
    seeds: Count  # from 0
    methods: tuple[Method, ...]
    read: Whole = 0  # how many of them the recogniser hears
    crowd: Whole = 0  # if not 0, so many talkers for a minute, on an 8 cm ring of four


@dataclasses.dataclass(frozen=True)
class Config:
    yardsticks: Path  # the folder of meetings.py
    recogniser: str  # a Whisper model's name or folder
    trials: tuple[Trial, ...]


def separated(meeting: Any, method: str) -> jb.Talkers:
    given: dict[str, Any] = {"denoise": method == "denoised"}
    if method == "directions given":
        given["directions"] = jb.unit_vectors(*meeting.looks.T)
    if method == "turns given":
        talkers = range(len(meeting.dry))
        given["turns"] = {str(j): [t[1:] for t in meeting.turns if t[0] == j] for j in talkers}
    with warnings.catch_warnings(action="ignore"):
        return jb.separate(meeting.audio, jb.Microphones(meeting.positions), RATE, **given)


def scores(meeting: Any, found: jb.Talkers) -> dict[str, float]:
    """The gains are one meeting's mean and least, in dB."""
    import meetings as yardstick
    from pystoi import stoi

    gains = yardstick.gains(meeting, found.audio)
    pairs = zip(meeting.dry, _own(meeting, found), strict=True)
    with tempfile.TemporaryDirectory() as folder:
        jb.save_turns(path := Path(folder, "turns.rttm"), found.turns, recording="meeting")
        error = yardstick.turn_error(meeting, path.read_text("utf-8"))
    return {
        "gain_db": gains.mean(),
        "least_db": gains.min(),
        "counted": found.kinds == ("talker",) * len(gains),
        "turn_error": error,
        "stoi_before": np.mean([stoi(dry, meeting.audio[:, 0], RATE) for dry in meeting.dry]),
        "stoi": np.mean([stoi(dry, own, RATE) for dry, own in pairs]),
    }


def _own(meeting: Any, found: jb.Talkers, mute: bool = False) -> np.ndarray:
    """Each talker's best channel (J, samples), or the first microphone if none is left."""
    audio, spare = found.audio, [meeting.audio[:, 0]] * (len(meeting.dry) - len(found.kinds))
    table = sdr(meeting.dry.T, np.column_stack([audio, *spare]).astype(float))
    if mute:
        are_talkers = np.equal(found.kinds, "talker")
        audio = np.concatenate(list(muted([audio], lambda: found.turns, are_talkers, RATE)))
    return np.column_stack([audio, *spare]).T[linear_sum_assignment(table, maximize=True)[1]]


def _reader(name: str) -> Reader:
    from transformers import logging, pipeline

    logging.set_verbosity_error()
    model = pipeline("automatic-speech-recognition", name)
    greedy = {"language": "en", "num_beams": 1, "max_new_tokens": 150}

    def words(sound: np.ndarray) -> list[str]:
        sound = np.float32(0.5 * sound / (abs(sound).max() + 1e-30))
        return re.findall(r"[a-z0-9']+", model(sound, generate_kwargs=greedy)["text"].lower())

    return words


def word_errors(truth: list[str], heard: list[str]) -> int:
    """Levenshtein's distance."""
    costs = list(range(len(heard) + 1))
    for count, word in enumerate(truth, 1):
        before, costs = costs, [count]
        for n, other in enumerate(heard):
            costs.append(min(before[n] + (word != other), before[n + 1] + 1, costs[n] + 1))
    return costs[-1]


def _read(meeting: Any, found: jb.Talkers, texts: list[list[str]], read: Reader) -> dict[str, int]:
    counts = {"words": sum(map(len, texts)), "errors": 0, "errors_muted": 0}
    for name, mute in ("errors", False), ("errors_muted", True):
        for text, own in zip(texts, _own(meeting, found, mute) if texts else (), strict=True):
            counts[name] += word_errors(text, read(own))
    return counts


def run(config: Config, folder: Path) -> None:
    sys.path.append(str(config.yardsticks))
    import meetings as yardstick

    read: Any = _reader(config.recogniser) if any(trial.read for trial in config.trials) else None
    rows = []
    for trial in config.trials:
        crowd = {"seconds": 60, "talkers": trial.crowd, "positions": yardstick.ring(4, 0.04)}
        for seed in range(trial.seeds):
            meeting = yardstick.draw(seed, **crowd if trial.crowd else {})
            texts = [read(dry) for dry in meeting.dry if seed < trial.read]
            for method in trial.methods:
                found = separated(meeting, method)
                row = {"trial": trial.name, "method": method, "seed": seed} | scores(meeting, found)
                rows.append(row | _read(meeting, found, texts, read))
                say(f"  {trial.name} {seed}, {method}: {row['gain_db']:.1f} dB")
        write_csv(folder / "meetings.csv", rows)
    _print_table(rows)


def _print_table(rows: list[dict[str, Any]]) -> None:
    print("| Trial | Method | Gain (dB) | Least | Counted | Turn error | STOI | Words | Muted |")
    print("|---" * 9 + "|")
    for key in dict.fromkeys((row["trial"], row["method"]) for row in rows):
        own = [row for row in rows if (row["trial"], row["method"]) == key]
        column = {name: np.array([row[name] for row in own]) for name in own[0]}
        words = column["words"].sum()
        wrong = (
            f"{column[n].sum() / words:.0%}" if words else "" for n in ("errors", "errors_muted")
        )
        print(
            f"| {key[0]} | {key[1]} | {column['gain_db'].mean():.1f} "
            f"| {column['least_db'].min():.1f} | {column['counted'].sum()} of {len(own)} "
            f"| {column['turn_error'].mean():.1%} "
            f"| {column['stoi_before'].mean():.2f} to {column['stoi'].mean():.2f} "
            f"| {' | '.join(wrong)} |"
        )
