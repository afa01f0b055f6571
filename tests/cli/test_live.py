"""`jaxbeam live` on pipes."""

import io
import itertools
import json
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.cli.main import run

RATE, LATENCY = 16000, 256
ARRAY = "x,y,z\n0,.05,0\n0,-.05,0\n.05,0,.03\n-.05,0,.03"
PIPES = ["--array", "array.csv", "--rate", RATE, "--input", "-"]
AUDIO = np.random.default_rng(0).normal(0, 0.02, (4000, 4)).astype("<f4")


class Trickle:
    """A pipe whose reads have the given sizes, over and over."""

    def __init__(self, data, sizes):
        self.data, self.sizes = io.BytesIO(data), itertools.cycle(sizes)

    def read1(self, most):
        return self.data.read(min(most, next(self.sizes)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "array.csv").write_text(ARRAY)


@pytest.fixture
def live(monkeypatch, capsysbinary):
    def call(data, *arguments, sizes=(4096,)):
        stdin = SimpleNamespace(buffer=Trickle(data, sizes), isatty=lambda: False)
        monkeypatch.setattr(sys, "stdin", stdin)
        status = run(["live", *map(str, arguments)])
        out, err = capsysbinary.readouterr()
        return SimpleNamespace(status=status, out=out, err=err.decode())

    return call


def beam_of(audio):
    bank = jb.beam_filters(jb.Microphones(positions()), [jb.unit_vectors(30)], RATE)
    return jb.apply_filters(audio, bank)[:, 0]


def positions():
    return np.loadtxt(io.StringIO(ARRAY), delimiter=",", skiprows=1)


@pytest.mark.parametrize("sizes", [(2**20,), (1, 7, 1021), (16, 3000)])
def test_any_reads_give_the_offline_beam_after_the_stated_latency(sizes, live):
    done = live(AUDIO.tobytes(), *PIPES, "--look", 30, "-o", "-", "-o", "out.wav", sizes=sizes)
    assert done.status == 0 and "latency 256 samples (16.0 ms)" in done.err
    np.testing.assert_allclose(np.frombuffer(done.out, "<f4")[LATENCY:], beam_of(AUDIO), atol=1e-6)
    np.testing.assert_allclose(jb.load_recording("out.wav")[0][:, 0], beam_of(AUDIO), atol=1e-6)


@pytest.mark.parametrize(("form", "dtype"), [("s16le", "<i2"), ("s32le", "<i4")])
def test_integer_samples_and_picked_channels(form, dtype, live):
    scale = -float(np.iinfo(dtype).min)
    steps = np.rint(np.c_[np.ones(len(AUDIO)) / 2, AUDIO[:, ::-1]] * scale).astype(dtype)
    picks = "--channels", "5-2", "--input-channels", 5
    done = live(steps.tobytes(), *PIPES, "--look", 30, "--format", form, *picks, "-o", "-")
    heard = np.frombuffer(done.out, dtype)[LATENCY:] / scale
    np.testing.assert_allclose(heard, beam_of(steps[:, :0:-1] / scale), atol=0.5 / scale + 1e-6)


def test_integer_output_clips_without_wrapping_and_says_so(live):
    steps = np.clip(AUDIO * 2**21, -32768, 32767).astype("<i2")
    done = live(steps.tobytes(), *PIPES, "--look", 30, "--format", "s16le", "-o", "-")
    heard = np.frombuffer(done.out, "<i2")[LATENCY:] / 2**15
    np.testing.assert_allclose(heard, beam_of(steps / 2**15).clip(-1, 1), atol=1e-4)
    assert "clipped" in done.err


@pytest.mark.parametrize(
    "target",
    [
        ["encode", "--order", 1],
        ["render", "--to", "array.csv", "--turn", -90],
        ["beam", "--focus", "0.5,0,0", "--look", -60],
    ],
)
def test_the_targets_of_the_other_commands(target, live):
    jb.save_recording("take.wav", AUDIO, RATE)
    offline = [*target, "take.wav", "--array", "array.csv", "--keep-faulty", "-o", "offline.wav"]
    assert run(list(map(str, offline))) == 0
    assert live(AUDIO.tobytes(), *PIPES, *target[1:], "-o", "live.wav").status == 0
    heard, expected = (jb.load_recording(name)[0] for name in ("live.wav", "offline.wav"))
    np.testing.assert_allclose(heard, expected, atol=1e-6)


def test_bad_samples_are_silenced_and_poison_nothing(live):
    audio, mended = AUDIO.copy(), AUDIO.copy()
    places = [1000, 1001, 2000], [0, 3, 1]
    audio[places], mended[places] = [np.nan, -np.inf, 3e38], 0
    done = live(audio.tobytes() + b"\0\0", *PIPES, "--look", 30, "-o", "-")
    np.testing.assert_allclose(np.frombuffer(done.out, "<f4")[LATENCY:], beam_of(mended), atol=1e-6)
    assert "3 bad input sample(s)" in done.err and "ended 2 byte(s) into a sample" in done.err


def test_no_input_leaves_an_earlier_recording_alone(live, tmp_path):
    (tmp_path / "out.wav").write_text("earlier")
    done = live(b"", *PIPES, "--look", 30, "-o", "-", "-o", "out.wav")
    assert (done.status, done.out, (tmp_path / "out.wav").read_text()) == (0, b"", "earlier")


def test_a_wav_in_the_pipe_is_not_taken_for_samples(live, tmp_path):
    jb.save_recording("take.wav", AUDIO, RATE)
    done = live((tmp_path / "take.wav").read_bytes(), *PIPES, "--look", 30, "-o", "-", sizes=(5,))
    assert (done.status, done.out) == (1, b"") and "a WAV file, not raw samples" in done.err


@pytest.fixture(scope="module")
def turns():
    """Syllables from 60° for two seconds, then from 200°: (audio, speech)."""
    rng, time = np.random.default_rng(1), np.arange(4 * RATE) / RATE
    speech = rng.normal(0, 0.05, len(time)) * np.maximum(np.sin(2 * np.pi * 4 * time), 0) ** 2
    audio = rng.normal(0, 1e-4, (len(time), 4))
    for azimuth, sound in ((60, speech * (time < 2)), (200, speech * (time >= 2))):
        lead = np.outer(
            np.fft.rfftfreq(len(time), 1 / RATE), positions() @ jb.unit_vectors(azimuth)
        )
        audio += np.fft.irfft(np.fft.rfft(sound)[:, None] * np.exp(2j * np.pi * lead / 343), axis=0)
    return audio.astype("<f4"), speech


@pytest.mark.slow
def test_following_hears_each_talker_in_turn_whatever_the_reads(live, turns, tmp_path):
    audio, speech = turns
    flags = *PIPES, "--follow", "--gain", 20, "--tracks", "lines.json", "-o", "-"
    runs = [live(audio.tobytes(), *flags, sizes=sizes) for sizes in [(2**20,), (999, 5000)]]
    heard, again = (np.frombuffer(done.out, "<f4")[LATENCY:] / 10 for done in runs)
    np.testing.assert_allclose(heard, again, atol=1e-6)
    lines = [json.loads(line) for line in (tmp_path / "lines.json").read_text().splitlines()]
    for second, azimuth in ((1, 60), (3, 200)):
        part = slice(second * RATE, (second + 1) * RATE)
        assert np.std(heard[part] - speech[part]) < 0.2 * np.std(speech[part])
        for line in (line for line in lines if second < line["time"] < second + 1):
            assert line["look"]["azimuth"] == pytest.approx(azimuth, abs=5)
            assert line["sources"][0]["azimuth"] == pytest.approx(azimuth, abs=5)


@pytest.mark.slow
def test_directions_alone_go_to_stdout(live, turns):
    done = live(turns[0].tobytes(), *PIPES, "--tracks", "-")
    lines = [json.loads(line) for line in done.out.splitlines()]
    assert [line["time"] for line in lines] == pytest.approx(0.064 * np.arange(1, 63))
    assert lines[-1]["sources"][0]["azimuth"] == pytest.approx(200, abs=5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--input - --look 30 -o -", "--rate 48000"),
        ("--input - --rate 16000 -o -", "one kind of target"),
        ("--input - --rate 16000 --look 30 --order 1 -o -", "one kind of target"),
        ("--input - --rate 16000 --look 30 --turn 90 -o -", "go with --to"),
        ("--input - --rate 16000 --look 30", "where the sound goes"),
        ("--input - --rate 16000 --look 30 -o out.flac", "records WAV"),
        ("--input - --rate 16000 --look 30 -o nowhere/out.wav", "no folder"),
        ("--input - --rate 16000 --follow --look 0 --look 9 -o -", "steers one beam"),
        ("--input - --rate 16000 --follow -o - --tracks -", "cannot share stdout"),
        ("--input - --rate 16000 --tracks array.csv", "is the input"),
        ("--input take.wav --look 30 -o -", "jaxbeam beam"),
        ("--input - --rate 16000 --look 30 -o - --channels 2-5", "--input-channels"),
        ("--input - --rate 16000 --look 30 -o - --channels 1-3", "picks 3 channel"),
        ("--input - --rate 16000 --look 30 -o - --input-channels 6", "--channels 1-4"),
        ("--input - --rate 16000 --look 30 -o - --input-channels 4 --channels 2-5", "no channel 5"),
    ],
)
def test_mistakes(arguments, message, live):
    done = live(b"", "--array", "array.csv", *arguments.split())
    assert done.status == 1 and message in done.err


@pytest.mark.slow
@pytest.mark.parametrize("end", ["interrupt", "closed pipe", "kill"])
def test_a_process_flows_while_its_input_is_open_and_ends_cleanly(end):
    arguments = ["live", *map(str, PIPES), "--look", "30", "-o", "out.wav", "-o", "-"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-m", "jaxbeam", *arguments], **pipes) as process:
        for block in np.split(AUDIO[:1000], [1, 11, 500]):
            process.stdin.write(block.tobytes())
            process.stdin.flush()
            assert len(process.stdout.read(4 * len(block))) == 4 * len(block)
        if end == "closed pipe":
            process.stdout.close()
            process.stdin.write(AUDIO[1000:1100].tobytes())
            process.stdin.flush()
        else:
            process.send_signal(signal.SIGINT if end == "interrupt" else signal.SIGKILL)
        status, errors = process.wait(30), process.stderr.read().decode()
    assert end == "kill" or (status == 0 and errors.splitlines()[-1].startswith("Stopped after"))
    recorded = jb.load_recording("out.wav")[0][:, 0]
    np.testing.assert_allclose(recorded[:744], beam_of(AUDIO)[:744], atol=1e-6)
