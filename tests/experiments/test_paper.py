"""The paper's simulations against NumPy quadrature: a table of its medians, and array by array."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest

import jaxbeam as jb
from experiments.reconstruction import AS_PRINTED
from experiments.runner import load, main
from experiments.scene import PROPOSED

pytestmark = [pytest.mark.slow, pytest.mark.study]

PAPER = Path(__file__).parents[2] / "configs" / "paper"
HERTZ = (100, 250, 500, 1000, 2000, 4000, 8000)


def simulate(name):
    """The shipped config's own arrays and noise, at seven of its frequencies."""
    module, config = load(PAPER / f"{name}.toml")
    rows = [config.frequencies.index(each) for each in HERTZ]

    class Thinned(type(config)):
        def draw(self, number):
            mics, noise = config.draw(number)
            return mics, noise[rows]

    thinned = Thinned(**dataclasses.asdict(config) | {"frequencies": HERTZ})
    return thinned, module.simulate(thinned)


def assert_medians(results, table, tolerance):
    # The table was made by 256-point quadrature, from another 100 random arrays.
    for method, expected in table.items():
        assert results[method].shape == (7, 100)
        assert (abs(np.median(results[method], axis=1) - expected) <= tolerance).all(), method


def test_reconstruction():
    _, results = simulate("reconstruction")
    table = {
        "Omni": [0.2, 0.2, 1.0, 2.2, 3.9, 5.1, 0.7],
        PROPOSED: [-30.0, -34.2, -32.4, -28.1, -20.5, -1.0, 7.0],
        "MinimumNorm": [-40.0, -39.1, -37.2, -32.0, -24.0, -10.4, -4.3],
    }
    assert_medians(results["mne_db"], table, 2)
    cost = np.median(results["cost_db"][AS_PRINTED], axis=1)[:5]
    assert ((cost > 8 - 2) & (cost < 14 + 2)).all()


def test_extraction():
    _, results = simulate("extraction")
    table = {
        PROPOSED: [-37.9, -31.0, -28.1, -24.0, -22.8, -4.3, 10.0],
        "MinimumNorm": [-11.9, -11.8, -10.4, -11.0, -14.3, -12.5, -4.9],
    }
    assert_medians(results["mne_db"], table, 3)
    for name in table:
        phase = np.radians(results["phase_degrees"][name])
        miss = abs(results["amplitude"][name] * np.exp(1j * phase) - 1)
        np.testing.assert_allclose(20 * np.log10(miss), results["mne_db"][name], atol=1e-6)


def test_directivity_index():
    config, results = simulate("beamforming")
    indices = results["directivity_index_db"]
    assert_medians(indices, {"MinimumNorm": [9.2, 10.0, 11.0, 12.3, 13.8, 14.9, 14.9]}, 0.5)
    # At 4 kHz the median of 100 arrays has a standard deviation of 0.33 dB about 11.2, so two of
    # them may well differ by more than 0.5. There the exact comparison below has to settle it.
    tolerance = np.array([0.5, 0.5, 0.5, 0.5, 0.5, 1.0, 0.5])
    assert_medians(indices, {PROPOSED: [7.1, 8.6, 9.8, 11.4, 13.2, 10.7, 3.1]}, tolerance)

    angle = 2 * np.pi * np.arange(256) / 256
    directions = np.c_[np.cos(angle), np.sin(angle)]
    shapes = [np.full(256, 0.5**0.5), *(f(n * angle) for n in (1, 2) for f in (np.sin, np.cos))]
    for number in range(100):
        mics, _ = config.draw(number)
        patterns = mics.directivity @ np.array(shapes) / np.pi**0.5
        np.testing.assert_allclose(np.mean(abs(patterns) ** 2, axis=1), 1)
        waves = np.exp(-2j * np.pi * 4000 / 343 * mics.positions @ directions.T)
        c = (patterns * waves) @ waves.conj().T * 2 * np.pi / 256
        w = c @ np.linalg.solve(c.conj().T @ c + 1e-3 * np.eye(30), waves[:, 32])
        power = abs(w.conj() @ (patterns * waves)) ** 2
        expected = 10 * np.log10(power[32] / power.mean())
        assert indices[PROPOSED][5, number] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("name", ["reconstruction", "beamforming", "extraction"])
def test_three_dimensions_change_only_dim(name):
    flat, solid = (load(PAPER / f"{name}{suffix}.toml") for suffix in ("", "_3d"))
    assert solid == (flat[0], dataclasses.replace(flat[1], dim=3))


def test_a_run_writes_its_figures_and_numbers(tmp_path):
    text = (PAPER / "extraction_3d.toml").read_text()
    for shipped, small in (("arrays = 100", "arrays = 3"), ("order = 2", "order = 0")):
        text = text.replace(shipped, small)
    (tmp_path / "small.toml").write_text(text)
    assert main([str(tmp_path), "-o", str(tmp_path / "out")]) == 0
    folder = tmp_path / "out" / "small"
    assert sorted(path.name[:7] for path in folder.glob("*.png")) == [f"figure{n}" for n in "678"]

    _, config = load(tmp_path / "small.toml")
    (mics, noise), k = config.draw(0), jb.wavenumber(100.0)
    gains, r = mics.directivity / np.sqrt(4 * np.pi), mics.positions
    signals = gains[:, 0] * 4 * np.pi * np.sinc(k * np.linalg.norm(r, axis=1) / np.pi)
    signals += noise[0] * np.sqrt(1e-3 * np.mean(abs(signals) ** 2))
    c = gains * 4 * np.pi * np.sinc(k * np.linalg.norm(r[:, None] - r, axis=-1) / np.pi)
    a = np.linalg.solve(c.conj().T @ c + 1e-3 * np.eye(30), c.conj().T @ signals)
    expected = abs(a @ np.exp(1j * k * r @ [0.5**0.5, 0.5**0.5, 0]))
    with (folder / "extraction.csv").open() as file:
        rows = {tuple(row.values())[:3]: row for row in csv.DictReader(file)}
    row = rows["amplitude", PROPOSED, "100"]
    assert float(row["first_array"]) == pytest.approx(expected, rel=1e-4)
    assert float(row["percentile_10"]) < float(row["median"]) < float(row["percentile_90"])
