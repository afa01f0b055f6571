"""`locate`, `track` and `map_sources`, on the scenes of their own studies."""

import dataclasses
from typing import Any

import numpy as np

import jaxbeam as jb
from experiments import imaging, locate, tracking
from experiments.runner import load
from experiments.scoreboard.talkers import RATE, Rows


def located(config: Any) -> Rows:
    study, folder = load("configs/locate.toml")[1], config.data / "respeaker4"
    sets = {"ReSpeaker": [scene for n in (1, 2, 3) for scene in locate.recorded(folder, n)]}
    sets |= {name: list(locate.simulated(study, name)) for name in study.arrays}
    for name, scenes in sets.items():
        found, right = locate.located(scenes)
        each = [locate.errors(a, b.truth) for a, b in zip(found, scenes, strict=True)]
        yield f"{name}: error of direction", np.concatenate(each).mean(), "°"
        yield f"{name}: counted rightly, of {len(scenes)}", right, ""


def tracked(config: Any) -> Rows:
    study = dataclasses.replace(load("configs/tracking.toml")[1], speech=config.data / "speech")
    scores = [
        tracking.scores(jb.track(audio, locate.array(name), RATE), walks) | {"of": len(walks)}
        for name, _, audio, walks in tracking.scenes(study)
    ]
    yield "Error of direction", np.mean([each["error"] for each in scores]), "°"
    right = sum(each["tracks"] == each["of"] for each in scores)
    yield f"One track for each walker, of {len(scores)}", right, ""


def mapped(config: Any) -> Rows:
    for row in imaging.airfoil(config.data / "airfoil56", with_peer=False):
        level = row.get("peak_db", row.get("edge_db"))
        yield f"airfoil56 at {row['hz']} Hz, {row['method']}", level, "dB SPL"
    study = load("configs/imaging.toml")[1]
    rows = list(imaging.many(study, np.random.default_rng([study.seed, 0]), with_peer=False))
    yield "2 to 10 sources: counted rightly, of 10", _right(rows), ""
    yield "2 to 10 sources: error of place", np.mean([row["mean_mm"] for row in rows]), "mm"
    yield "2 to 10 sources: worst error of level", max(row["worst_db"] for row in rows), "dB"
    rows = list(imaging.loudspeakers(study, np.random.default_rng([study.seed, 2])))
    yield "Two loudspeakers: counted rightly, of 18", sum(row["found"] == 2 for row in rows), ""
    yield "Two loudspeakers: error of place", np.mean([row["worst_mm"] for row in rows]), "mm"
    rows = list(imaging.counted(config.data, np.random.default_rng(study.seed)))
    yield f"Measured sources: counted rightly, of {len(rows)}", _right(rows), ""


def _right(rows: list[dict[str, Any]]) -> int:
    return sum(row["found"] == row["sources"] for row in rows)
