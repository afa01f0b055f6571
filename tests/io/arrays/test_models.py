import io
import zipfile
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.field.corrected import Corrected

FORMAT_1 = Path(__file__).parent / "fixtures" / "format1.npz"
POSITIONS = np.array([[0.05, 0, 0], [0, 0.03, 0.04]])
TABLE = np.arange(16).reshape(2, 2, 4) * (1 + 2j)
KNOTS = [10.0, 30.0]


def test_a_file_of_format_1_means_what_it_always_did():
    # From SciPy's series for the rigid sphere, halfway between the file's two wavenumbers.
    expected = [
        [0.644753 - 0.887498j, 0.895502 - 0.130824j],
        [0.427540 - 1.383954j, 0.790734 + 0.631199j],
    ]
    heard = jb.response(jb.load_array(FORMAT_1), 20.0, [[0.6, 0, 0.8], [0, -1, 0]])
    np.testing.assert_allclose(heard, expected, atol=2e-6)


@pytest.mark.parametrize(
    "directivity",
    [
        None,
        TABLE[0].real,
        TABLE[1].astype(np.complex64),
        jb.RigidSphere(0.05),
        jb.RigidSphere(0.05, order=9),
        jb.Tabulated(KNOTS, TABLE),
        jb.Tabulated(KNOTS, TABLE, centre=[0.1, 0.2, 0.3]),
        Corrected(jb.Tabulated(KNOTS, TABLE, centre=[0.1, 0, 0]), KNOTS, TABLE[..., 1], -TABLE),
    ],
)
def test_every_kind_of_array_comes_back_exactly(tmp_path, directivity):
    mics = jb.Microphones(POSITIONS, directivity)
    jb.save_array(tmp_path / "a.npz", mics)
    loaded = jb.load_array(tmp_path / "a.npz")
    assert jax.tree.structure(loaded) == jax.tree.structure(mics)
    for ours, theirs in zip(jax.tree.leaves(loaded), jax.tree.leaves(mics), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
    with np.load(tmp_path / "a.npz", allow_pickle=False) as members:
        assert dict(members)["format_version"] == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": 2}, "format version 2.*upgrade jaxbeam"),
        ({"format_version": None}, "not a jaxbeam array"),
        ({"format_version": 0.5}, "damaged"),
        ({"gains": None}, "damaged: it has no gains"),
        ({"gains": np.full((2, 2), np.nan)}, "gains holds NaN"),
        ({"gains": np.ones((2, 3))}, "damaged.*gains of shape"),
        ({"gains": np.array([{"a": 1}])}, "holds objects"),
        ({"k": [3.0, 1.0]}, "damaged.*must rise"),
        ({"kind": "cube"}, "'cube', is unknown"),
        ({"nominal_order": 10**6}, "order is no whole number"),
    ],
)
def test_altered_files_are_refused(tmp_path, changes, message):
    with np.load(FORMAT_1) as members:
        kept = {name: v for name, v in (dict(members) | changes).items() if v is not None}
    np.savez(tmp_path / "a.npz", **kept)
    with pytest.raises(ValueError, match=message):
        jb.load_array(tmp_path / "a.npz")


def test_a_cut_or_a_flipped_byte_never_gives_another_array(tmp_path):
    whole, path = FORMAT_1.read_bytes(), tmp_path / "a.npz"
    expected, refused = jax.tree.leaves(jb.load_array(FORMAT_1)), 0
    for place in range(1, len(whole), 7):
        flipped = whole[:place] + bytes([whole[place] ^ 0x55]) + whole[place + 1 :]
        for contents in (whole[:place], flipped):
            path.write_bytes(contents)
            try:
                np.testing.assert_equal(jax.tree.leaves(jb.load_array(path)), expected)
            except ValueError as error:
                assert "a.npz" in str(error)
                refused += 1
    assert refused > 1.5 * len(whole) / 7


def test_a_header_that_claims_too_much_is_not_believed(tmp_path):
    header = io.BytesIO()
    claim = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive:
        archive.writestr("format_version.npy", header.getvalue())
    with pytest.raises(ValueError, match="not the size that it states"):
        jb.load_array(tmp_path / "a.npz")


def test_a_refused_array_leaves_the_earlier_file(tmp_path):
    path, mics = tmp_path / "a.npz", jb.Microphones(POSITIONS)
    path.write_bytes(b"earlier")
    with pytest.raises(ValueError, match="positions holds NaN"):
        jb.save_array(path, jax.tree.map(lambda x: x * np.nan, mics))
    with pytest.raises(ValueError, match=r"saved as \.npz"):
        jb.save_array(tmp_path / "a.csv", mics)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [b"earlier"]
