"""The package's lines and hand-set constants, by folder.

A constant is a number in the code that someone could have chosen otherwise: any in a module's own
assignments, and within functions any but the small whole numbers and halves of formulas and axes.
"""

import ast
import collections
from pathlib import Path
from typing import Any

import jaxbeam as jb
from experiments.scoreboard.talkers import Rows

LISTENING = "audio model learn localisation imaging calibration diagnosis separation".split()  # noqa: SIM905
_PLAIN = {0, 0.5, 1, 2, 3, 4}


def constants(source: str) -> int:
    count = 0
    for statement in ast.parse(source).body:
        plain = {0} if isinstance(statement, ast.Assign) else _PLAIN
        values = (node.value for node in ast.walk(statement) if isinstance(node, ast.Constant))
        count += sum(type(value) in (int, float) and value not in plain for value in values)
    return count


def counted(config: Any) -> Rows:
    package = Path(jb.__file__).parent
    lines, numbers = collections.Counter[str](), collections.Counter[str]()
    for path in sorted(package.rglob("*.py")):
        folder, source = path.relative_to(package).parts[0], path.read_text("utf-8")
        folder = folder if (package / folder).is_dir() else "the rest"
        lines[folder] += source.count("\n")
        numbers[folder] += constants(source)
    for name, counts in (("Lines", lines), ("Constants", numbers)):
        yield from ((f"{name}: {folder}", count, "") for folder, count in counts.items())
        yield f"{name}: what listens", sum(counts[folder] for folder in LISTENING), ""
        yield f"{name}: in all", counts.total(), ""
