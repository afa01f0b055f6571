"""Each command as a whole process, with an empty cache and with a full one."""

import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import jaxbeam as jb
from experiments.benchmarks.processes import run_python
from experiments.scoreboard.talkers import RATE, Rows

_ROOM = "room.wav --array room.csv"
_AIRFOIL = "airfoil.h5 --array airfoil.xml --x -0.6,0 --y -0.3,0.3 --z 0.68 --band 3564,4490"
COMMANDS = {
    "beam": f"beam {_ROOM} --look 30 -o out.wav",
    "beam --adaptive": f"beam {_ROOM} --look 30 --adaptive -o out.wav",
    "encode": f"encode {_ROOM} -o out.wav",
    "locate": f"locate {_ROOM}",
    "locate --track": f"locate {_ROOM} --track",
    "map": f"map {_AIRFOIL}",
    "separate": f"separate {_ROOM} -o out.wav",
    "separate --look": f"separate {_ROOM} --look 30 --look 270 -o out.wav",
    "calibrate": f"calibrate {_ROOM} -o out.npz",
}


def timed(config: Any) -> Rows:
    from scenes import scene

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        jb.save_recording(folder / "room.wav", scene("two-damped")[0], RATE)
        shutil.copy(config.data / "room7" / "array.csv", folder / "room.csv")
        shutil.copy(config.data / "airfoil56" / "example_data.h5", folder / "airfoil.h5")
        shutil.copy(config.data / "airfoil56" / "array_56.xml", folder / "airfoil.xml")

        def seconds(line: str, is_cold: bool) -> float:
            if is_cold:
                shutil.rmtree(folder / "cache", ignore_errors=True)
            start = time.perf_counter()
            run_python(folder, "-m", "jaxbeam", *line.split())
            return time.perf_counter() - start

        for name, line in COMMANDS.items():
            runs = [[seconds(line, True), seconds(line, False)] for _ in range(config.repeats)]
            cold, warm = np.min(runs, axis=0)
            yield f"{name}, cold", cold, "s"
            yield f"{name}, warm", warm, "s"
