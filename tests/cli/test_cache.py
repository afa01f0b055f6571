import functools
import shutil
import warnings

import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.cli import cache

MICS = jb.Microphones([[0, 0.04, 0], [0, -0.04, 0], [0.04, 0, 0.03], [-0.04, 0, 0.03]])


def design(**changes):
    given = {"mics": MICS, "directions": np.array([[1.0, 0, 0]]), "rate": 8000}
    return functools.partial(jb.beam_filters, **given | changes)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_filter_folder", tmp_path / "filters")
    return tmp_path / "filters"


@pytest.fixture
def designs(monkeypatch):
    """Grows by one whenever filters are really designed."""
    from jaxbeam.beams import filters

    calls, real = [], filters.design_grid
    monkeypatch.setattr(filters, "design_grid", lambda *given: calls.append(1) or real(*given))
    return calls


def test_the_second_run_reads_the_same_filters_and_warnings(folder, designs):
    banks = []
    for _ in range(2):
        with pytest.warns(UserWarning, match="far outside the array"):
            banks.append(cache.designed(design(at=np.array([0.5, 0, 0]), taps=256)))
    assert len(designs) == 1
    np.testing.assert_array_equal(banks[0].filters, banks[1].filters)
    assert (banks[1].rate, banks[1].latency) == (8000, 128)


@pytest.mark.parametrize(
    "change",
    [
        {"mics": jb.Microphones(MICS.positions + 1e-12)},
        {"directions": np.array([[0.0, 1, 0]])},
        {"rate": 8001},
        {"sound_speed": 343.001},
        {"estimator": jb.MinimumNorm(2e-2)},
    ],
)
def test_any_other_value_is_designed_again(change, folder):
    cache.designed(design(estimator=jb.MinimumNorm()))
    changed = design(**{"estimator": jb.MinimumNorm()} | change)
    np.testing.assert_array_equal(cache.designed(changed).filters, changed().filters)
    assert len(list(folder.iterdir())) == 2


def test_another_kind_with_the_same_values_has_another_key():
    kinds = jb.MinimumNorm(1e-2), jb.Collocation(1e-2)
    assert len({cache._key(design(estimator=each)) for each in kinds}) == 2


def test_changed_source_is_designed_again(folder, designs, tmp_path, monkeypatch):
    copy = shutil.copytree(cache._PACKAGE / "special", tmp_path / "package")
    monkeypatch.setattr(cache, "_PACKAGE", copy)
    cache.designed(design())
    (copy / "bessel.py").write_text((copy / "bessel.py").read_text("utf-8") + "\n", "utf-8")
    cache.designed(design())
    assert len(designs) == 2


def test_a_plain_array_is_kept_too(folder):
    recipe = functools.partial(jb.from_fft, np.array([[1 + 2j, 3]], np.complex64))
    for result in (cache.designed(recipe), cache.designed(recipe)):
        assert result.dtype == np.complex64 and result.tolist() == [[1 - 2j, 3]]
    assert len(list(folder.iterdir())) == 1


def test_a_closure_is_never_cached(folder):
    for gain in (1.0, 2.0):
        recipe = functools.partial(lambda: jb.FilterBank(np.full((1, 1, 1), gain), 8000))  # noqa: B023
        assert cache.designed(recipe).filters.item() == gain


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-8], lambda b: b[:-1] + b"\1"])
def test_a_damaged_entry_is_replaced(damage, folder, designs):
    expected = cache.designed(design()).filters
    (entry,) = folder.iterdir()
    entry.write_bytes(damage(entry.read_bytes()))
    for _ in range(2):
        np.testing.assert_array_equal(cache.designed(design()).filters, expected)
    assert len(designs) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(folder):
    folder.write_text("a file where the folder should be")
    with warnings.catch_warnings(action="error"):
        np.testing.assert_array_equal(cache.designed(design()).filters, design()().filters)


def test_the_entries_used_longest_ago_make_room(folder, designs, monkeypatch):
    size = cache.designed(design(rate=8000)).filters.nbytes
    monkeypatch.setattr(cache, "_MOST_BYTES", int(4.5 * size))
    for rate in (8001, 8002, 8003, 8000, 8004, 8000):
        cache.designed(design(rate=rate))
    assert (len(designs), len(list(folder.iterdir()))) == (5, 4)
