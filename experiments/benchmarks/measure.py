"""Timing one case: `python -m experiments.benchmarks.measure NAME REPEATS` prints rows as JSON."""

import itertools
import json
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
from threadpoolctl import threadpool_limits

from experiments.benchmarks import CASES
from experiments.benchmarks.case import Case, peak_megabytes

_BATCH = 0.15  # seconds: a short call is repeated for this long in each round
_SETTLING = 0.15  # seconds, for which idle BLAS threads spin and would slow the next call
_ENOUGH = 6.0  # seconds of rounds, after which a case that has two gets no more
_SLOW = 15.0  # seconds: a call that is longer is not made again


def _once(call: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(call())
    return result, time.perf_counter() - start


def _warm(call: Callable[[], Any], threads: int | None) -> float:
    with threadpool_limits(threads):
        times = [_once(call)[1]]
        while sum(times) < _BATCH:
            times.append(_once(call)[1])
    if threads is None:
        time.sleep(_SETTLING)
    return statistics.median(times)


def _timings(call: Callable[[], Any], first: float, tries_threads: bool) -> Iterator[float]:
    """Warm times without end, with whichever suits the call: one BLAS thread, or as installed."""
    if first > _SLOW:
        yield from itertools.repeat(first)
    tried = {threads: _warm(call, threads) for threads in ((1, None) if tries_threads else (1,))}
    best = min(tried, key=tried.__getitem__)
    yield tried[best]
    while True:
        yield _warm(call, best)


def measure(case: Case, repeats: int) -> list[dict[str, Any]]:
    """One row for each peer, with the seconds of rounds in which the two sides take turns."""
    result, first = _once(case.ours)
    own = {"peak_mb": peak_megabytes(resource.getrusage(resource.RUSAGE_SELF))}
    own |= {} if case.is_process else {"first_s": first}
    ours, rows = _timings(case.ours, first, not case.is_process), []
    for peer in case.peers():
        expected, their_first = _once(peer.call)
        theirs = _timings(peer.call, their_first, not case.is_process)
        theirs = itertools.repeat(peer.seconds) if peer.seconds else theirs
        seconds, start = [], time.perf_counter()
        for _ in range(1 if max(first, their_first) > _SLOW else repeats):
            seconds.append((next(ours), next(theirs) / peer.share))
            if len(seconds) > 1 and time.perf_counter() - start > _ENOUGH:
                break
        row = {"work": case.work, "beside": peer.name, "seconds": seconds}
        rows.append(row | {"error": peer.error(result, expected)} | own | case.more())
        if peer.compares_first_calls:
            names = {"work": "Their first call", "beside": f"{peer.name}'s first call"}
            rows.append(names | {"seconds": [(first, their_first)]})
    return rows


if __name__ == "__main__":
    print(json.dumps(measure(CASES[sys.argv[1]](), int(sys.argv[2])), default=float))
