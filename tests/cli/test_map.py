import json
from pathlib import Path

import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from tests.imaging.test_map_sources import IN_BAND, PLACES, POSITIONS, RATE, heard, mapped

FIXTURE = Path(__file__).parents[1] / "io" / "fixtures" / "map_format1.npz"
USUAL = "--x -0.3,0.3 --y -0.3,0.3 --z 0.5 --step 0.02 --band 1500,2500"


@pytest.fixture
def run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("array.csv", POSITIONS, delimiter=",", header="x,y,z", comments="")

    def call(audio, more):
        soundfile.write("in.wav", audio, RATE, "FLOAT")
        return command("map", "in.wav", "--array", "array.csv", *f"{USUAL} {more}".split())

    return call


def test_json_picture_and_saved_values_with_a_calibration_for_the_files_channels(run, rng):
    factors = rng.uniform(10, 20, 25)
    np.savetxt("factors.txt", factors)
    audio = heard(PLACES[:2], [0, -6])
    audio = np.c_[audio[:, 12:], audio[:, 0], audio[:, :12]] / factors
    more = (
        "--channels 14-25,1-12 --calibration factors.txt --json --plot map.png --save-map map.npz"
    )
    rows = json.loads(run(audio, more).out)["sources"]
    assert list(rows[0]) == ["x", "y", "z", "level_db"]
    values = np.array([list(row.values()) for row in rows])
    np.testing.assert_allclose(values[:, :3], PLACES[:2], atol=0.001)
    np.testing.assert_allclose(values[:, 3], IN_BAND + np.array([93.98, 87.98]), atol=0.3)
    assert Path("map.png").read_bytes().startswith(b"\x89PNG")
    with np.load("map.npz") as saved, np.load(FIXTURE) as released:
        assert saved["format_version"] == released["format_version"] == 1
        for name, old in released.items():
            assert (saved[name].ndim, saved[name].dtype.kind) == (old.ndim, old.dtype.kind)
        for name in ("points", "power", "positions", "levels", "at", "band"):
            np.testing.assert_allclose(saved[name], released[name], rtol=0.01, atol=1e-3)


def test_one_sensitivity_serves_all_channels_and_silence_gives_no_source(run):
    table = run(heard(PLACES[:1], [-20], 0), "--calibration 10 --method conventional").out
    assert "dB SPL" in table
    assert float(table.split()[-1]) == pytest.approx(IN_BAND + 93.98, abs=0.4)
    silent = run(np.zeros((RATE, 24)), "--json --plot map.png")
    assert (silent.status, json.loads(silent.out)) == (0, {"sources": []})


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("--x 1,0", "x must be one value, or MIN,MAX"),
        ("--y 1,2,3", "--y takes metres as MIN,MAX or VALUE"),
        ("--step 0", "above 0"),
        ("--z 0", "passes through the array"),
        ("--save-map map.csv", "saved as .npz"),
        ("--range -3", "above 0"),
        ("--calibration factors.txt", "has 3 factors, but the recording has 24 channels"),
    ],
)
def test_mistakes_leave_no_file(run, more, message):
    np.savetxt("factors.txt", np.ones(3))
    result = run(heard([], []), f"--plot map.png {more}")
    assert (result.status, message in result.err, Path("map.png").exists()) == (1, True, False)


@pytest.mark.parametrize("method", ["conventional", "clean-sc"])
@pytest.mark.parametrize(("side", "toward"), [("array", "+z"), ("behind", "−z")])
def test_the_picture_shows_the_source_where_a_viewer_would_see_it(method, side, toward):
    ax = jb.plot.power_map(mapped(heard(PLACES[:1], [0]), method=method), seen_from=side)
    image = ax.images[0]
    left, right, bottom, top = image.get_extent()
    pixels = image.get_array()
    row, column = (np.array(np.unravel_index(pixels.argmax(), pixels.shape)) + 0.5) / pixels.shape
    spot = left + column * (right - left), bottom + row * (top - bottom)
    np.testing.assert_allclose(spot, PLACES[0, :2], atol=0.015)
    assert pixels.max() == pytest.approx(IN_BAND, abs=0.5)
    # Looking along +z with y up, +x lies to the left.
    is_left = ax.transData.transform(spot)[0] < ax.transData.transform((0, 0))[0]
    assert (is_left, ax.get_xlabel().endswith(toward)) == (side == "array", True)


@pytest.mark.slow
def test_the_airfoil_peaks_where_acoulars_does(command, data):
    folder = data / "airfoil56"
    files = folder / "example_data.h5", "--array", folder / "array_56.xml"
    grid = "--sound-speed 346.04 --x -0.6,0 --y -0.3,0.3 --z 0.68 --band 3550,4470 --json"
    arguments = *files, "--calibration", folder / "example_calib.xml", *grid.split()
    peak = json.loads(command("map", *arguments, "--method", "conventional").out)["sources"][0]
    np.testing.assert_allclose([peak["x"], peak["y"]], [-0.25, -0.09], atol=0.0101)
    assert peak["level_db"] == pytest.approx(49.8, abs=0.5)
    edge = json.loads(command("map", *arguments).out)["sources"][:4]
    np.testing.assert_allclose([each["x"] for each in edge], -0.25, atol=0.015)
