import re

import numpy as np
import pytest

import jaxbeam as jb
from tests.reference import delayed_recording, error_db, tones

RATE = 8000
TETRA = jb.load_array("tetra")
OUTWARD = TETRA.positions / np.linalg.norm(TETRA.positions, axis=1, keepdims=True)
GAINS = np.array([1.4, 0.7, 1.1, 0.9])
STEPS = np.arange(24) + 0.5
ANGLES = np.c_[137.5 * STEPS % 360, np.degrees(np.arcsin(STEPS / 12 - 1))].round(1)


def gains(direction):
    return GAINS * (1 + OUTWARD @ direction) / 2


@pytest.fixture
def takes(tmp_path, rng, monkeypatch):
    """A tetrahedron with unequal capsules: a take for each direction, and a room of them all."""
    monkeypatch.chdir(tmp_path)
    hertz, lines, room = np.fft.rfftfreq(RATE, 1 / RATE), ["file,azimuth,elevation"], 0
    for number, (azimuth, elevation) in enumerate(ANGLES):
        direction = jb.unit_vectors(azimuth, elevation)
        lead = np.exp(2j * np.pi * np.outer(hertz, TETRA.positions @ direction / 343))
        sound = np.fft.rfft(rng.normal(0, 0.02, (RATE, 1)), axis=0)
        audio = np.fft.irfft(sound * lead * gains(direction), axis=0)
        jb.save_recording(f"{number}.wav", rng.uniform(0.5, 2) * audio, RATE)
        lines.append(f"{number}.wav,{azimuth},{elevation}")
        room += audio
    jb.save_recording("room.wav", room, RATE)
    (tmp_path / "takes.csv").write_text("\n".join(lines))
    return tmp_path


def test_listed_recordings_mend_the_encoding_of_a_new_direction(takes, command):
    done = command("calibrate", "takes.csv", "--array", "tetra", "-o", "a.npz", "--plot", "a.png")
    before, after = map(float, re.search(r"mean +(\S+) +(\S+)", done.out).groups())
    assert done.status == 0 and after < -30 < -16 < before
    assert (takes / "a.png").read_bytes().startswith(b"\x89PNG")

    x, y, z = direction = jb.unit_vectors(70, 25)
    wave = delayed_recording(TETRA.positions, direction, RATE, 4000, gains(direction), high=600)
    jb.save_recording("new.wav", wave, RATE)
    options = "--array", "a.npz", "--order", 1, "--reg", 1e-4
    assert command("encode", "new.wav", *options, "-o", "b.wav").status == 0
    expected = tones(np.arange(4000) / RATE, high=600)[:, None] * [1, y, z, x]
    # The capsules' mean level belongs to the sources, which are unknown.
    encoded = jb.load_recording("b.wav")[0] / np.sqrt(np.mean(GAINS**2))
    assert error_db(encoded[500:-500], expected[500:-500]) < -20


def test_an_ordinary_recording_self_calibrates(takes, command):
    done = command("calibrate", "room.wav", "--array", "tetra", "-o", "a.npz")
    assert done.status == 0 and "self-calibrate" in done.err
    printed = [float(line.split()[1]) for line in done.out.splitlines()[-4:]]
    levels = 20 * np.log10(GAINS)
    # Four capsules this close can hardly tell a gain from a louder side of the room.
    np.testing.assert_allclose(printed, levels - levels.mean(), atol=0.8)
    table = jb.load_array("a.npz").directivity
    stored = np.linalg.norm(jb.Curve(table.k, table.coefficients)(jb.wavenumber(1000.0)), axis=1)
    nominal = np.linalg.norm(TETRA.directivity, axis=1)
    np.testing.assert_allclose(20 * np.log10(stored / nominal), printed, atol=0.06)


@pytest.mark.slow
def test_offsets_do_not_bias_what_listed_recordings_teach(takes, rng):
    def learned():
        found = jb.calibrate(jb.load_measurements("takes.csv"), TETRA)
        return jb.response(found.mics, jb.wavenumber([60, 200, 1000]), OUTWARD)

    clean, offsets = learned(), rng.normal(0, 0.1, 4)
    for number in range(len(ANGLES)):
        jb.save_recording(f"{number}.wav", jb.load_recording(f"{number}.wav")[0] + offsets, RATE)
    np.testing.assert_allclose(learned(), clean, atol=1e-3)


@pytest.mark.slow
def test_a_hissing_channel_is_named_and_kept(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, positions = np.random.default_rng(0), 0.04 * jb.unit_vectors(60 * np.arange(6))
    np.savetxt("ring.csv", positions, delimiter=",", header="x,y,z", comments="")
    leads = np.fft.rfftfreq(RATE, 1 / RATE)[:, None, None] * (positions @ OUTWARD.T) / 343
    sounds = np.fft.rfft(rng.normal(0, 0.02, (RATE, 1, 4)), axis=0)
    audio = np.fft.irfft(np.sum(sounds * np.exp(2j * np.pi * leads), axis=2), axis=0)
    audio[:, 2] += rng.normal(0, 0.1, RATE)
    jb.save_recording("hiss.wav", audio, RATE)
    done = command("calibrate", "hiss.wav", "--array", "ring.csv", "-o", "a.npz")
    assert done.status == 0 and re.search("(?i)channel 3.*hiss", done.err)
    assert len(jb.load_array("a.npz")) == 6


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("takes.csv --array tetra -o a.csv", "saved as .npz"),
        ("takes.csv --array tetra -o none/a.npz", "no folder"),
        ("takes.csv --array tetra -o a.npz --plot a.txt", "picture format"),
        ("takes.csv --array em32 -o a.npz", "has 4 channel(s), but em32 has 32"),
        ("takes.csv --array tetra -o a.npz --channels 1-3", "--channels picks 3"),
        ("takes.csv --array old.npz -o old.npz", "would be lost"),
        ("none.sofa --array tetra -o a.npz", "does not exist"),
        ("room.wav --array tetra -o a.npz --geometry", "needs sound from known directions"),
    ],
)
def test_mistakes_leave_no_file(takes, command, arguments, message):
    jb.save_array("old.npz", TETRA)
    files = set(takes.iterdir())
    done = command("calibrate", *arguments.split())
    assert done.status == 1 and message in done.err and not done.out
    assert set(takes.iterdir()) == files
