import h5py
import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.calibration import responses
from jaxbeam.io.arrays.measurements import measurement_files

RATE = 8000
DIRECTIONS = jb.unit_vectors([30, -112.5], [10, -45])
DELAYS, GAINS = np.array([0, 3, 1]), np.array([1, 0.5, -2])


@pytest.fixture
def folder(tmp_path, rng):
    (tmp_path / "takes").mkdir()
    for name in ("takes/a 1.wav", "takes/b–2.wav"):
        sound = rng.normal(0, 0.05, RATE)
        audio = np.stack([np.roll(sound, delay) for delay in DELAYS], axis=1) * GAINS
        jb.save_recording(tmp_path / name, audio + rng.normal(0, 0.002, audio.shape), RATE)
    return tmp_path


def listed(folder, text, encoding="utf-8", **options):
    text = text.replace("A", "takes/a 1.wav").replace("B", "takes/b–2.wav")
    (folder / "list.csv").write_text(text, encoding=encoding)
    return jb.load_measurements(folder / "list.csv", **options)


def test_recordings_of_unknown_sound_give_the_channels_relative_responses(folder):
    text, order = "file,azimuth,elevation\nA,30,10\nB,-112.5,-45", [2, 0, 1]
    found = listed(folder, text, channels=order, sound_speed=300)
    # A later arrival has a positive phase under exp(-iωt).
    expected = (GAINS * np.exp(1j * np.outer(found.k * 300, DELAYS / RATE)))[:, order]
    assert found.relative
    for each in np.moveaxis(found.responses, -1, 0):
        np.testing.assert_allclose(each / each[:, [1]], expected, atol=0.06)
    assert len(measurement_files([folder / "list.csv"])) == 3
    assert (
        measurement_files([folder / "takes/a 1.wav"]) == measurement_files([folder / "takes"]) == []
    )


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Session 3\n\nEl;Az;File name\n10;30;A\n;;\n-45;−112,5;B\n", "utf-16"),
        ('# path\tazimuth (deg)\tcolatitude\tnotes\n"A"\t30°\t80\tok\nB\t247.5\t135', "utf-8-sig"),
        ("recording,az,el\n,rad,rad\nA,0.523599,0.174533\nB,-1.963495,-0.785398", "cp1252"),
        ("file,x,y,z\nA,1.705737,.984808,.347296\nB,-.270598,-.653281,-.707107", "utf-8"),
        ("file,az,el\r\ntakes\\a 1.wav,30,10\r\nB,-112.5,-45\r\n", "utf-8"),
    ],
)
def test_lists_as_people_write_them(folder, text, encoding):
    text = text.replace("Az", "aZ")
    np.testing.assert_allclose(listed(folder, text, encoding).directions, DIRECTIONS, atol=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,z\n0,0,1", "no list of recordings.*after --array"),
        ("file,azimuth", "lists no recordings"),
        ("file,azimuth\nA,0\nc.wav,90", r"line 3: .*c\.wav does not exist"),
        ("file,azimuth\nA,0\n,90", "line 3: the file is missing"),
        ("file,azimuth\nA,0\nA,90", "line 3: .* is on line 2 too"),
        ("file,azimuth\nA,0\nB,left", "line 3: azimuth is 'left'"),
        ("file,azimuth\nA,0.52\nB,3.14", "look like radians"),
        ("file,azimuth,elevaton\nA,0,10", "'elevaton' is unknown"),
        ("file,theta,phi\nA,0,10", "theta and phi"),
        ("file,x,y\nA,0,0", "has no direction"),
        ("file,azimuth\nA,0\nmono.wav,90", r"line 3: mono.wav has 1 channel\(s\) at 8000 Hz"),
    ],
)
def test_faulty_lists_are_refused(folder, text, message):
    jb.save_recording(folder / "mono.wav", np.ones((100, 1)), RATE)
    with pytest.raises(ValueError, match=message):
        listed(folder, text)


def test_long_sofa_responses_are_thinned_but_keep_their_delays(tmp_path, monkeypatch):
    monkeypatch.setattr(responses, "_MOST_RESPONSE_VALUES", 1200)
    with h5py.File(tmp_path / "a.sofa", "w") as file:
        file["SourcePosition"], file["Data.SamplingRate"] = 2 * DIRECTIONS, [RATE]
        file["Data.IR"] = np.tile(GAINS[:, None] * (np.arange(4096) == DELAYS[:, None]), (2, 1, 1))
    found = jb.load_measurements(tmp_path / "a.sofa", channels=[2, 1])
    expected = (GAINS * np.exp(1j * np.outer(found.k * 343, DELAYS / RATE)))[:, [2, 1]]
    assert not found.relative and 280 < len(found.k) <= 300
    np.testing.assert_allclose(found.responses[..., 1], expected, atol=1e-9)
    np.testing.assert_allclose(found.directions, DIRECTIONS)
