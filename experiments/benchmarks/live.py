"""`jaxbeam live`: each block's time, and up to an hour through a pipe, filtering or separating."""

import contextlib
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import jaxbeam as jb
from experiments.benchmarks.case import Case, Peer, cardioids, relative_error
from experiments.benchmarks.processes import folder_with_array
from experiments.benchmarks.separation import AZIMUTHS, three_in_a_room
from experiments.live_peers import online_wpe
from jaxbeam.audio.samples import repaired
from jaxbeam.cli.live_filtering import device_block
from jaxbeam.io.audio.raw import raw_bytes

_RATE = 48000


def blocks(seconds: int) -> Case:
    """The work between a device's read and its write. The budget is a block's own length."""
    bank = jb.encode_filters(cardioids(32), 3, _RATE)
    size, times = device_block(bank), []
    audio = np.random.default_rng(0).standard_normal((seconds * _RATE, 32), np.float32) / 10

    def run() -> np.ndarray:
        stream, output = jb.start_stream(bank, block_size=size), []
        for start in range(0, len(audio), size):
            began = time.perf_counter()
            stream, block = jb.stream_step(stream, repaired(audio[start : start + size])[0])
            output.append(raw_bytes(block, "f32le"))
            times.append((time.perf_counter() - began) * _RATE / size)
        return np.frombuffer(b"".join(output), "<f4").reshape(-1, 16)

    def error(ours: np.ndarray, _: Any) -> float:
        return relative_error(ours[bank.latency :], jb.apply_filters(audio, bank)[: -bank.latency])

    def over_budget() -> dict[str, float]:
        shares = np.quantile(times, [0.5, 0.999, 1])
        names = "median_block_over_budget", "99.9%_over_budget", "worst_over_budget"
        return dict(zip(names, shares, strict=True)) | {"blocks": len(times)}

    work = f"`live`: 32 channels to 16 at 48 kHz, {seconds} s in blocks of {size}"
    return Case(work, run, lambda: [Peer("real time", lambda: None, error, seconds)], over_budget)


def soak(minutes: int) -> Case:
    second = np.random.default_rng(0).integers(-3000, 3000, (_RATE, 32), "<i2")
    work = f"`jaxbeam live`, whole process: 32 channels to 16, {minutes} minutes through pipes"
    return _piped(work, folder_with_array(32), ["--order", "3"], second, _RATE, 16, minutes)


def separating(minutes: int, are_given: bool) -> Case:
    """The peer's time is of one pass through the ten seconds that are repeated."""
    angles = 2 * np.pi * np.arange(8) / 8
    mics = jb.Microphones(0.1 * np.c_[np.cos(angles), np.sin(angles), np.zeros(8)])
    audio, folder = three_in_a_room(mics), folder_with_array(8)
    np.savetxt(Path(folder, "array.csv"), mics.positions, delimiter=",")
    flags = [f"--look={azimuth}" for azimuth in AZIMUTHS] if are_given else ["--sources=3"]
    work = (
        f"`jaxbeam live --separate`, whole process: 3 talkers {'given' if are_given else 'found'}, "
        f"8 channels at 16 kHz, {minutes} minutes through pipes"
    )
    samples = (16000 * audio / abs(audio).max()).astype("<i2")
    case = _piped(work, folder, ["--separate", *flags], samples, 16000, 3, minutes)

    def peer() -> np.ndarray:
        bank = jb.beam_filters(mics, jb.unit_vectors(np.array(AZIMUTHS)), 16000)
        return jb.apply_filters(online_wpe(audio), bank)

    online = Peer("online WPE, fixed beam", peer, lambda *_: "", share=1 / (6 * minutes))
    return case._replace(peers=lambda: [*case.peers(), *[online] * are_given])


def _piped(
    work: str,
    folder: Any,
    flags: list[str],
    loop: np.ndarray,
    rate: int,
    outputs: int,
    minutes: int,
) -> Case:
    """As fast as a pipe takes it. The memory is the command's, read after each minute of audio."""
    command, sizes = [sys.executable, "-m", "jaxbeam", "live", "--array", "array.csv", *flags], []
    command += ["--rate", str(rate), "--format", "s16le", "--input", "-", "--output", "-"]
    minute = [loop.tobytes()] * (60 * rate // len(loop))

    def feed(child: subprocess.Popen) -> None:
        with contextlib.suppress(ImportError, AttributeError, OSError):  # longer reads, on Linux
            import fcntl

            fcntl.fcntl(child.stdin, fcntl.F_SETPIPE_SZ, 2**20)
        with child.stdin:
            for _ in range(minutes):
                child.stdin.writelines(minute)
                sizes.append(psutil.Process(child.pid).memory_info().rss / 2**20)

    def run() -> None:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, cwd=folder, **pipes) as child:
            threading.Thread(target=feed, args=[child]).start()
            samples = sum(map(len, iter(lambda: child.stdout.read(2**20), b""))) // (2 * outputs)
        if child.returncode or samples < 60 * minutes * rate:
            raise OSError(f"live gave {samples} samples, and the status {child.returncode}.")

    return Case(
        work,
        run,
        lambda: [Peer("real time", lambda: None, lambda *_: "", 60 * minutes)],
        lambda: {"peak_mb": max(sizes), "first_minute_mb": sizes[0], "last_minute_mb": sizes[-1]},
        is_process=True,
    )


CASES: dict[str, Callable[[], Case]] = {
    "live": lambda: blocks(5),
    "live-hour": lambda: soak(60),
    "live-separate": lambda: separating(2, True),
    "live-separate-hour": lambda: separating(60, False),
}
