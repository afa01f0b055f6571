"""What a benchmark consists of, and the inputs that several share."""

import sys
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import jaxbeam as jb

REG = 1e-2
ORDER_3 = jb.Microphones(np.zeros((16, 3)), np.eye(16))


def relative_error(values: Any, expected: Any) -> float:
    return float(np.linalg.norm(np.asarray(values) - expected) / np.linalg.norm(expected))


class Peer(NamedTuple):
    name: str
    call: Callable[[], Any]
    error: Callable[[Any, Any], float] = relative_error  # of our result, given the peer's
    seconds: float | None = None  # a time to compare with, in place of the call's
    share: float = 1.0  # of the work that the call does, where the whole would take too long
    compares_first_calls: bool = False


class Case(NamedTuple):
    work: str
    ours: Callable[[], Any]
    peers: Callable[[], Iterable[Peer]]  # set up late, so that they stay out of our peak memory
    more: Callable[[], dict[str, float]] = dict  # further columns
    is_process: bool = False  # if so, every call is a first call, and sets its own threads


def peak_megabytes(usage: Any) -> float:
    """The peak resident memory in a `resource` record, whose unit depends on the system."""
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def cardioids(count: int) -> jb.Microphones:
    """Scattered in a 0.2 m cube, facing any way."""
    rng = np.random.default_rng(0)
    positions = rng.uniform(-0.1, 0.1, (count, 3))
    return jb.Microphones(positions, jb.pattern("cardioid", rng.normal(size=(count, 3))))


def band(count: int) -> np.ndarray:
    """Wavenumbers from 0 to 8 kHz."""
    return jb.wavenumber(np.linspace(0, 8000, count))


def noise(*shape: int) -> np.ndarray:
    """Complex and Gaussian."""
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def grid(rows: int, columns: int) -> jb.Microphones:
    """Omnis on a level square of 0.2 m."""
    x, y = np.meshgrid(np.linspace(-0.1, 0.1, rows), np.linspace(-0.1, 0.1, columns))
    return jb.Microphones(np.c_[x.ravel(), y.ravel(), np.zeros(x.size)])
