import re

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from jaxbeam.field.baffle import RigidSphere
from jaxbeam.field.kernel import response
from jaxbeam.io.arrays.load import load_array

pytestmark = pytest.mark.filterwarnings("error")


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.mark.parametrize(("count", "dim", "transposed"), [(5, 3, 0), (3, 3, 0), (5, 2, 1)])
def test_npy(tmp_path, rng, count, dim, transposed):
    points = rng.uniform(size=(count, dim))
    np.save(tmp_path / "a.npy", points.T if transposed else points)
    expected = np.pad(points, ((0, 0), (0, 3 - dim)))
    np.testing.assert_array_equal(load_array(tmp_path / "a.npy").positions, expected)


@pytest.mark.parametrize(
    ("array", "message"),
    [
        (np.zeros((5, 4)), r"shape \(5, 4\)"),
        (np.zeros((0, 3)), r"shape \(0, 3\)"),
        (np.zeros((1025, 3)), "the limit is 1024"),
        (np.zeros((4, 3), complex), "complex numbers"),
        (np.array([[0, 0, 0], [0, np.nan, 0]]), "microphone 2 is not finite"),
        (np.array([{}]), "Python objects"),
    ],
)
def test_npy_refusals(tmp_path, array, message):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(ValueError, match=message):
        load_array(tmp_path / "a.npy")


def test_xml_goes_by_its_contents(tmp_path):
    text = '<?xml version="1.0" encoding="utf-8"?><MicArray><pos x=" 0,5" y="1" z="2"/></MicArray>'
    (tmp_path / "geometry").write_text(text, "utf-16")
    np.testing.assert_array_equal(load_array(tmp_path / "geometry").positions, [[0.5, 1, 2]])


@pytest.mark.parametrize(
    ("name", "contents", "message"),
    [
        ("a.xml", b'<MicArray><pos x="0" y="0"', "not well-formed XML"),
        ("a.xml", b'<a><pos x="0" y="0" z="0"/><pos x="0" y="0"/></a>', "z of <pos> 2 is missing"),
        ("a.xml", b"<html/>", "no <pos"),
        ("a.npy", b"\x93NUMPY\1\0\x76\0{'descr'", "truncated"),
        ("a.wav", b"RIFF\0\0\0\0WAVE", "a recording, not an array"),
        ("a.sofa", b"<html>Not found</html>", "not a SOFA file"),
        ("a.sofa", b"\x89HDF\r\n\x1a\n\0\0", "truncated or damaged"),
        ("a.png", b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        ("a.json", b"[[0, 0, 0], [1, 0, 0]]", "save x,y,z columns as CSV"),
    ],
)
def test_other_files_are_refused(tmp_path, name, contents, message):
    (tmp_path / name).write_bytes(contents)
    with pytest.raises(ValueError, match=message):
        load_array(tmp_path / name)


def test_a_missing_file_lists_the_presets(tmp_path):
    with pytest.raises(FileNotFoundError, match="em32, zylia"):
        load_array("em33")
    with pytest.raises(IsADirectoryError, match="is a folder"):
        load_array(tmp_path)


def test_acoular_files(data):
    names = "acousticam_2c array38 array_64 calib_vw_ring32 gfai_ring32 minidsp_uma-16 tub_vogel64"
    paths = [data / f"formats/acoular/{name}.xml" for name in names.split()]
    for path in [*paths, data / "airfoil56/array_56.xml", data / "airfoil56/example_calib.xml"]:
        if "calib" in path.name:
            with pytest.raises(ValueError, match=r"calibration .* not a geometry"):
                load_array(path)
        else:
            expected = np.array(re.findall(r'\s[xyz]="([^"]*)"', path.read_text()), float)
            np.testing.assert_array_equal(load_array(path).positions.ravel(), expected)


def test_baffle(data):
    path = data / "sphere110" / "array.csv"
    mics = load_array(path, baffle="rigid-sphere")
    np.testing.assert_array_equal(mics.positions, table(path))
    assert mics.directivity.radius == pytest.approx(0.0875, rel=1e-4)
    with pytest.raises(ValueError, match="include any baffle"):
        load_array(data / "akg5" / "responses.sofa", baffle="rigid-sphere")


@pytest.mark.parametrize(
    ("name", "baffle", "message"),
    [
        ("uma16", "rigid-sphere", "uma16: .*one sphere"),
        ("tetra", "rigid-sphere", "a rigid sphere carries omnis"),
        ("em32", "cylinder", "Unknown baffle 'cylinder'"),
    ],
)
def test_baffle_refusals(name, baffle, message):
    with pytest.raises(ValueError, match=message):
        load_array(name, baffle)


def test_presets_match_the_devices_own_files(data):
    em32 = load_array("Eigenmike EM32", baffle="rigid-sphere")
    np.testing.assert_allclose(em32.positions, table(data / "eigenmike32/array.csv"), atol=1e-6)
    respeaker = table(data / "respeaker4/array.csv")
    np.testing.assert_allclose(load_array("respeaker4").positions[:, :2], respeaker[:, :2])
    uma = load_array(data / "formats/acoular/minidsp_uma-16.xml")
    np.testing.assert_allclose(load_array("UMA-16").positions, uma.positions)


def test_zylia_is_a_dodecahedron_without_its_foot():
    mics = load_array("zylia")
    assert isinstance(mics.directivity, RigidSphere)
    edge = 4 * 0.049 / (np.sqrt(3) * (1 + np.sqrt(5)))
    assert np.isclose(pdist(mics.positions), edge, rtol=0.01).sum() == 30 - 3
    np.testing.assert_allclose(mics.positions.sum(axis=0), [0, 0, 0.049], atol=2e-4)


@pytest.mark.parametrize("name", ["tetra", "ambeo"])
def test_a_format_gives_b_format_by_the_usual_sums(name):
    direction = np.array([2, -3, 6]) / 7
    flu, frd, bld, bru = response(load_array(name), 0.0, direction[None])[:, 0]
    xyz = np.array([flu + frd - bld - bru, flu - frd + bld - bru, flu - frd - bld + bru])
    np.testing.assert_allclose(xyz * np.sqrt(3) / (flu + frd + bld + bru), direction)


def test_a_file_wins_over_a_preset_but_a_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "em32").mkdir()
    (tmp_path / "tetra").write_text("0.5,0,0")
    assert (len(load_array("em32")), len(load_array("tetra"))) == (32, 1)
