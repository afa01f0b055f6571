"""`jaxbeam live --separate`, --playback, and the check of a live input's channels."""

import contextlib
import json
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.cli.live_ends import Source
from tests.cli.test_live import live  # noqa: F401
from tests.separation.scenes import LOOKS, MICS, RATE, in_room, sdr, speech, under_echo, voice

PIPES = ["--array", "ring.csv", "--rate", RATE, "--input", "-"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("ring.csv", MICS.positions, delimiter=",")


@pytest.mark.slow
def test_any_reads_give_the_same_talkers_and_their_channels_are_reported(live):  # noqa: F811
    dry = speech(0, 10), speech(1, 10)
    audio = np.c_[0 * dry[0], in_room(*dry)][:-7].astype("<f4")
    flags = *PIPES, "--separate", "--look", 170, "--look", 40, "--playback", 1, "-o", "-"
    done = live(audio.tobytes(), *flags, "-o", "out.wav", "--tracks", "t.json", sizes=(2**20,))
    assert done.status == 0 and "latency 128 samples (32.0 ms)" in done.err
    assert "No echo of the playback was heard" in done.err
    assert live(audio.tobytes(), *flags, sizes=(1, 7, 1021, 50000)).out == done.out
    talkers = jb.load_recording("out.wav")[0]
    np.testing.assert_array_equal(np.frombuffer(done.out, "<f4").reshape(-1, 2)[128:], talkers)
    assert min(sdr(dry[1 - n][7 * RATE : -7], talkers[7 * RATE :, n]) for n in (0, 1)) > 10
    lines = map(json.loads, Path("t.json").read_text().splitlines())
    found = [each for line in lines for each in line["sources"] if each["channel"]]
    assert {(each["channel"], each["azimuth"] > 100) for each in found} == {(1, True), (2, False)}


@pytest.mark.parametrize("keep", [[], ["--keep-faulty"]])
def test_a_beam_goes_on_without_a_channel_that_dies(keep, live):  # noqa: F811
    audio = in_room(speech(0, 8)).astype("<f4")
    audio[2 * RATE :, 1] = 0
    picks = "--channels", "2-7", "--input-channels", 7
    done = live(
        np.c_[audio[:, :1], audio].tobytes(), *PIPES, *picks, "--look", 40, "-o", "o.wav", *keep
    )
    assert done.err.count("channel 3 (counting from 1) is dead") == 1
    rows, taps = (
        [n for n in range(6) if keep or n != 1],
        len(jb.beam_filters(MICS, LOOKS, RATE).filters),
    )
    expected = jb.apply_filters(
        audio[:, rows], jb.beam_filters(MICS[rows], LOOKS[:1], RATE, taps=taps)
    )
    np.testing.assert_allclose(
        jb.load_recording("o.wav")[0][6 * RATE :], expected[6 * RATE :], atol=1e-5
    )


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--look 0 --denoise", "--denoise goes with --separate"),
        ("--look 0 --playback 7", "--playback goes with --separate"),
        ("--separate --order 1", "leave out --order"),
        ("--separate --follow", "leave out --follow"),
        ("--separate --latency 0", "from 4 to 128 ms, not 0 ms"),
        ("--separate --look 0 --sources 2", "not both"),
        ("--separate --playback 7-9", "mono or stereo"),
        ("--separate --playback 7,7", "picked twice"),
        ("--separate --playback 8", "7 channel(s) beside --playback"),
        ("--separate --playback 6 --channels 1-6", "Channel 6 is in both"),
        ("--separate --playback 8 --channels 1-6", "give that with --input-channels"),
        ("--separate --playback 6 --array respeaker4", "--channels 2-5; add that. To separate"),
    ],
)
def test_flags_that_do_not_fit_are_refused(flags, message, live):  # noqa: F811
    done = live(b"", *PIPES, *flags.split(), "-o", "out.wav")
    assert done.status == 1 and message in done.err and not Path("out.wav").exists()


@pytest.mark.parametrize(
    ("preset", "count", "hint"),
    [("respeaker4", 6, "6"), ("respeaker6", 8, "7,8"), ("xvf3800", 6, "")],
)
def test_a_presets_hint_names_its_playback(preset, count, hint, command):
    jb.save_recording("in.wav", np.zeros((100, count)), RATE)
    errors = command("separate", "in.wav", "--array", preset, "-o", "out.wav").err
    assert "records its microphones on" in errors
    assert f"--playback {hint} too" in errors if hint else "--playback" not in errors


@pytest.mark.slow
def test_separate_takes_the_rest_as_the_microphones(command):
    audio = under_echo(voice(0), voice(1), 1234)
    jb.save_recording("in.wav", np.c_[audio[:, :2], voice(1), audio[:, 2:]] / 20, RATE)
    done = command("separate", "in.wav", "--array", "ring.csv", "--playback", 3, "-o", "out.wav")
    (talker,) = jb.load_recording("out.wav")[0].T
    assert done.status == 0 and sdr(voice(0), talker) > 12


@pytest.mark.parametrize(
    ("host", "name", "offered", "preset", "channels", "opened", "is_server"),
    [
        ("ALSA", "ReSpeaker (hw:1,0)", 6, "respeaker4", "2-5", 6, False),
        ("Core Audio", "Desk", 40, "uma8", "1-7", 40, False),
        ("PulseAudio", "ReSpeaker", 6, "respeaker4", "2-5", 6, True),
        ("ALSA", "default", 32, "respeaker4", "2-5", 6, True),
        ("ALSA", "pipewire", 64, "uma8", "1-7", 8, True),
        ("ALSA", "plug", 128, "ortf", "2,3", 3, False),
    ],
)
def test_a_device_is_opened_with_all_its_channels(
    host, name, offered, preset, channels, opened, is_server, monkeypatch, recwarn
):
    class Opened(Exception):
        pass

    def stream(rate, block, index, count, *_, callback):
        raise Opened(count)

    device = {"name": name, "index": 0, "hostapi": 0, "max_input_channels": offered}
    portaudio = SimpleNamespace(
        query_devices=lambda: [device | {"default_samplerate": 16000}],
        query_hostapis=lambda _: {"name": host},
        check_input_settings=lambda *_, **__: None,
        InputStream=stream,
        PortAudioError=OSError,
    )
    monkeypatch.setitem(sys.modules, "sounddevice", portaudio)
    source = Source("0", None, jb.load_array(preset), channels, None)
    assert ["sound server" in str(each.message) for each in recwarn] == [True] * is_server
    with pytest.raises(Opened, match=f"^{opened}$"):
        source.open(contextlib.ExitStack(), "f32le", 64, 0.04, 0)
