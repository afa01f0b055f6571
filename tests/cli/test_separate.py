import json

import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from tests.separation.scenes import LOOKS, MICS, RATE, SAMPLES, in_room, level, sdr, voice

DRY = [voice(0), voice(1)]


@pytest.fixture
def separate(command, tmp_path):
    jb.save_recording(tmp_path / "take.wav", in_room(*DRY), RATE)
    np.savetxt(tmp_path / "array.csv", MICS.positions, delimiter=",", header="x,y,z", comments="")
    files = tmp_path / "take.wav", "--array", tmp_path / "array.csv", "-o", tmp_path / "out.wav"
    return lambda *flags: command("separate", *files, *flags)


def test_channels_and_rows_follow_the_typed_order(separate, tmp_path):
    point = ",".join(map(str, 1.5 * LOOKS[1]))
    done = separate("--focus", point, "--look", 40, "--gain", -20, "--json")
    assert done.status == 0, done.err
    talkers, rate = soundfile.read(tmp_path / "out.wav")
    assert (rate, talkers.shape) == (RATE, (SAMPLES, 2))
    rows = json.loads(done.out)["sources"]
    assert [row["azimuth"] for row in rows] == [170, 40]
    for own, talker, row in zip(DRY[::-1], talkers.T, rows, strict=True):
        assert sdr(own, talker) > 14
        assert abs(level(talker, own) + 20) < 2.5
        assert abs(row["level_db"] - 10 * np.log10(np.mean(own**2))) < 2.5


def test_found_talkers_are_written_in_the_printed_order(separate, tmp_path):
    rows = json.loads(separate("--sources", 2, "--json").out)["sources"]
    talkers = soundfile.read(tmp_path / "out.wav")[0]
    for row, talker in zip(rows, talkers.T, strict=True):
        assert sdr(DRY[abs(row["azimuth"] - 170) < 10], talker) > 14


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--sources", 7), "can split at most 6"),
        (("--look", 40, "--sources", 1), "not both"),
        (("--look", -30, "--look", 330), "cannot tell talkers 1, 2 apart"),
        (("--focus", "0.05,0,0"), "lies on microphone 1"),
    ],
)
def test_a_mistake_leaves_no_file(separate, tmp_path, flags, message):
    done = separate(*flags)
    assert done.status
    assert message in done.err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["array.csv", "take.wav"]
