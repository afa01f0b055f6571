"""The studies of the field prior, λ and placement, cut down to seconds."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

from experiments.placement import MOVED, placements
from experiments.runner import load

pytestmark = [pytest.mark.slow, pytest.mark.study]


def run(name, folder, table, **smaller):
    module, config = load(Path(__file__).parents[2] / "configs" / f"{name}.toml")
    config = dataclasses.replace(config, **smaller)
    module.run(config, folder)
    assert (folder / f"{name}.png").is_file()
    with (folder / f"{table}.csv").open(encoding="utf-8") as file:
        return config, list(csv.DictReader(file))


def test_the_prior_gains_with_sources_and_loses_nothing_without(tmp_path):
    smaller = {"microphones": 12, "targets": 2, "rate": 8000, "seconds": 0.5, "diffuse_waves": 200}
    _, rows = run("adaptive", tmp_path, "prediction", frequencies=(2000,), measured=None, **smaller)
    one, three, _, diffuse = (float(row["fixed_db"]) - float(row["adaptive_db"]) for row in rows)
    assert one > 15 and three > 10 and diffuse > -0.5


def test_learned_reg_is_near_the_best_where_the_papers_is_not(tmp_path):
    smaller = {"frequencies": (1000,), "shown": (1000,), "snrs_db": (10, 50), "grid": 11}
    _, rows = run("regularisation", tmp_path, "regularisation", arrays=15, steps=0, **smaller)

    def worst(*choice):
        chosen = (row for row in rows if (row["estimator"], row["method"]) == choice)
        return max(float(row["above_best_db"]) for row in chosen)

    assert worst("MinimumNorm", "Marginal likelihood") < 1 < worst("MinimumNorm", "The paper's λ")
    assert worst("Collocation", "Leave-one-out") < 1 < worst("Collocation", "The paper's λ")


def test_moved_microphones_stay_in_their_square_and_do_better(tmp_path):
    smaller = {"band": (1500,), "frequencies": (1400,), "grid": 9, "order": 1}
    config, rows = run("placement", tmp_path, "placement", arrays=1, steps=20, fields=10, **smaller)
    assert (rows[-1]["quantity"], rows[-1]["method"]) == ("gain_over_random_db", MOVED)
    assert float(rows[-1]["median"]) > 3
    assert np.abs(placements(config, 0)[MOVED].positions).max() <= config.side / 2
