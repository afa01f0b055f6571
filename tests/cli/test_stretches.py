"""--start and --end give what a file cut to that stretch gives."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from jaxbeam.cli import locate, options

RATE = 16000
ARRAY = "--array", "respeaker4"
STRETCH = "--start", "0:02", "--end", "3"


@pytest.fixture
def audio(tmp_path, rng, monkeypatch):
    """Four seconds of noise, each from its own side, in take.wav; the third alone in cut.wav."""
    monkeypatch.chdir(tmp_path)
    positions, seconds = np.asarray(jb.load_array("respeaker4").positions), []
    for azimuth in (20, 110, 200, 290):
        leads = np.outer(np.arange(RATE // 2 + 1), positions @ jb.unit_vectors(azimuth, 0) / 343)
        spectra = np.fft.rfft(0.1 * rng.normal(size=(RATE, 1)), axis=0) * np.exp(2j * np.pi * leads)
        seconds.append(np.fft.irfft(spectra, axis=0) + 1e-3 * rng.normal(size=(RATE, 4)))
    jb.save_recording("take.wav", np.concatenate(seconds), RATE)
    jb.save_recording("cut.wav", seconds[2], RATE)
    return np.concatenate(seconds)


@pytest.mark.parametrize(
    "line",
    [
        "beam --look 200 -o out.wav",
        "encode -o out.wav",
        "render --to tetra -o out.wav",
        "separate --look 200 -o out.wav",
        "locate",
        "map --x -1,1 --y -1,1 --z 0.5 --step 0.25 --method conventional",
        "calibrate -o out.npz",
    ],
    ids=lambda line: line.split()[0],
)
def test_a_stretch_is_as_a_cut_file(command, audio, line):
    def result(*more):
        done = command(*line.split(), *ARRAY, *more)
        assert done.status == 0, done.err
        return done.out, soundfile.read("out.wav")[0].tolist() if "out.wav" in line else None

    expected = result("cut.wav")
    assert any(expected)
    assert result("take.wav", *STRETCH) == expected


def test_tracks_count_from_the_files_start(command, audio, monkeypatch):
    drawn = []
    monkeypatch.setattr(locate, "save", lambda _, ax: drawn.append(ax))
    done = command("locate", "take.wav", *ARRAY, *STRETCH, "--track", "--json", "--plot", "a.png")
    (found,) = json.loads(done.out)["tracks"]
    np.testing.assert_allclose(found["time"], np.linspace(2.02, 2.98, 31), atol=0.01)
    assert [panel.get_xlim() for panel in drawn[0].figure.axes] == [(2, 3)] * 3
    np.testing.assert_allclose(drawn[0].lines[0].get_xdata(), found["time"], atol=1e-3)


def test_a_fault_is_timed_from_the_files_start(command, audio):
    audio[3 * RATE :, 1] = 0
    jb.save_recording("take.wav", np.concatenate([np.zeros((5 * RATE, 4)), audio]), RATE)
    done = command("beam", "take.wav", *ARRAY, "--look", 0, "-o", "out.wav", "--start", 5)
    assert float(re.search(r"dead from about (\S+) s", done.err)[1]) == pytest.approx(8, abs=0.3)


def test_clock_times():
    texts = "90.5", "1:30.5", "75:00", "1:02:03", "0"
    assert [options.seconds(text, "--end") for text in texts] == [90.5, 90.5, 4500, 3723, 0]
    for text in ("1:60", "1:5", "-0:30", "1.5:00", "1:00:00:00", "1,5", "nan", "inf", ""):
        with pytest.raises(ValueError, match="--end takes seconds, M:SS or H:MM:SS"):
            options.seconds(text, "--end")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("encode take.wav -o out.wav --start -1", "0 or more"),
        ("encode take.wav -o out.wav --start 1:00", "lasts 4.000 s"),
        ("encode --rate 16000 --save-filters out.wav --start 0", "stretch of a recording"),
        ("calibrate list.csv -o out.npz --end 1", "measurements are read whole"),
    ],
)
def test_mistakes(command, audio, line, message):
    Path("list.csv").write_text("file,azimuth,elevation\ncut.wav,200,0\n")
    done = command(*line.split(), *ARRAY)
    assert done.status == 1 and message in done.err
    assert not list(Path().glob("out.*"))
