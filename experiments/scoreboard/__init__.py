"""One table of how well, and how fast, everything that listens to a recording does today.

Each part yields rows of (what, value, unit). With `against`, an earlier table stands beside them.
"""

import csv
import dataclasses
import sys
import warnings
from pathlib import Path
from typing import Literal

from experiments.config import Count, Whole
from experiments.scoreboard import arrays, commands, size, sources, talkers
from experiments.tables import write_csv

PARTS = {
    "scenes": talkers.scenes,
    "meetings": talkers.meetings,
    "real": talkers.real_rooms,
    "locate": sources.located,
    "track": sources.tracked,
    "map": sources.mapped,
    "health": arrays.checked,
    "adapt": arrays.adapted,
    "calibrate": arrays.calibrated,
    "commands": commands.timed,
    "size": size.counted,
}


@dataclasses.dataclass(frozen=True)
class Config:
    data: Path
    yardsticks: Path
    parts: tuple[Literal[tuple(PARTS)], ...]  # type: ignore[valid-type]
    meetings: tuple[Whole, ...]
    health_scenes: Count
    repeats: Count
    against: Path | None = None  # an earlier scoreboard.csv


def _earlier(path: Path | None) -> dict[tuple[str, str], float]:
    if path is None:
        return {}
    with path.open(encoding="utf-8") as file:
        return {(row["part"], row["what"]): float(row["value"]) for row in csv.DictReader(file)}


def run(config: Config, folder: Path) -> None:
    sys.path.append(str(config.yardsticks))
    earlier, rows = _earlier(config.against), []
    for part in config.parts:
        with warnings.catch_warnings(action="ignore"):
            for what, value, unit in PARTS[part](config):
                rows.append({"part": part, "what": what, "value": value, "unit": unit})
                before = f"was {earlier[part, what]:.5g}" if (part, what) in earlier else ""
                print(f"{part:10}{what:58}{value:10.5g} {unit:8}{before}".rstrip(), flush=True)
    write_csv(folder / "scoreboard.csv", rows)
