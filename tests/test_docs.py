"""The manual's examples run, and its links lead somewhere."""

import itertools
import re
import shlex
import shutil
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.cli.main import run
from tests.io.arrays.test_sofa import write as write_sofa

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def names(pages):
    return {"argvalues": pages, "ids": [page.stem for page in pages]}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    assert run(["demo", "-o", str(folder)]) == 0
    return folder


@pytest.mark.slow
@pytest.mark.parametrize("page", **names([page for page in PAGES if blocks(page, "python")]))
def test_python_examples_run_in_float32(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "jaxbeam-demo" in "".join(blocks(page, "python")):
        shutil.copytree(request.getfixturevalue("demo"), "jaxbeam-demo")
    namespace = {}
    with jax.enable_x64(False):
        for number, block in enumerate(blocks(page, "python"), 1):
            exec(compile(block, f"{page.name}, example {number}", "exec"), namespace)


def command_lines():
    for page in PAGES:
        for line in "".join(blocks(page, "sh")).splitlines():
            if line.startswith("jaxbeam ") and line != "jaxbeam demo":
                yield pytest.param(shlex.split(line, comments=True)[1:], id=f"{page.stem}: {line}")


@pytest.mark.slow
@pytest.mark.parametrize("arguments", list(command_lines()))
def test_command_examples_run(arguments, tmp_path, monkeypatch, command, rng, request):
    monkeypatch.chdir(tmp_path)
    if "jaxbeam-demo" in "".join(arguments):
        shutil.copytree(request.getfixturevalue("demo"), "jaxbeam-demo")
    Path("array.csv").write_text("x,y,z\n0,.04,0\n0,-.04,0\n.04,0,.03\n-.04,0,.03")
    for name in {"hrtf.sofa", "responses.sofa"} & set(arguments):
        write_sofa(name)
    if "responses.sofa" in arguments:
        Path("array.csv").write_text("x,y,z\n0,.05,0\n0,-.05,0")
    mics = jb.load_array("em32" if "em32" in arguments else "array.csv")
    lead = np.outer(np.fft.rfftfreq(4000, 1 / 8000), mics.positions[:, 0] / 343)
    sound = np.fft.rfft(rng.normal(0, 0.1, (4000, 1)), axis=0) * np.exp(2j * np.pi * lead)
    jb.save_recording("take.wav", np.fft.irfft(sound, axis=0), 8000)

    done = command(*arguments)
    assert done.status == 0, done.err
    for flag, name in itertools.pairwise(arguments):
        assert flag not in ("-o", "--plot", "--save-filters") or Path(name).exists()


@pytest.mark.parametrize("page", **names(PAGES))
def test_links_lead_to_files_and_headings(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (name or page.name)
        assert target.exists(), f"{page.name} links to {name}"
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            slugs = [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]
            assert anchor in slugs, f"{page.name} links to {name}#{anchor}"
