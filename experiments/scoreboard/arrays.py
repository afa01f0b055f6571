"""The channel check, `adapt` and self-calibration, on the scenes of their own studies."""

import dataclasses
from typing import Any

import numpy as np

import jaxbeam as jb
from experiments import adaptive, adaptive_rooms, health, self_calibration, talker_scenes
from experiments.runner import load
from experiments.scoreboard.talkers import Rows


def checked(config: Any) -> Rows:
    study = dataclasses.replace(load("configs/health.toml")[1], scenes=config.health_scenes)
    rows = health.trials(study)

    def share(kinds: Any, outcome: str) -> float:
        return 100 * np.mean([row["outcome"] == outcome for row in rows if row["fault"] in kinds])

    yield "Healthy scenes that draw a warning", 100 - share(["healthy"], "silent"), "%"
    yield "All faults: named rightly", share(health.FAULTS, "right"), "%"
    for kind in health.FAULTS:
        yield f"  {kind}", share([kind], "right"), "%"


def adapted(config: Any) -> Rows:
    study, folder = load("configs/adaptive.toml")[1], config.data / "sphere110"
    files = {"recording": folder / "four_loudspeakers.wav", "array": folder / "array.csv"}
    sphere = dataclasses.replace(study.measured, **files)
    yield "sphere110: beams' separation", adaptive.separate(sphere)["Adaptive"].mean(), "dB"
    yield "sphere110: error of prediction", adaptive.predict(sphere)["Adaptive"].mean(), "dB"
    for name, errors in adaptive.simulate(study).items():
        yield f"{name}: error", errors["Adaptive"].mean(), "dB"
    gains = []
    for scene in load("configs/adaptive_rooms.toml")[1].scenes[::2]:
        take, looks = talker_scenes.record(scene, config.data), jb.unit_vectors(scene.azimuths)
        loud = take.audio * np.append(np.ones(len(take.mics) - 1), 2.5)
        takes = take, take._replace(audio=loud)
        gains.append([adaptive_rooms.beam_gain(each, looks) for each in takes])
    for name, each in zip(("Rooms", "Rooms, one loud channel"), np.transpose(gains), strict=True):
        yield f"{name}: SDR over the fixed beam's", each.mean(), "dB"
        yield f"{name}: the worst of those", each.min(), "dB"


def calibrated(config: Any) -> Rows:
    study = load("configs/self_calibration.toml")[1]
    for count in study.microphones:
        trials = [self_calibration.trial(study, count, number) for number in range(study.trials)]
        for name in trials[0]:
            what, unit = name.split("_")
            after = np.hstack([each[name][1] for each in trials])
            unit = "dB" if unit == "db" else "°"
            yield f"{count} cardioids: error of {what}", np.sqrt(np.mean(after**2)), unit
    rows = self_calibration.across_takes(config.data / "respeaker4")
    change = np.mean([row["other_takes_after_db"] - row["other_takes_before_db"] for row in rows])
    yield "ReSpeaker: change in the other takes' error", change, "dB"
