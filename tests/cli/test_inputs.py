"""A recording and an array that do not belong together, and Ambisonics as the array."""

import json

import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.cli.inputs import open_inputs
from tests.io.audio.test_formats import B_FORMAT_GUID, RATE, chunk, wav
from tests.reference import error_db

AMBIX = {"before": chunk(b"bext", b"Rec Mode=AmbiX")}
X, Y, Z = jb.unit_vectors(60, 20)


@pytest.fixture
def opened(tmp_path):
    def call(array, count, channels=None, **marks):
        (tmp_path / "take.wav").write_bytes(wav(np.zeros((10, count), "<i2"), **marks))
        return open_inputs([tmp_path / "take.wav"], str(array), None, 343.0, channels)[1]

    return call


@pytest.mark.parametrize(
    ("array", "count", "hint"),
    [
        ("respeaker4", 6, "on --channels 2-5"),
        ("xvf3800", 6, "on --channels 3-6"),
        ("uma8", 8, "on --channels 1-7"),
        ("tetra", 6, "as in --channels 1-4"),
        ("ambix", 18, "as in --channels 1-16"),
    ],
)
def test_the_hint_about_channels_is_the_devices(opened, array, count, hint):
    with pytest.raises(ValueError, match=hint):
        opened(array, count)


def test_a_device_is_known_by_its_shape(opened, tmp_path):
    (tmp_path / "mine.csv").write_text("x (mm),y (mm)\n-32,0\n0,-32\n32,0\n0,32\n")
    with pytest.raises(ValueError, match="respeaker4 records its microphones on --channels 2-5"):
        opened(tmp_path / "mine.csv", 6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("array", "count", "marks"),
    [("ambix", 16, AMBIX), ("FuMa", 3, {}), ("fuma", 9, {"guid": B_FORMAT_GUID})],
)
def test_the_order_of_ambisonics_follows_the_channels(opened, array, count, marks):
    assert len(opened(array, count, **marks)) == count


@pytest.mark.parametrize(
    ("array", "marks", "message"),
    [
        ("tetra", {"guid": B_FORMAT_GUID}, r"B-format \(FuMa\), not capsules.*--array fuma"),
        ("respeaker4", AMBIX, r"B-format \(AmbiX\), not capsules.*--array ambix"),
        ("ambix", {"guid": B_FORMAT_GUID}, "not AmbiX.*--array fuma"),
        ("ambix", {"before": chunk(b"bext", b"zTRK1=FLU\r")}, "A-format.*--array tetra"),
    ],
)
def test_a_files_mark_is_held_against_the_array(opened, array, marks, message):
    with pytest.warns(UserWarning, match=message):
        opened(array, 4, **marks)


def test_b_format_is_named_when_the_counts_differ_too(opened):
    with pytest.raises(ValueError, match=r"9 channel.*B-format"):
        opened("tetra", 9, guid=B_FORMAT_GUID)


@pytest.fixture
def sound(tmp_path, monkeypatch, rng):
    """Noise from azimuth 60 and elevation 20, saved as FuMa."""
    monkeypatch.chdir(tmp_path)
    sound = rng.normal(0, 0.1, (8000, 1))
    samples = (sound * [0.5**0.5, X, Y, Z]).astype("<f4")
    (tmp_path / "take.amb").write_bytes(wav(samples, guid=B_FORMAT_GUID))
    return sound


@pytest.mark.parametrize(
    ("arguments", "gains"),
    [
        ("encode", [1, Y, Z, X]),
        ("beam --look 60,20", [1]),
        ("render --to blumlein", [(X + Y) / 2**0.5, (X - Y) / 2**0.5]),
    ],
)
def test_b_format_is_an_array_like_any_other(command, sound, arguments, gains):
    done = command(*f"{arguments} take.amb --array fuma --reg 1e-6 -o out.wav".split())
    assert (done.status, "warning" in done.err) == (0, False), done.err
    audio, rate = jb.load_recording("out.wav")
    assert rate == RATE
    assert error_db(audio[200:-200], (sound * gains)[200:-200]) < -60


def test_b_format_is_located(command, sound):
    (source,) = json.loads(command("locate", "take.amb", "--array", "fuma", "--json").out)[
        "sources"
    ]
    assert (source["azimuth"], source["elevation"]) == pytest.approx((60, 20), abs=0.5)
