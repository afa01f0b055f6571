import csv
from pathlib import Path

import numpy as np
import pytest

from experiments.binaural import time_differences
from experiments.runner import load

pytestmark = [pytest.mark.slow, pytest.mark.study]

ROOT = Path(__file__).parents[2]


def test_a_late_right_ear_is_a_positive_time_difference():
    frequencies = np.arange(0, 2000, 10.0)
    spectra = np.exp(-2j * np.pi * np.outer(frequencies, [1e-3, 1.4e-3]))[..., None]
    assert time_differences(spectra, frequencies) == pytest.approx(4e-4)


@pytest.mark.filterwarnings("ignore:.*no measurement near")
@pytest.mark.usefixtures("data")
def test_the_magnitude_fit_brings_an_eigenmike_closer_to_kemar(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    module, config = load("configs/binaural.toml")
    module.run(config, tmp_path)
    with (tmp_path / "binaural.csv").open() as file:
        rows = {(row["array"], row["fit"]): row for row in csv.DictReader(file)}
    for model in ("nominal", "measured"):
        plain, fitted = rows[model, "least squares"], rows[model, "magnitude fit"]
        assert float(fitted["itd_us"]) < 50
        for name in ("ild_db", "spectral_db"):
            assert float(fitted[name]) < 0.6 * float(plain[name])
    assert float(rows["measured", "magnitude fit"]["spectral_db"]) < 2
    assert (tmp_path / "binaural.png").exists()
