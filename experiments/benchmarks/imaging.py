"""Maps of near sources: beside acoular, and at ten times the points or the length.

Each call starts from the samples, so both sides include their cross-spectral matrices.
"""

import functools
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

import jaxbeam as jb
from experiments import camera
from experiments.benchmarks.case import Case, Peer

_RATE, _BAND = 51200, (3575.0, 4475.0)  # a third octave, cut to the edges of acoular's bins
_MICS = jb.Microphones(camera.spiral())


def _audio() -> np.ndarray:
    places = np.array([[0.1, 0.1, 0.7], [-0.2, 0, 0.7], [0.3, -0.2, 0.7]])
    return camera.recording(np.random.default_rng(0), places, np.array([0, -3, -6]), _RATE, 2)


def _points() -> np.ndarray:
    x, y = np.meshgrid(*[np.linspace(-0.5, 0.5, 100)] * 2, indexing="ij")
    return np.c_[x.ravel(), y.ravel(), np.full(x.size, camera.DISTANCE)]


def _ours(audio: np.ndarray, method: Any, side: int = 100) -> Callable[[], np.ndarray]:
    grid = jb.Grid((-0.5, 0.5), (-0.5, 0.5), camera.DISTANCE, step=1 / (side - 1))
    return lambda: jb.map_sources(audio, _MICS, _RATE, grid, band=_BAND, method=method).power


def _error(method: str) -> Callable[[Any, Any], float]:
    """In a conventional map's peak, or in a clean map's total."""
    measure = np.max if method == "conventional" else np.sum
    return lambda ours, theirs: abs(measure(ours) / measure(theirs) - 1)


def _beside_acoular(method: str) -> Case:
    audio = _audio()
    call = functools.partial(camera.acoular_map, audio, _MICS, _RATE, _points(), _BAND, method)
    peer = Peer("acoular", call, _error(method))
    work = f"Map, {method}: 64 microphones, 10,000 points, 2 s"
    return Case(work, _ours(audio, method), lambda: [peer])


def _tenfold(method: str) -> Case:
    """`memory_growth` is the peak of NumPy's memory for 20 s of audio, over that for 2 s."""
    audio = _audio()
    usual = _ours(audio, method)

    def peak(call: Callable[[], Any]) -> int:
        tracemalloc.start()
        call()
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    peer = Peer("ten usual calls", lambda: np.mean([usual() for _ in range(10)], 0), _error(method))
    return Case(
        f"Map, {method}: 100,000 points",
        _ours(audio, method, 317),
        lambda: [peer],
        lambda: {"memory_growth": peak(_ours(np.tile(audio, (10, 1)), method)) / peak(usual)},
    )


CASES: dict[str, Callable[[], Case]] = {
    f"{name}-{method}": functools.partial(case, method)
    for name, case in (("map", _beside_acoular), ("tenfold-map", _tenfold))
    for method in ("conventional", "clean-sc")
}
