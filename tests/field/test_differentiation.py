import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

import jaxbeam as jb
from jaxbeam.field.differentiation import receive
from jaxbeam.field.sources import plane_wave_field, point_source_field
from jaxbeam.special.polynomials import from_polynomial
from tests.reference import plane_wave_response, random_microphones


@pytest.mark.parametrize(("kind", "dim"), [("omni", 2), ("fixed", 3), ("device", 2)])
def test_plane_waves_are_heard_through_the_pattern(kind, dim, rng):
    mics, k = random_microphones(rng, 3, dim), np.array([0.0 if kind == "omni" else 0.1, 40.0])
    table = jb.Tabulated([1.0, 50], [mics.directivity, mics.directivity[::-1]], centre=np.ones(dim))
    directivity = {"omni": None, "fixed": mics.directivity, "device": table}[kind]
    mics = jb.Microphones(mics.positions, directivity)
    directions, amplitudes = np.linalg.qr(rng.normal(size=(dim, dim)))[0][:2], [1, 2j]
    expected = [plane_wave_response(mics, each, directions) @ amplitudes for each in k]
    signals = receive(plane_wave_field(3 * directions, amplitudes), mics, k)
    np.testing.assert_allclose(signals, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("dim", "dtype", "tolerance"),
    [*[(dim, np.float64, 1e-12) for dim in (2, 3, 5)], (2, np.float32, 1e-4)],
)
def test_point_source_is_the_outgoing_hankel_function(dim, dtype, tolerance):
    distance, k, order = np.geomspace(1e-7, 50, 30), 4.0, dim / 2 - 1
    points = np.outer(distance, np.eye(dim)[1]).astype(dtype)
    values = jax.jit(point_source_field(np.zeros(dim), 2j))(points, k)
    green = 0.25j * (k / (2 * np.pi * distance)) ** order * special.hankel1(order, k * distance)
    assert values.real.dtype == dtype
    np.testing.assert_allclose(values, 2j * green, rtol=tolerance)


def test_a_dipole_near_a_source_shows_the_proximity_effect_and_has_gradients():
    def heard(distance):
        dipole = jb.Microphones(np.zeros((1, 3)), [from_polynomial({(1, 0, 0): 1})])
        return receive(point_source_field(distance * jnp.eye(3)[0]), dipole, 2.0)[0]

    def textbook(distance):
        return (1 + 1j / (2 * distance)) * jnp.exp(2j * distance) / (4 * np.pi * distance)

    both = jax.jit(lambda: [jax.jvp(f, (0.05,), (1.0,)) for f in (heard, textbook)])()
    np.testing.assert_allclose(*both, rtol=1e-12)


@pytest.mark.parametrize("order", [1, 2])
def test_at_zero_frequency_a_plane_wave_has_its_limit_and_its_slopes(rng, order):
    mics, toward = random_microphones(rng, 3, 3, order), np.array([0.6, 0, 0.8])
    gains = plane_wave_response(mics, 0.0, toward[None])[:, 0]

    def heard(k, positions):
        return receive(plane_wave_field(toward), jb.Microphones(positions, mics.directivity), k)

    point = np.array([0.0, 2]), mics.positions
    value, slope = jax.jvp(heard, point, (np.ones(2), np.ones((3, 3))))
    np.testing.assert_allclose(value[0], gains, atol=1e-9)
    np.testing.assert_allclose(value[1], plane_wave_response(mics, 2.0, toward[None])[:, 0])
    # The limit is taken from a step above 0, which float32 needs to be longer.
    rtol = 1e-7 if slope.dtype == np.complex128 else 2e-3
    np.testing.assert_allclose(slope[0], -1j * (mics.positions @ toward) * gains, rtol, 1e-8)


def test_a_quadrupole_near_a_source_in_two_dimensions():
    mics = jb.Microphones([[0.0, 0.0]], [from_polynomial({(2, 0): 1, (0, 2): -1})])
    signals = receive(point_source_field([0.2, 0.0]), mics, 3.0)
    np.testing.assert_allclose(signals, [-0.25j * special.hankel1(2, 0.6)], rtol=1e-12)


def test_any_function_serves_and_is_read_anew(rng):
    def standing(point, k):
        return level * jnp.cos(k * point[0])

    mics = random_microphones(rng, 2, 2, 1)
    expected = plane_wave_response(mics, 9.0, np.array([[1, 0], [-1, 0]])).mean(axis=1)
    for level in (1, 3):
        with jax.enable_x64(False):
            signals = receive(standing, mics, 9.0)
        assert signals.dtype == np.complex64
        np.testing.assert_allclose(signals, level * expected, atol=1e-5)


OMNI, WAVE = jb.Microphones([[1.0, 0, 0]]), plane_wave_field([1, 0, 0])
CARDIOID = jb.Microphones([[0, 0, 0]], [[1, 1, 0, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: receive(lambda r: r[0], OMNI, 1.0), r"function of \(point, k\)"),
        (lambda: receive(np.ones(3), OMNI, 1.0), r"function of \(point, k\)"),
        (lambda: receive(point_source_field([0, 9, 0]), CARDIOID, [0, 1]), "k = 0"),
        (lambda: receive(WAVE, jb.Microphones([[0.1, 0, 0]], jb.RigidSphere(0.1)), 1), "baffle"),
        (lambda: receive(plane_wave_field([1, 0]), OMNI, 1.0), "field in 2-D"),
        (lambda: receive(point_source_field([1, 0, 0]), OMNI, 1.0), "off the source"),
        (lambda: WAVE([0, 0, 0], [1, 2]), "one k"),
        (lambda: plane_wave_field([0, 0]), "zero vector"),
        (lambda: point_source_field(1.0), r"shape \(d,\) or \(S, d\)"),
        (lambda: point_source_field([[1, 0]], [1, 2]), "one amplitude each"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("function", [np.exp, math.exp, lambda x: x if x > 0 else -x])
def test_a_function_that_jax_cannot_trace_is_refused_with_the_remedy(function):
    with pytest.raises(ValueError, match=r"write it with jax\.numpy"):
        jb.receive(lambda point, k: function(k * point[0]), jb.Microphones(np.eye(3)), 1.0)
    with pytest.raises(ValueError, match=r"write it with jax\.numpy"):
        jb.hobson({(1, 0): 1}, function)(np.ones(2))
