"""Some of the benchmarks, by name: `python -m experiments.benchmarks weights live`."""

import sys
from pathlib import Path

from experiments.benchmarks import CASES, Config, run

if not sys.argv[1:] or set(sys.argv[1:]) - set(CASES):
    sys.exit(f"Name some of {', '.join(CASES)}.")
folder = Path("results", "some-benchmarks")
folder.mkdir(parents=True, exist_ok=True)
run(Config(tuple(sys.argv[1:])), folder)
