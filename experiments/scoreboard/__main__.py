"""`python -m experiments.scoreboard [PART ...] [--against EARLIER.csv]`."""

import argparse
import dataclasses
from pathlib import Path

from experiments.runner import load
from jaxbeam.cli.main import set_up_process

set_up_process()
scoreboard, config = load("configs/scoreboard.toml")
parser = argparse.ArgumentParser(prog="python -m experiments.scoreboard")
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(config.parts))
parser.add_argument("--against", type=Path, metavar="EARLIER.csv")
parser.add_argument("-o", "--output", type=Path, default=Path("results/scoreboard"))
options = parser.parse_args()
if unknown := set(options.parts) - set(config.parts):
    parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(config.parts)}")
options.output.mkdir(parents=True, exist_ok=True)
chosen = {"parts": options.parts or config.parts, "against": options.against}
scoreboard.run(dataclasses.replace(config, **chosen), options.output)
