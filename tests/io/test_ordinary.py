"""Ordinary inputs, from the file to the result."""

import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from tests.reference import delayed_recording

SQUARE = np.array([[2, 2, 0], [-2, 2, 0], [-2, -2, 0], [2, -2, 0]])
RATE = 8000


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, scale in [("square.csv", 0.01), ("square_cm.csv", 1)]:
        np.savetxt(name, scale * SQUARE, "%g", ",", header="x,y,z", comments="")
    audio = delayed_recording(0.01 * SQUARE, jb.unit_vectors(60), RATE, 4000)
    soundfile.write("square.wav", 0.4 * audio / abs(audio).max(), RATE, "PCM_16")
    return tmp_path


@pytest.mark.filterwarnings("ignore:The array is flat")
def test_integers_give_what_floats_do():
    mics, floats = jb.load_array("square.csv"), jb.load_recording("square.wav")[0]
    bank = jb.beam_filters(mics, jb.unit_vectors([60]), RATE)
    level = jb.locate(floats, mics, RATE).levels
    for dtype in ("int16", "int32"):
        integers = soundfile.read("square.wav", dtype=dtype)[0]
        np.testing.assert_array_equal(
            jb.apply_filters(integers, bank), jb.apply_filters(floats, bank)
        )
        np.testing.assert_array_equal(jb.locate(integers, mics, RATE).levels, level)


def test_a_pattern_file_with_notes_gives_the_named_pattern(command, folder):
    notes = "coefficient,notes\n1.772454,omni part\n0,left\n0,up\n1.023327,front\n"
    (folder / "notes.csv").write_text(notes)
    outputs = []
    for pattern in ("notes.csv", "cardioid"):
        command(
            *f"beam square.wav --array square.csv --look 60 --pattern {pattern} -o o.wav".split()
        )
        outputs.append(jb.load_recording("o.wav")[0])
        (folder / "o.wav").unlink()
    np.testing.assert_allclose(*outputs, atol=1e-6)


def test_a_command_names_centimetres(command):
    done = command("beam", "square.wav", "--array", "square_cm.csv", "--look", 60, "-o", "o.wav")
    assert "look like centimetres" in done.err


def test_inspect_finds_no_band_for_a_square_of_ten_metres(command):
    np.savetxt("wide.csv", 2.5 * SQUARE, "%g", ",", header="x (m),y (m),z (m)", comments="")
    done = command("inspect", "--array", "wide.csv")
    assert "Usable band      none\nAliasing         from 31.5 Hz or lower" in done.out


@pytest.mark.parametrize("count", [4, 6, 32])
def test_transposed_positions_draw_a_warning(count, rng):
    with pytest.warns(UserWarning, match=f"3 microphones in {count}-D.*transpose"):
        jb.Microphones(rng.normal(size=(count, 3)).T)
