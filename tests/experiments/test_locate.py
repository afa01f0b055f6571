import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import jaxbeam as jb
from experiments import room
from experiments.locate import errors
from experiments.runner import load


def test_two_sources_cannot_share_one_answer():
    truth = jb.unit_vectors(np.array([0.0, 10]))
    assert errors(jb.unit_vectors(np.array([8.0])), truth) == pytest.approx([30, 2])


def test_a_walk_at_rest_is_a_convolution(rng):
    sound, taps = rng.normal(size=1000), rng.normal(size=(50, 2))
    expected = np.array([np.convolve(sound, each)[:1000] for each in taps.T]).T
    np.testing.assert_allclose(
        room.walked(sound, lambda time: taps, 1000, 0.07), expected, atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.study
def test_tracks_beat_smoothed_steered_power(tmp_path):
    module, config = load(Path(__file__).parents[2] / "configs" / "tracking.toml")
    small = {"arrays": ("ring6",), "decays": (0.4,), "seconds": 4, "speech": None}
    module.run(dataclasses.replace(config, **small), tmp_path)
    with (tmp_path / "tracking.csv").open() as file:
        alone, crossing = csv.DictReader(file)
    assert (alone["tracks"], crossing["tracks"]) == ("1", "2")
    assert float(alone["azimuth_error"]) < float(alone["srp_azimuth_error"]) < 4


def test_every_method_finds_one_source_in_the_open(tmp_path):
    pytest.importorskip("pyroomacoustics")
    module, config = load(Path(__file__).parents[2] / "configs" / "locate.toml")
    small = {"arrays": ("ring6",), "decays": (0,), "counts": (1,), "kinds": ("noise",)}
    config = dataclasses.replace(config, respeaker=None, setups=config.setups[1:2], **small)
    module.run(config, tmp_path)
    with (tmp_path / "locate.csv").open() as file:
        found = [float(row["mean_error"]) for row in csv.DictReader(file)]
    assert len(found) == 3
    assert max(found) < 5
    assert (tmp_path / "locate.png").is_file()
