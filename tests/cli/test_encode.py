import numpy as np
import pytest
import soundfile

import jaxbeam as jb
from jaxbeam.rendering.ambisonics import component_names
from tests.reference import delayed_recording, error_db

RATE, SAMPLES, STEADY = 8000, 2000, slice(300, -300)
RING = 0.05 * jb.unit_vectors(np.arange(8) * 45)


def ambix(x, y, z):
    """Up to order 2, as tabulated for the format."""
    r = 3**0.5
    second = r * x * y, r * y * z, (3 * z * z - 1) / 2, r * x * z, r / 2 * (x * x - y * y)
    return np.array([1, y, z, x, *second])


@pytest.fixture
def encode(command, tmp_path, monkeypatch):
    """`jaxbeam encode` on a wave at omnis, or at cardioids if they have a facing."""
    monkeypatch.chdir(tmp_path)

    def call(positions, facing, wave, *more):
        rows, header, gains = [",".join(map(str, p)) for p in positions], "x,y,z", 1
        if facing is not None:
            rows = [
                f"{row},{x},{y},{z},cardioid" for row, (x, y, z) in zip(rows, facing, strict=True)
            ]
            header, gains = "x,y,z,nx,ny,nz,pattern", (1 + facing @ wave) / 2
        (tmp_path / "array.csv").write_text("\n".join([header, *rows]))
        audio = delayed_recording(positions, wave, RATE, SAMPLES, gains)
        soundfile.write("in.wav", audio, RATE, "FLOAT")
        return command("encode", "in.wav", "--array", "array.csv", "-o", "out.wav", *more)

    return call


@pytest.mark.parametrize(
    ("angles", "at"), [((0, 0), (0, 0, 0)), ((130, -35), (0, 0, 0)), ((250, 50), (-0.02, 0.01, 0))]
)
def test_cardioids_in_a_cube_give_second_order_ambix(encode, rng, angles, at):
    positions, facing = rng.uniform(-0.08, 0.08, (32, 3)), rng.normal(size=(32, 3))
    facing /= np.linalg.norm(facing, axis=1, keepdims=True)
    wave, point = jb.unit_vectors(*angles), ",".join(map(str, at))
    result = encode(positions, facing, wave, "--order", 2, "--reg", "1e-4", "--at", point)
    expected = delayed_recording([at], wave, RATE, SAMPLES, ambix(*wave))
    error = error_db(soundfile.read("out.wav")[0][STEADY], expected[STEADY])
    assert error < -25
    assert "cannot resolve" not in result.err


def test_a_flat_ring_is_told_that_it_has_no_height_and_gives_the_rest(encode):
    result = encode(RING, None, np.array([1.0, 0, 0]), "--order", 1, "--reg", "1e-4")
    assert "cannot resolve Z (ACN 2):" in result.err
    assert "one plane" in result.err
    expected = delayed_recording([[0, 0, 0]], [1, 0, 0], RATE, SAMPLES, np.array([1, 0, 0, 1]))
    assert error_db(soundfile.read("out.wav")[0][STEADY], expected[STEADY]) < -15


def test_four_capsules_are_told_that_they_end_at_first_order(encode):
    facing = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5
    result = encode(0.02 * facing, facing, facing[0], "--order", 2)
    assert "cannot resolve all of order 2 (ACN 4 to 8)" in result.err
    assert "Order 1 is the highest" in result.err


@pytest.mark.parametrize(
    ("lost", "count", "words"),
    [
        ([2, 5, 6, 7], 9, "Z (ACN 2), T (ACN 5), R (ACN 6) or S (ACN 7)"),
        ([2, *range(9, 25)], 25, "Z (ACN 2) or all of orders 3 to 4 (ACN 9 to 24)"),
        (range(20, 48), 49, "ACN 31 or 16 more up to ACN 47"),
    ],
)
def test_components_are_named(lost, count, words):
    assert component_names(np.isin(np.arange(count), lost)).endswith(words)


@pytest.mark.parametrize(("order", "message"), [(10**9, "limit of 20"), (-1, "from 0 to 20")])
def test_an_order_out_of_range_is_refused(encode, tmp_path, order, message):
    result = encode(RING, None, RING[0], "--order", order)
    assert result.status == 1
    assert message in result.err
    assert not (tmp_path / "out.wav").exists()
