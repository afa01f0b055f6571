import numpy as np
import pytest

from jaxbeam.field.kernel import response
from jaxbeam.io.arrays.load import load_array
from jaxbeam.special.harmonics import harmonics
from jaxbeam.special.sphere import unit_vectors

pytestmark = pytest.mark.filterwarnings("error")


def furse_malham(azimuth, elevation):
    """Malham's encoding equations, by letter."""
    a, e = np.radians([azimuth, elevation])
    s, c = np.sin(e), np.cos(e)
    rings = {
        "XY": (1, c),
        "ST": (1, 2 * s * c),
        "UV": (2, c**2),
        "LM": (1, np.sqrt(135 / 256) * c * (5 * s**2 - 1)),
        "NO": (2, np.sqrt(27 / 4) * s * c**2),
        "PQ": (3, c**3),
    }
    gains = {"W": 0.5**0.5, "Z": s, "R": (3 * s**2 - 1) / 2, "K": s * (5 * s**2 - 3) / 2}
    for (cosine, sine), (turns, size) in rings.items():
        gains |= {cosine: size * np.cos(turns * a), sine: size * np.sin(turns * a)}
    return gains


def heard(name):
    return response(load_array(name), 30.0, unit_vectors([62], [21]))[:, 0]


@pytest.mark.parametrize(
    ("name", "letters"), [("FuMa", "WXYZ"), ("fuma3", "WXYZRSTUVKLMNOPQ"), ("fuma-wxy", "WXY")]
)
def test_fuma(name, letters):
    gains = furse_malham(62, 21)
    np.testing.assert_allclose(heard(name), [gains[each] for each in letters], atol=1e-12)


def test_ambix():
    x, y, z = unit_vectors(62, 21)
    second = np.sqrt(3) * np.array(
        [x * y, y * z, (3 * z**2 - 1) / 12**0.5, x * z, (x**2 - y**2) / 2]
    )
    np.testing.assert_allclose(heard("AmbiX"), [1, y, z, x], atol=1e-12)
    np.testing.assert_allclose(heard("ambix-2"), [1, y, z, x, *second], atol=1e-12)


def test_the_em64_is_an_even_sphere_of_sixth_order():
    mics = load_array("Eigenmike em64")
    assert mics.directivity.radius == pytest.approx(0.042)
    # One capsule out of place by a few degrees would spoil this.
    basis = np.asarray(harmonics(6, mics.positions / 0.042))
    assert np.linalg.cond(basis) < 1.5
    np.testing.assert_allclose(mics.positions.mean(axis=0), 0, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "count", "row", "millimetres"),
    [
        ("respeaker4-hat", 4, 1, [0, 40.5]),
        ("respeaker6", 6, 2, [-23.2, -40.1]),
        ("respeaker7", 7, 4, [16, -27.7]),
        ("ReSpeaker XVF3800", 4, 0, [33, -33]),
        ("UMA-8", 7, 3, [37, -21]),
        ("kinect", 4, 1, [0, 36]),
        ("AMI", 8, 1, [70.7, 70.7]),
        ("LibriCSS", 7, 0, [0, 0]),
        ("LibriCSS", 7, 2, [21.3, 36.8]),
    ],
)
def test_boards_have_the_coordinates_of_their_sources(name, count, row, millimetres):
    positions = load_array(name).positions
    assert len(positions) == count
    np.testing.assert_allclose(1000 * positions[row], [*millimetres, 0], atol=0.55)


@pytest.mark.parametrize("name", ["CHiME-3", "chime4"])
def test_the_tablet_faces_its_talker(name):
    positions = np.asarray(load_array(name).positions)
    # As the talker sees it, from +x.
    toward, up = np.eye(3)[[0, 2]]
    right = np.cross(-toward, up)
    np.testing.assert_allclose(positions @ right, [-0.1, 0, 0.1] * 2)
    np.testing.assert_allclose(positions @ up, np.repeat([0.095, -0.095], 3))
    np.testing.assert_allclose(positions @ toward, -0.02 * (np.arange(6) == 1))
