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
        (("--sources", 25), "At most 24 talkers"),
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


def test_a_folder_gets_muted_files_and_their_turns(separate, tmp_path):
    time, folder = np.arange(SAMPLES) / RATE, tmp_path / "talkers"
    dry = DRY[0] * (time < 2.5), DRY[1] * (time > 3.5)
    jb.save_recording(tmp_path / "take.wav", in_room(*dry), RATE)
    more = "--save-turns", folder / "turns.rttm", "--start", 0.5, "--json", "-o", f"{folder}/"
    done = separate("--look", 170, "--look", 40, "--mute", "--denoise", *more)
    assert done.status == 0, done.err
    rows, turns = json.loads(done.out)["sources"], jb.load_turns(folder / "turns.rttm")
    assert [(row["name"], row["kind"]) for row in rows] == [
        (f"talker{n}", "talker") for n in (1, 2)
    ]
    np.testing.assert_allclose(
        [turns["talker2"], turns["talker1"]], [[[0.5, 2.5]], [[3.5, 6]]], atol=0.4
    )
    for name, own in zip(("talker2", "talker1"), dry, strict=True):
        talker = soundfile.read(folder / f"{name}.wav")[0]
        assert sdr(own[RATE // 2 :], talker) > 14
        assert not talker[abs(time[RATE // 2 :] - turns[name].mean()) > 1.6].any()


def test_given_turns_name_the_files_in_the_typed_order(separate, tmp_path):
    rows = (f"SPEAKER take 1 0 6 <NA> <NA> {name} <NA>\n" for name in ("../Ben", "Ada"))
    (tmp_path / "in.rttm").write_text("".join(rows))
    places = "--focus", ",".join(map(str, 1.5 * LOOKS[1])), "--look", 40
    done = separate(*places, "--turns", tmp_path / "in.rttm", "-o", tmp_path)
    assert done.status == 0, done.err
    for name, own in zip(("Ada", "_._Ben"), DRY, strict=True):
        assert sdr(own, soundfile.read(tmp_path / f"{name}.wav")[0]) > 14


def test_no_talker_replaces_the_recording(separate, tmp_path):
    (tmp_path / "in.rttm").write_text("SPEAKER take 1 0 6 <NA> <NA> take <NA>\n")
    before = (tmp_path / "take.wav").read_bytes()
    done = separate("--look", 40, "--turns", tmp_path / "in.rttm", "-o", tmp_path)
    assert done.status and "would be lost" in done.err
    assert (tmp_path / "take.wav").read_bytes() == before
