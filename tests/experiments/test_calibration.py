import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

from experiments.runner import load

pytestmark = [pytest.mark.slow, pytest.mark.study]

CONFIGS = Path(__file__).parents[2] / "configs"


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_the_papers_coefficients_are_recovered_down_to_the_noise(tmp_path):
    module, config = load(CONFIGS / "calibration.toml")
    module.run(dataclasses.replace(config, snr_db=(30,), studio=tmp_path / "none"), tmp_path)
    (row,) = read(tmp_path / "papers_array.csv")
    # Five coefficients from sixty measurements keep a twelfth of the noise.
    assert float(row["error_db"]) < -30 - 10 * np.log10(12) + 1 and row["order"] == "2"


def test_five_studio_patterns_are_recovered(data):
    module, config = load(CONFIGS / "calibration.toml")
    rows, _ = module.studio(dataclasses.replace(config, studio=data / "akg5"))
    shares = [row["omni_share_learned"] for row in rows]
    np.testing.assert_allclose(shares, [0.48, 0.93, 0.50, 0.35, 0], atol=0.05)
    assert max(row["error_db"] for row in rows) < -30


def test_sixty_directions_improve_on_the_eigenmikes_rigid_sphere(data):
    module, config = load(CONFIGS / "calibration.toml")
    errors, _ = module.eigenmike(dataclasses.replace(config, eigenmike=data / "eigenmike32"), 1)
    for each in errors.values():
        assert np.mean(each["Nominal"] - each["Learned"]) > 5


def test_self_calibration_in_simulation(tmp_path):
    module, config = load(CONFIGS / "self_calibration.toml")
    small = dataclasses.replace(config, trials=1, microphones=(8,), seconds=1.5, takes=None)
    module.run(small, tmp_path)
    for row in read(tmp_path / "simulation.csv"):
        assert float(row["rms_after"]) < float(row["rms_before"]) / 3, row
    assert (tmp_path / "simulation.png").is_file()
