import numpy as np
import pytest

import jaxbeam as jb
from tests.diagnosis.test_health import CLOUD, RATE, wave


@pytest.fixture
def beam(command, rng, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("array.npy", CLOUD)
    jb.save_recording("take.wav", wave(rng, CLOUD, jb.unit_vectors(40)), RATE)
    return lambda *more: command("beam", "--array", "array.npy", "--look", 40, *more)


def test_filters_saved_without_a_recording_give_the_commands_output_with_its_gain(beam):
    assert beam("take.wav", "-o", "plain.wav").status == 0
    assert beam("take.wav", "-o", "low.wav", "--gain", -20).status == 0
    assert "8 inputs" in beam("--rate", RATE, "--save-filters", "f.wav", "--gain", -20).out
    take, plain, low = (jb.load_recording(f"{name}.wav")[0] for name in ("take", "plain", "low"))
    np.testing.assert_allclose(low, plain / 10, atol=1e-6)
    np.testing.assert_allclose(jb.apply_filters(take, jb.load_filters("f.wav")), low, atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("take.wav", "--output OUT.wav"),
        ("-o out.wav", "Name a recording"),
        ("--save-filters out.wav", "--rate HZ"),
        ("take.wav -o out.wav --rate 8000", "leave out --rate"),
        ("--rate 8000 --save-filters out.wav --adaptive", "need a recording"),
        ("take.wav -o out.wav --gain nan", "--gain is in dB"),
    ],
)
def test_what_is_missing_is_named(beam, tmp_path, arguments, message):
    done = beam(*arguments.split())
    assert done.status == 1 and message in done.err
    assert not (tmp_path / "out.wav").exists()
