"""Each example runs in float32, with public names alone, and draws its picture of the manual."""

import re
import runpy
from pathlib import Path

import jax
import pytest

import jaxbeam as jb

ROOT = Path(__file__).resolve().parents[1]
MANUAL = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "script", sorted(ROOT.glob("examples/[!_]*.py")), ids=lambda path: path.stem
)
@pytest.mark.study
def test_an_example_draws_its_picture(script, tmp_path, monkeypatch):
    assert not re.search(r"(from|import) (jaxbeam\.|experiments)", script.read_text("utf-8"))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [str(script)])
    monkeypatch.syspath_prepend(script.parent)
    if "_speech" in script.read_text("utf-8"):  # these train for minutes
        fit = jb.fit
        monkeypatch.setattr(jb, "fit", lambda *args, **more: fit(*args, **more | {"steps": 2}))
    with jax.enable_x64(False):
        runpy.run_path(str(script), run_name="__main__")
    assert Path(f"{script.stem}.png").read_bytes().startswith(b"\x89PNG")
    assert f"pictures/{script.stem}.png" in MANUAL and f"examples/{script.name}" in MANUAL
