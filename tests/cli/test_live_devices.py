"""`jaxbeam live` through real PortAudio, on devices that ALSA and a private PulseAudio make up."""

import ctypes.util
import importlib.util
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

import jaxbeam as jb
from tests.cli.test_live import ARRAY, AUDIO, LATENCY, RATE, beam_of

HAS_PORTAUDIO = importlib.util.find_spec("sounddevice") and ctypes.util.find_library("portaudio")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(
        sys.platform != "linux" or not HAS_PORTAUDIO,
        reason="needs ALSA, sounddevice and PortAudio (libportaudio2)",
    ),
]

# PortAudio 19.6 fails an assertion unless its list holds a device that cannot be opened.
UNUSABLE = "pcm.absent { type empty }\n"
FILE_DEVICES = """
pcm.capsules { type file slave.pcm { type null } file /dev/null infile "in.raw" format raw }
pcm.speaker { type file slave.pcm { type null } file "played.raw" format raw }
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Start `jaxbeam live` where the only devices are those of `alsa.conf`."""
    monkeypatch.chdir(tmp_path)
    Path("array.csv").write_text(ARRAY)
    Path("alsa.conf").write_text(UNUSABLE + FILE_DEVICES)
    np.tile(AUDIO, (40, 1)).tofile("in.raw")
    settings = os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}
    settings |= {"JACK_NO_START_SERVER": "1", "JACK_DEFAULT_SERVER": tmp_path.name}
    pipes, started = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE), []

    def call(arguments):
        command = [sys.executable, "-m", "jaxbeam", "live", "--array", "array.csv", "--look", "30"]
        started.append(subprocess.Popen([*command, *arguments.split()], env=settings, **pipes))
        return started[-1]

    yield call
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def pulse(start):
    """A sound server of our own, whose device "room" keeps real time and hears what it plays."""
    if not shutil.which("pulseaudio") or not list(Path("/usr/lib").glob("**/*pcm_pulse.so")):
        pytest.skip("needs pulseaudio and libasound2-plugins")
    with tempfile.TemporaryDirectory() as home:  # a socket's path must be short
        socket = Path(home, "socket")
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", "--disable-shm", "--use-pid-file=no"]
        command += ["-L", f"module-native-protocol-unix socket={socket} auth-anonymous=1"]
        command += ["-L", f"module-null-sink rate={RATE} channels=4 format=float32le norewinds=1"]
        settings = {"PATH": os.environ["PATH"], "HOME": home, "XDG_RUNTIME_DIR": home}
        with subprocess.Popen(command, env=settings, stderr=subprocess.DEVNULL) as server:
            while not socket.exists():
                assert server.poll() is None, "pulseaudio did not start"
                time.sleep(0.05)
            Path("alsa.conf").write_text(
                UNUSABLE + f'pcm.room {{ type pulse server "unix:{socket}" }}'
            )
            yield server
            server.kill()


def ended(process):
    out, err = process.communicate(timeout=60)
    assert b"Traceback" not in err
    return process.returncode, out, err.decode()


def test_devices_are_listed_and_a_wrong_count_names_what_they_offer(start):
    status, listing, _ = ended(start("--list-devices"))
    (line,) = [line for line in listing.decode().splitlines() if "capsules" in line]
    number, offered = re.fullmatch(r"(\d+): capsules \(ALSA\), (\d+) in, .*", line).groups()
    assert status == 0
    too_many = f"--channels 1-4 --input-channels {int(offered) + 1}"
    status, _, errors = ended(start(f"--input {number} {too_many} --rate {RATE} -o -"))
    assert status == 1 and f"'capsules' offers {offered} channel(s) at 8000," in errors


def test_from_one_device_to_another_until_interrupted(start):
    process = start(f"--input capsules --channels 1-4 --rate {RATE} -o SPEAK -o out.wav -o -")
    process.stdout.read(4 * 8000)
    process.send_signal(signal.SIGINT)
    status, _, errors = ended(process)
    assert status == 0 and "Dropouts: 0 in, 0 out" in errors
    expected = beam_of(np.tile(AUDIO, (2, 1)))[:6000]
    np.testing.assert_allclose(jb.load_recording("out.wav")[0][:6000, 0], expected, atol=1e-6)
    played = np.fromfile("played.raw", "<f4")
    delay = np.correlate(played[:4000], expected[:2000]).argmax()
    assert LATENCY <= delay <= LATENCY + 0.05 * RATE
    np.testing.assert_allclose(played[delay:][:6000], expected, atol=1e-6)


def test_a_pipe_is_played_to_its_end(start):
    process = start(f"--input - --rate {RATE} -o speaker")
    process.stdin.write(AUDIO.tobytes())
    assert ended(process)[0] == 0
    played = np.fromfile("played.raw", "<f4")
    delay = np.correlate(played, beam_of(AUDIO)[:2000]).argmax()
    np.testing.assert_allclose(played[delay:][: len(AUDIO)], beam_of(AUDIO), atol=1e-6)


def test_a_wrong_rate_names_those_on_offer(start, pulse):
    status, _, errors = ended(start("--input room --channels 1-4 --rate 999999 -o -"))
    assert status == 1 and "44100, 48000" in errors and "--rate" in errors


def test_dropouts_are_counted_and_a_lost_device_ends_the_run(start, pulse):
    process = start(f"--input room --channels 1-4 --rate {RATE} -o room -o out.wav -o -")
    process.stdout.read(4 * RATE // 2)
    process.send_signal(signal.SIGSTOP)
    time.sleep(0.5)
    process.send_signal(signal.SIGCONT)
    process.stdout.read(4 * RATE)
    pulse.kill()
    status, _, errors = ended(process)
    assert status == 1 and "'room' has stopped" in errors and "raise --buffer" in errors
    assert jb.open_recording("out.wav").samples >= 1.5 * RATE - LATENCY
