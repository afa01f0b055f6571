"""What is public must be kept working, so a change to it has to be deliberate."""

import dataclasses
import inspect
import re
import subprocess
import sys
import typing
from itertools import takewhile
from pathlib import Path

import pytest
import typer

import jaxbeam as jb
from jaxbeam.cli import options
from jaxbeam.cli.main import application
from jaxbeam.field.directivity import Directivity
from jaxbeam.io.arrays.presets import PRESETS
from jaxbeam.solve.estimators import Estimator

LISTING = Path(__file__).with_name("interface.txt")
# These are only read, so their constructors are no part of the interface.
RESULTS = {
    *("Calibration", "Check", "Fault", "Fit", "Health", "Inspection", "PowerMap", "Recording"),
    *("Present", "SelfCalibration", "Separation", "Sources", "Stream", "Talkers", "Tracks"),
}
SPECIAL = ("__call__", "__getitem__", "__len__")


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return inspect.Signature([each.replace(annotation=each.empty) for each in parameters])


def joints(kind):
    """The methods through which the engine calls its estimators and directivities."""
    bases = (base for base in (Directivity, Estimator) if issubclass(kind, base))
    return [name for base in bases for name in vars(base)]


def members(kind):
    fields = list(dict.fromkeys(n for base in kind.__mro__ for n in inspect.get_annotations(base)))
    if dataclasses.is_dataclass(kind):
        fields = [field.name for field in dataclasses.fields(kind)]
    methods = [
        f"{name}{signature(value)}" if callable(value) else name
        for name, value in inspect.getmembers(kind)
        if name not in [*fields, *joints(kind)] and (name in SPECIAL or not name.startswith("_"))
    ]
    return [each for each in fields if not each.startswith("_")] + methods


def library():
    """Every name with its signature, and the members of its classes and of those it returns."""
    lines, classes = [], {}
    for module in (jb, jb.plot):
        for name in sorted(set(module.__all__) - {"plot"}):
            value = getattr(module, name)
            assert value.__doc__, f"{name} has no docstring"
            if name not in RESULTS:
                lines.append(f"{module.__name__}.{name}{signature(value)}")
            returned = inspect.signature(value).return_annotation
            for kind in (value, returned, *typing.get_args(returned)):
                if isinstance(kind, type) and kind.__module__.startswith("jaxbeam"):
                    classes[kind.__name__] = kind
    del classes["Stream"]  # a state to pass on, not to look into
    return lines + [f"{name}: {', '.join(members(classes[name]))}" for name in sorted(classes)]


def commands():
    for name, command in typer.main.get_command(application()).commands.items():
        yield f"jaxbeam {name}"
        for each in command.params:
            if each.opts[0].startswith("-"):
                default = "required" if each.required else f"default {each.default}"
                yield f"jaxbeam {name} {' '.join(each.opts)}, {default}"
    yield f"--estimator {' '.join(options.EstimatorName)}"
    yield f"--subtype {' '.join(options.Subtype)}"
    yield f"presets: {' '.join(PRESETS)}"


def test_names_signatures_and_flags_are_the_listed_ones():
    # After a deliberate change, `python -m tests.test_interface` writes the listing anew.
    assert [*library(), *commands()] == LISTING.read_text("utf-8").splitlines()


def parts(line):
    """A line's name, and what it lists."""
    if match := re.fullmatch(r"([\w.]+)\((.*)\)", line):
        return match[1], re.split(r", (?![^(]*\))", match[2])
    if match := re.fullmatch(r"(\w+:|--\w+) (.*)", line):
        return match[1], re.split(r",? (?![^(]*\))", match[2])
    name, _, default = line.partition(", ")
    return name, [default]


@pytest.mark.parametrize(
    "released", sorted(LISTING.parent.glob("interface-*.txt")), ids=lambda path: path.stem
)
def test_every_line_of_a_release_still_holds(released):
    today = dict(map(parts, [*library(), *commands()]))
    for name, before in map(parts, released.read_text("utf-8").splitlines()):
        now = today[name]
        if name.startswith("jaxbeam."):  # the same arguments first, and any more are optional
            places = list(takewhile("*".__ne__, before))
            assert now[: len(places)] == places and set(before) <= set(now), name
            assert all("=" in each for each in set(now) - set(before) - {"*"}), name
        else:
            assert set(before) - {"required"} <= set(now), name
    old = released.read_text("utf-8")
    for line in commands():  # an old command needs no new flag
        assert "required" not in line or line in old or f"{line.split(' -')[0]}\n" not in old


@pytest.mark.parametrize("module", [jb, jb.plot], ids=["jb", "plot"])
def test_docstrings_name_every_parameter_and_result(module):
    missing = []
    for name in set(module.__all__) - {"plot", "Separation", "Stream"}:
        value = getattr(module, name)
        described = re.findall(r"^ +(\w+): ", value.__doc__, re.M)
        wanted = {*inspect.signature(value).parameters} if name != "Recording" else set()
        missing += [f"{name}: {each}" for each in wanted - set(described)]
        if inspect.isfunction(value) and inspect.signature(value).return_annotation is not None:
            missing += [f"{name}: Returns"] * ("Returns:" not in value.__doc__)
    assert not missing


def test_results_have_public_types():
    kinds = [line.split(":")[0] for line in library() if re.match(r"\w+: ", line)]
    assert set(kinds) - {"Estimator"} <= set(jb.__all__)


def test_the_manual_names_all_of_it():
    docs = LISTING.parents[1] / "docs"
    table = (docs / "reference.md").read_text("utf-8").split("|---|")[1]
    assert set(re.findall(r"`(\w+)`", table)) == {*jb.__all__, *jb.plot.__all__} - {"plot"}
    manual = "".join(page.read_text("utf-8") for page in docs.glob("*.md"))
    flags = set(re.findall(r"--[\w-]+", "\n".join(commands())))
    assert flags <= set(re.findall(r"--[\w-]+", manual))


def test_importing_sets_no_flag_and_loads_no_plotting_or_file_library():
    script = """
import os, sys, jax
before = dict(jax.config.values), dict(os.environ)
from jaxbeam import *
assert (dict(jax.config.values), dict(os.environ)) == before
heavy = {"matplotlib", "soundfile", "h5py", "optax", "scipy", "typer", "rich"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
assert not jax.live_arrays()
"""
    subprocess.run([sys.executable, "-c", script], check=True)


if __name__ == "__main__":
    LISTING.write_text("".join(f"{line}\n" for line in [*library(), *commands()]), "utf-8")
