"""--adaptive and --reg auto, on recordings made of real delays and on a measured sphere."""

from pathlib import Path

import numpy as np
import pytest
import soundfile

from experiments.adaptive import band_errors, separation, spiral
from experiments.runner import load
from tests.reference import delayed_recording, error_db

SOURCE, RATE = np.array([0.6, 0.64, 0.48]), 8000
MIDDLE = slice(400, -400)


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def cardioids(name, facing, rng=None):
    """Write outward cardioids on an open sphere; return what they hear, at 20 dB SNR with `rng`."""
    rows = (",".join([*map(str, [*(0.25 * each), *each]), "cardioid"]) for each in facing)
    Path(name).write_text("\n".join(["x,y,z,nx,ny,nz,pattern", *rows]))
    gains = (1 + facing @ SOURCE) / 2
    clean = delayed_recording(0.25 * facing, SOURCE, RATE, 4000, gains, low=1800, high=2200)
    return clean if rng is None else clean + 0.1 * clean.std() * rng.normal(size=clean.shape)


@pytest.mark.slow
def test_an_open_sphere_is_rendered_and_encoded_past_aliasing(command, rng):
    soundfile.write("in.wav", cardioids("a.csv", spiral(64), rng), RATE, "FLOAT")
    truth = cardioids("b.csv", spiral(22, 57))
    usual = "in.wav", "--array", "a.csv", "--adaptive", "-o", "out.wav"
    assert command("render", *usual, "--to", "b.csv").status == 0
    assert error_db(soundfile.read("out.wav")[0][MIDDLE], truth[MIDDLE]) < -30
    assert command("encode", *usual, "--order", 1).status == 0
    gains = np.r_[1, SOURCE[[1, 2, 0]]]
    truth = delayed_recording(np.zeros((4, 3)), SOURCE, RATE, 4000, gains, low=1800, high=2200)
    assert error_db(soundfile.read("out.wav")[0][MIDDLE], truth[MIDDLE]) < -30


def test_reg_auto_spares_a_beam_the_noise_and_silence_is_refused(command, rng):
    positions = rng.uniform(-0.05, 0.05, (6, 3))
    np.savetxt("a.csv", positions, delimiter=",", header="x,y,z", comments="")
    clean = delayed_recording(np.r_[[[0, 0, 0]], positions], np.eye(3)[0], RATE, 4000)
    soundfile.write("in.wav", clean[:, 1:] + 0.1 * rng.normal(size=(4000, 6)), RATE, "FLOAT")
    usual = "beam", "in.wav", "--array", "a.csv", "--look", 0, "-o", "out.wav"

    def error(*options):
        assert command(*usual, *options).status == 0
        return error_db(soundfile.read("out.wav")[0][MIDDLE], clean[MIDDLE, 0])

    assert error("--reg", "auto") < error() - 3
    soundfile.write("in.wav", np.zeros((4000, 6)), RATE)
    refused = command(*usual, "--adaptive")
    assert refused.status == 1 and "is silent" in refused.err


@pytest.fixture
def sphere(data):
    folder, configs = data / "sphere110", Path(__file__).parents[2] / "configs"
    return (
        folder / "four_loudspeakers.wav",
        folder / "array.csv",
        load(configs / "adaptive.toml")[1],
    )


ON_THE_SPHERE = "--baffle", "rigid-sphere", "--sound-speed", 346.4, "--adaptive", "-o", "out.wav"


@pytest.mark.slow
def test_beams_separate_the_measured_loudspeakers(command, sphere):
    recording, array, config = sphere
    looks = [word for azimuth in (45, 15, 345, 315) for word in ("--look", azimuth)]
    assert command("beam", recording, "--array", array, *looks, *ON_THE_SPHERE).status == 0
    levels = separation(*soundfile.read("out.wav"), config.measured)
    assert levels.min() > 7 and levels.mean() > 9.5


@pytest.mark.slow
def test_every_fourth_measured_microphone_is_predicted_at_8_khz(command, sphere):
    (audio, rate), is_hidden = soundfile.read(sphere[0]), np.arange(110) % 4 == 0
    positions = np.loadtxt(sphere[1], delimiter=",", skiprows=1)
    for name, rows in (("a.csv", ~is_hidden), ("b.csv", is_hidden)):
        np.savetxt(name, positions[rows], delimiter=",", header="x,y,z", comments="")
    soundfile.write("in.wav", audio[:, ~is_hidden], rate, "FLOAT")
    target = "--to", "b.csv", "--to-baffle", "rigid-sphere"
    assert command("render", "in.wav", "--array", "a.csv", *target, *ON_THE_SPHERE).status == 0
    assert band_errors(soundfile.read("out.wav")[0], audio[:, is_hidden], rate, [8000]) < -7
