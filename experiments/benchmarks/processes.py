"""Commands as whole processes, from file to file."""

import atexit
import contextlib
import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import scipy.signal
import soundfile

import jaxbeam as jb
from experiments.benchmarks.case import Case, Peer, cardioids, relative_error

_RATE, _FRONT = 48000, [[1.0, 0, 0]]


def folder_with_array(count: int, pattern: str = "cardioid") -> Path:
    """A temporary folder that holds array.csv."""
    folder = Path(tempfile.mkdtemp())
    atexit.register(shutil.rmtree, folder)
    aims = np.random.default_rng(0).normal(size=(count, 3))
    table = np.c_[np.c_[cardioids(count).positions, aims].astype(str), [pattern] * count]
    np.savetxt(folder / "array.csv", table, "%s", ",", header="x,y,z,nx,ny,nz,pattern", comments="")
    return folder


def _record(folder: Path, seconds: int) -> None:
    """A second of noise from the front, over and over, with some hiss."""
    rng, mics = np.random.default_rng(0), jb.load_array(folder / "array.csv")
    heard = jb.to_fft(jb.response(mics, jb.wavenumber(np.arange(_RATE // 2 + 1)), _FRONT))[..., 0]
    sound = np.fft.irfft(np.fft.rfft(rng.normal(0, 0.03, (_RATE, 1)), axis=0) * heard, axis=0)
    sound += rng.normal(0, 3e-4, sound.shape)
    with soundfile.SoundFile(folder / "in.wav", "w", _RATE, len(mics), "PCM_24") as file:
        for _ in range(seconds):
            file.write(sound)


def _error(folder: Path, design: Callable[..., jb.FilterBank], *_: Any) -> float:
    """Of the output's first half second, against SciPy's convolution in float64."""
    bank = design(jb.load_array(folder / "array.csv"))
    audio, written = (
        soundfile.read(folder / name, _RATE, always_2d=True)[0] for name in ("in.wav", "out.wav")
    )
    channels = zip(audio.T, bank.filters.swapaxes(0, 1), strict=True)
    expected = sum(scipy.signal.convolve(x[:, None], filters) for x, filters in channels)
    return relative_error(written[: _RATE // 2], expected[bank.latency :][: _RATE // 2])


def run_python(folder: Path, *arguments: str) -> float:
    """Run Python as a user would, with the folder's own cache; returns its peak memory in MB."""
    ours = ("JAX_", "XLA_", "OPENBLAS_", "OMP_", "PYTHONDONTWRITEBYTECODE")
    settings = {key: value for key, value in os.environ.items() if not key.startswith(ours)}
    settings["XDG_CACHE_HOME"] = str(folder / "cache")
    command = [sys.executable, *arguments]
    quiet = subprocess.DEVNULL
    child = subprocess.Popen(command, cwd=folder, env=settings, stdout=quiet, stderr=quiet)
    peak, watched = 0, psutil.Process(child.pid)
    # The system's own record of a child's peak starts at its parent's size.
    while child.poll() is None:
        with contextlib.suppress(psutil.Error):
            peak = max(peak, watched.memory_info().rss)
        time.sleep(0.005)
    if child.returncode:
        raise OSError(f"{' '.join(command)} failed in {folder}.")
    return peak / 2**20


def _case(work: str, folder: Path, command: str, is_cached: bool, peer: Peer) -> Case:
    arguments, peaks = f"-m jaxbeam {command} in.wav --array array.csv -o out.wav".split(), []

    def run() -> None:
        if not is_cached:
            shutil.rmtree(folder / "cache", ignore_errors=True)
        peaks.append(run_python(folder, *arguments))

    work += ", with the cache" if is_cached else ", without the cache"
    return Case(work, run, lambda: [peer], lambda: {"peak_mb": peaks[-1]}, is_process=True)


def beam(is_cached: bool) -> Case:
    folder = folder_with_array(8, "omni")
    _record(folder, 10)
    error = functools.partial(_error, folder, lambda mics: jb.beam_filters(mics, _FRONT, _RATE))
    tiny = functools.partial(run_python, folder, "-c", "import jax; jax.jit(lambda x: x + 1)(1.0)")
    peer = Peer("importing JAX to run one tiny program", tiny, error)
    work = "`jaxbeam beam`, whole process: 10 s of 8 omnis"
    return _case(work, folder, "beam --look 0", is_cached, peer)


def encode(seconds: int, is_cached: bool) -> Case:
    folder = folder_with_array(32)
    _record(folder, seconds)
    error = functools.partial(_error, folder, lambda mics: jb.encode_filters(mics, 3, _RATE))
    work = f"`jaxbeam encode`, whole process: {seconds} s of 32 cardioids to order 3"
    peer = Peer("real time", lambda: None, error, seconds)
    return _case(work, folder, "encode --order 3", is_cached, peer)


CASES: dict[str, Callable[[], Case]] = {
    "beam-cold": functools.partial(beam, False),
    "beam-cached": functools.partial(beam, True),
    "encode-cold": functools.partial(encode, 60, False),
    "encode-cached": functools.partial(encode, 60, True),
    "encode-short": functools.partial(encode, 30, True),
    "encode-long": functools.partial(encode, 300, True),
}
