import dataclasses
from pathlib import Path

import numpy as np
import pytest

from experiments.config import Count, build
from experiments.runner import load, main
from experiments.tables import write_csv

CONFIGS = Path(__file__).parents[2] / "configs"
GOOD = (CONFIGS / "paper" / "reconstruction.toml").read_text()


@pytest.mark.parametrize("path", sorted(CONFIGS.rglob("*.toml")), ids=lambda path: path.stem)
def test_every_shipped_config_loads_frozen(path):
    _, config = load(path)
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.seed = 1


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("snr_db =", "snr =", "Unknown key snr; did you mean snr_db?"),
        ("seed = 0", "", "The key seed is missing"),
        ("seed = 0", "seed = -1", "seed should be greater than or equal to 0, not -1"),
        ("arrays = 100", "arrays = 1.5", "arrays should be a valid integer, not 1.5"),
        ("arrays = 100", "arrays = true", "arrays should be a valid integer, not True"),
        ("side = 0.4", "side = 0", "side should be greater than 0, not 0"),
        ("side = 0.4", 'side = "0.4"', "side should be a valid number, not '0.4'"),
        ("reg = 1e-3", "reg = nan", "reg should be a finite number, not nan"),
        ("dim = 2", "dim = 2.5", "dim should be 2 or 3, not 2.5"),
        ("100, 125,", "100, -125,", "frequencies[1] should be greater than 0"),
        ("100, 125,", "125, 100,", "frequencies must rise"),
        ("[100, 1000]", "[]", "shown must be a list of one or more"),
        ("[100, 1000]", "[99]", "shown holds 99 Hz"),
        ('"reconstruction"', '"tables"', "experiment = 'tables' is unknown"),
        ('"reconstruction"', '"__main__"', "experiment = '__main__' is unknown"),
        ('experiment = "reconstruction"', "", "The key experiment is missing"),
        ("dim = 2", "dim 2", "is not valid TOML"),
    ],
)
def test_a_bad_config_is_refused_by_name_before_any_run(tmp_path, capsys, old, new, message):
    (tmp_path / "a_good.toml").write_text(GOOD)
    (tmp_path / "bad.toml").write_text(GOOD.replace(old, new))
    assert main([str(tmp_path), "-o", str(tmp_path / "out")]) == 1
    said = capsys.readouterr().err
    assert message in said and "bad.toml" in said
    assert not (tmp_path / "out").exists()


def test_missing_empty_and_clashing_paths(tmp_path, capsys):
    assert main([str(tmp_path / "none.toml")]) == main([str(tmp_path)]) == 1
    (tmp_path / "extraction.toml").write_text(GOOD)
    assert main([str(tmp_path), str(CONFIGS / "paper")]) == 1
    said = capsys.readouterr().err
    assert "does not exist" in said and "holds no .toml" in said and "share one folder" in said


def test_tables_pairs_and_defaults():
    @dataclasses.dataclass(frozen=True)
    class Fit:
        steps: Count
        band: tuple[float, float] | None = None

    @dataclasses.dataclass(frozen=True)
    class Config:
        fit: Fit
        data: Path = Path()

    assert build(Config, {"fit": {"steps": 2, "band": [1, 2]}}) == Config(Fit(2, (1.0, 2.0)))
    with pytest.raises(ValueError, match=r"fit\.band\[1\] is missing"):
        build(Config, {"fit": {"steps": 2, "band": [1]}})
    with pytest.raises(ValueError, match="fit should be an object"):
        build(Config, {"fit": 3})


def test_csv_is_written_whole_and_without_nan(tmp_path):
    path = tmp_path / "table.csv"
    write_csv(path, [{"name": "a, b", "x": np.float32(1 / 3)}, {"name": "c", "n": 1234567}])
    with pytest.raises(ValueError, match="x came out as nan"):
        write_csv(path, [{"x": np.nan}])
    assert path.read_text() == 'name,x,n\n"a, b",0.333333,\nc,,1234567\n'
