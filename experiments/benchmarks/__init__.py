"""The benchmarks. Each runs in a process of its own, for its first call and its peak memory."""

import dataclasses
import itertools
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from experiments.benchmarks import calls, imaging, live, processes, scaling, separation
from experiments.benchmarks.case import Case
from experiments.config import Count
from experiments.tables import write_csv
from jaxbeam.cli.console import say


def _separate() -> Case:
    """Beside the first peer only; the second takes a minute for each call."""
    case = separation.three_talkers()
    return case._replace(peers=lambda: itertools.islice(case.peers(), 1))


CASES = calls.CASES | scaling.CASES | processes.CASES | live.CASES | imaging.CASES
CASES |= {"separate-beside-all": separation.three_talkers, "separate": _separate}

Row = dict[str, Any]
_HEADINGS = "Work", "Beside", "Speed ratio", "Range (timings)", "Error", "Time", "First call"


@dataclasses.dataclass(frozen=True)
class Config:
    cases: tuple[str, ...]  # one that is named again runs again, and its timings are pooled
    repeats: Count = 3

    def __post_init__(self) -> None:
        if unknown := set(self.cases) - set(CASES):
            raise ValueError(f"cases holds {min(unknown)!r}; choose from {', '.join(CASES)}.")


def run(config: Config, folder: Path) -> None:
    """Print the manual's table, and write benchmarks.csv. A ratio above 1 is in our favour."""
    runs: dict[tuple[str, str], list[Row]] = {}
    for name in config.cases:
        for row in _in_own_process(name, config.repeats):
            runs.setdefault((row["work"], row["beside"]), []).append(row)
    rows = [pooled(each) for each in runs.values()]
    write_csv(folder / "benchmarks.csv", rows)
    print(table(rows))


def _in_own_process(name: str, repeats: int) -> list[Row]:
    # A cache of compiled programs would hide what the first call costs.
    settings = os.environ | {"JAX_ENABLE_X64": "1", "JAX_ENABLE_COMPILATION_CACHE": "0"}
    command = [sys.executable, "-m", "experiments.benchmarks.measure", name, str(repeats)]
    start = time.perf_counter()
    done = subprocess.run(command, env=settings, stdout=subprocess.PIPE, text=True)
    if done.returncode:
        raise OSError(f"The benchmark {name} failed; its peers come with pip install '.[bench]'.")
    say(f"  {name}: {time.perf_counter() - start:.0f} s")
    return json.loads(done.stdout.splitlines()[-1])


def pooled(runs: list[Row]) -> Row:
    """The medians of several runs, and the range of the ratio over all their pairs of timings."""
    ours, theirs = zip(*(pair for row in runs for pair in row["seconds"]), strict=True)
    ratios = [b / a for a, b in zip(ours, theirs, strict=True)]
    row = {key: runs[0][key] for key in ("work", "beside")}
    row |= {"ratio": statistics.median(ratios), "least": min(ratios), "most": max(ratios)}
    row |= {"timings": len(ratios), "runs": len(runs)}
    row |= {"ours_s": statistics.median(ours), "beside_s": statistics.median(theirs)}
    for key in (key for key in runs[0] if key not in (*row, "seconds")):
        values = [each[key] for each in runs]
        row[key] = values[0] if isinstance(values[0], str) else statistics.median(values)
    return row


def table(rows: list[Row]) -> str:
    """Markdown, and under it whatever else a case has measured."""
    lines = [f"| {' | '.join(_HEADINGS)} | Peak memory |", "|---|---|" + "--:|" * 6]
    notes, shown = [], ("ours_s", "beside_s", "error", "first_s", "peak_mb")
    for row in rows:
        ends = sorted(row[key] if row["ratio"] >= 1 else 1 / row[key] for key in ("least", "most"))
        span = " to ".join(map(_number, ends))
        cells = [
            row["work"],
            row["beside"],
            _number(row["ratio"]) if row["ratio"] >= 1 else f"1 / {_number(1 / row['ratio'])}",
            f"{span if row['ratio'] >= 1 else f'1 / ({span})'} ({row['timings']})",
            f"{row['error']:.0e}" if isinstance(row.get("error"), float) else "",
            _duration(row["ours_s"]),
            _duration(row["first_s"]) if "first_s" in row else "",
            f"{row['peak_mb']:.0f} MB" if "peak_mb" in row else "",
        ]
        lines.append(f"| {' | '.join(cells)} |")
        if more := [key for key in list(row)[7:] if key not in shown]:
            notes.append(f"{row['work']}: {', '.join(f'{key} {row[key]:.3g}' for key in more)}")
    return "\n".join([*lines, "", *notes])


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.1f}" if value >= 3 else f"{value:.2f}"


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds >= 1 else f"{_number(1e3 * seconds)} ms"
