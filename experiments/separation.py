"""Talkers in rooms: what `separate` gains in SDR and intelligibility, beside blind methods.

SDR is BSS Eval's against the dry reader, with a filter of 32 ms, so later reverberation counts as
error. A gain is that less one microphone's. The blind methods get their best outputs and order.
"""

import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import resample_poly

import jaxbeam as jb
from experiments.benchmarks.separation import BLIND, blind
from experiments.tables import write_csv
from experiments.talker_scenes import SPEECH_RATE, Scene, Take, record
from jaxbeam.cli.console import say
from jaxbeam.separation.separate import separate

Method = Literal["given", "10° off", "nothing given", "beam", "AuxIVA", "FastMNMF2"]


@dataclasses.dataclass(frozen=True)
class Trial:
    methods: tuple[Method, ...]
    on: tuple[str, ...]  # scenes or groups


@dataclasses.dataclass(frozen=True)
class Config:
    data: Path  # a folder with room7, speech and eigenmike32
    scenes: tuple[Scene, ...]
    trials: tuple[Trial, ...]

    def __post_init__(self) -> None:
        known = {name for scene in self.scenes for name in (scene.name, scene.group)}
        if unknown := {name for trial in self.trials for name in trial.on} - known:
            raise ValueError(f"trials names {min(unknown)!r}, which is no scene and no group.")


def _call(method: str, scene: Scene, take: Take) -> Callable[[], np.ndarray]:
    count = len(scene.azimuths)
    if method in BLIND:
        return lambda: blind(take.audio, count, method)
    errors = 10 * (-1) ** np.arange(count) * (method == "10° off")
    looks = None if method == "nothing given" else jb.unit_vectors(scene.azimuths + errors)
    if method == "beam":
        return lambda: jb.apply_filters(take.audio, jb.beam_filters(take.mics, looks, scene.rate))
    return lambda: separate(take.audio, take.mics, scene.rate, looks).audio


def sdr(dry: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """In dB (J, B), of each output as each reader."""
    from fast_bss_eval.numpy import sdr_loss

    return -sdr_loss(outputs.T, dry.T, filter_length=512, pairwise=True, clamp_db=80)


def score(take: Take, outputs: Any, rate: int, *, is_ordered: bool) -> dict[str, float]:
    """Means over the readers. One who has no output of their own gains nothing."""
    from pystoi import stoi

    signals = take.dry, take.reference[:, None], np.asarray(outputs, float)
    dry, reference, outputs = (resample_poly(each, SPEECH_RATE, rate) for each in signals)
    readers, found = dry.shape[1], outputs.shape[1]
    outputs = np.column_stack([outputs, *[reference] * max(readers - found, 0)])
    gains = sdr(dry, outputs) - sdr(dry, reference)
    chosen = np.arange(readers) if is_ordered else linear_sum_assignment(gains, maximize=True)[1]
    gains, pairs = (
        gains[np.arange(readers), chosen],
        list(zip(dry.T, outputs.T[chosen], strict=True)),
    )
    return {
        "outputs": found,
        "gain_db": gains.mean(),
        "least_db": gains.min(),
        "stoi_before": np.mean([stoi(own, reference[:, 0], SPEECH_RATE) for own, _ in pairs]),
        "stoi": np.mean([stoi(own, output, SPEECH_RATE) for own, output in pairs]),
    }


def trial(scene: Scene, take: Take, method: str) -> dict[str, Any]:
    """One row. Its times include compiling if the scene is the first of its shape."""
    call, start, used = _call(method, scene, take), time.perf_counter(), time.process_time()
    outputs = np.asarray(call())
    times = {"seconds": time.perf_counter() - start, "cpu_seconds": time.process_time() - used}
    is_ordered = method not in (*BLIND, "nothing given")
    names = {"group": scene.group, "scene": scene.name, "method": method}
    return names | score(take, outputs, scene.rate, is_ordered=is_ordered) | times


def run(config: Config, folder: Path) -> None:
    rows = []
    for scene in config.scenes:
        wanted = [each.methods for each in config.trials if {scene.name, scene.group} & {*each.on}]
        if methods := dict.fromkeys(method for each in wanted for method in each):
            take = record(scene, config.data)
            for method in methods:
                rows.append(row := trial(scene, take, method))
                say(f"  {scene.name}, {method}: {row['gain_db']:.1f} dB")
    write_csv(folder / "separation.csv", rows)
    print("| Group | Method | Scenes | Mean gain (dB) | Least | STOI before | After | CPU (s) |")
    print("|---" * 8 + "|")
    for key in dict.fromkeys((row["group"], row["method"]) for row in rows):
        names = "gain_db", "stoi_before", "stoi", "cpu_seconds"
        own = np.array([[r[n] for n in names] for r in rows if (r["group"], r["method"]) == key])
        gain, before, after, _ = own.mean(axis=0)
        print(
            f"| {key[0]} | {key[1]} | {len(own)} | {gain:.1f} | {own[:, 0].min():.1f} "
            f"| {before:.2f} | {after:.2f} | {np.median(own[:, 3]):.1f} |"
        )
