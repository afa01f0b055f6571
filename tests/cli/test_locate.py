import json

import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from jaxbeam import plot
from jaxbeam.localisation.track import Tracks

SQUARE = 0.02285 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])


@pytest.fixture
def take(tmp_path, rng):
    """Noise at -20 dB from (300°, 30°), on a ReSpeaker."""
    leads = np.outer(np.fft.rfftfreq(16000, 1 / 16000), SQUARE @ jb.unit_vectors(300, 30) / 343)
    spectra = np.fft.rfft(0.1 * rng.normal(size=(16000, 1)), axis=0) * np.exp(2j * np.pi * leads)
    soundfile.write(tmp_path / "a $b$.wav", np.fft.irfft(spectra, axis=0), 16000, "FLOAT")
    return tmp_path / "a $b$.wav"


def sources(result):
    assert result.status == 0, result.err
    return json.loads(result.out)["sources"]


@pytest.mark.parametrize("more", [[], ["--adaptive"]])
def test_json_is_all_of_stdout(command, take, more):
    result = command("locate", take, "--array", "respeaker4", "--json", *more)
    expected = {"azimuth": 300, "elevation": 30, "level_db": -20, "kind": "other"}
    assert sources(result) == [pytest.approx(expected, abs=0.7)]
    assert "mirror" in result.err


def test_the_table_the_band_the_channels_and_the_picture(command, take, tmp_path):
    more = "--channels", "4,3,2,1", "--band", "2000,4000", "--plot", tmp_path / "map.png"
    header, row = command("locate", take, "--array", "respeaker4", *more).out.splitlines()
    assert "Azimuth" in header
    assert [float(cell) for cell in row.split()] == pytest.approx([1, 60, 30, -26], abs=0.7)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_the_picture_is_brightest_at_the_source_and_its_mirror(take):
    audio, rate = jb.load_recording(take)
    ax = plot.source_map(jb.locate(audio, jb.Microphones(SQUARE), rate))
    image = ax.images[0].get_array()
    row, column = np.unravel_index(image.argmax(), image.shape)
    assert (180 - column, abs(row - 90)) == pytest.approx((-60, 30), abs=3)
    assert ax.get_xlim() == (180, -180)
    assert ax.lines[0].get_xydata()[0] == pytest.approx([-60, 30], abs=1)


def test_tracks_as_json_a_table_and_a_picture(command, take, tmp_path):
    more = "--array", "respeaker4", "--track"
    result = command("locate", take, *more, "--json", "--plot", tmp_path / "tracks.png")
    (found,) = json.loads(result.out)["tracks"]
    assert list(found) == ["time", "azimuth", "elevation", "level_db", "channel"]
    assert found.pop("channel") == 1
    np.testing.assert_allclose(found["time"], np.linspace(0.02, 0.98, 31), atol=0.01)
    np.testing.assert_allclose(np.array(list(found.values())).T[:, 1:] - [300, 30, -20], 0, atol=2)
    assert (tmp_path / "tracks.png").read_bytes().startswith(b"\x89PNG")
    header, *rows = command("locate", take, *more).out.splitlines()
    assert "Time (s)" in header
    assert [float(cell) for cell in rows[1].split()] == pytest.approx([1, 0.5, 300, 30, -20], abs=2)


def test_a_track_through_zero_is_not_drawn_across_the_picture():
    azimuths = np.array([340.0, 355, 10, 25])
    one = (np.arange(4.0),), (jb.unit_vectors(azimuths),), (np.zeros(4),)
    ax = plot.tracks(Tracks(*one, None, (100, 8000), 4), title="$a$")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), np.insert(azimuths, 2, np.nan))
    with pytest.raises(ValueError, match="result of track"):
        plot.tracks(one)


def test_a_hissing_channel_is_left_out(command, take, rng):
    audio, rate = soundfile.read(take)
    audio[:, 1] += rng.normal(size=len(audio))
    soundfile.write(take, audio, rate, "FLOAT")
    result = command("locate", take, "--array", "respeaker4", "--json")
    expected = {"azimuth": 300, "elevation": 30, "level_db": -20, "kind": "other"}
    assert sources(result) == [pytest.approx(expected, abs=0.7)]
    assert "channel 2" in result.err
    assert "without" not in command("locate", take, "--array", "respeaker4", "--keep-faulty").err


def test_noise_alone_is_an_empty_list_and_a_message(command, tmp_path, rng):
    soundfile.write(tmp_path / "hiss.wav", 0.1 * rng.normal(size=(32000, 4)), 16000)
    more = "--json", "--plot", tmp_path / "map.png"
    result = command("locate", tmp_path / "hiss.wav", "--array", "respeaker4", *more)
    assert sources(result) == []
    assert "No source stands out" in result.err


def test_silence_is_a_message_and_no_picture(command, tmp_path):
    soundfile.write(tmp_path / "silence.wav", np.zeros((8000, 4)), 16000)
    more = "--json", "--plot", tmp_path / "map.png"
    result = command("locate", tmp_path / "silence.wav", "--array", "tetra", *more)
    assert (result.status, result.out) == (1, "")
    assert "silent" in result.err
    assert not (tmp_path / "map.png").exists()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--band", "500"], "LOW,HIGH"),
        (["--band", "900,500"], "low < high"),
        (["--sources", "0"], "--sources"),
        (["--track", "--sources", "2"], "leave out --sources"),
        (["--track", "--adaptive"], "leave out --adaptive"),
        (["--plot", "map.wav"], "picture format"),
        (["--channels", "1-3"], "--channels picks 3"),
    ],
)
def test_mistakes_are_named(command, take, monkeypatch, more, message):
    monkeypatch.chdir(take.parent)
    result = command("locate", take, "--array", "respeaker4", *more)
    assert result.status
    assert not result.out
    assert message in result.err


@pytest.mark.slow
@pytest.mark.study
def test_all_four_loudspeakers_round_a_rigid_sphere(command, data):
    folder = data / "sphere110"
    more = "--baffle", "rigid-sphere", "--sound-speed", 346.4, "--json"
    array = folder / "array.csv"
    found = sources(command("locate", folder / "four_loudspeakers.wav", "--array", array, *more))
    assert sorted(each["azimuth"] for each in found) == pytest.approx([15, 45, 315, 345], abs=3)
    assert max(abs(each["elevation"]) for each in found) < 3


def test_a_wind_tunnel_with_bad_channels_has_its_source_in_front(command, data):
    folder = data / "airfoil56"
    more = "--array", folder / "array_56.xml", "--sound-speed", 346.04, "--json"
    assert sources(command("locate", folder / "example_data.h5", *more))[0]["elevation"] > 60
