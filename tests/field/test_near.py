import jax
import numpy as np
import pytest
from scipy import special

import jaxbeam as jb
from jaxbeam.field.corrected import Corrected
from jaxbeam.field.microphones import PointSources
from tests.reference import error_db, random_microphones

K = np.array([0.8, 9.0, 70.0])
POINTS = np.array([[0.3, -0.2, 0.1], [-0.1, 0.05, 0.14]])
AT = np.array([0.02, 0.01, -0.03])
RADIUS, CENTRE = 0.09, np.array([0.01, 0.0, 0.02])
NORMALS = jb.unit_vectors(np.arange(5) * 70.0, np.array([0, 40, -30, 80, 10.0]))
SPHERE = jb.Microphones(CENTRE + RADIUS * NORMALS, jb.RigidSphere(RADIUS, centre=CENTRE))


def by_autodiff(mics, point, at, k):
    field = jb.point_source_field(point)
    return jb.receive(field, mics, k) / np.array([[field(at, each)] for each in k])


def on_sphere(point, k):
    """The textbook series, from SciPy's Bessel functions."""
    n, distance = np.arange(60)[:, None], np.linalg.norm(point - CENTRE)

    def hankel(z, derivative=False):
        return special.spherical_jn(n, z, derivative) + 1j * special.spherical_yn(n, z, derivative)

    legendre = special.eval_legendre(n, NORMALS @ (point - CENTRE) / distance)
    terms = (2 * n + 1) * legendre * hankel(k * distance) / hankel(k * RADIUS, True)
    way = np.linalg.norm(point - AT)
    return -terms.sum(axis=0) / (k * RADIUS**2) * way * np.exp(-1j * k * way)


@pytest.mark.parametrize(
    ("dim", "order"), [(3, 0), (3, 2), pytest.param(2, 2, marks=pytest.mark.slow)]
)
def test_it_is_the_papers_operator_on_the_greens_function(rng, dim, order):
    mics = random_microphones(rng, 5, dim, order)
    mics = mics if order else jb.Microphones(mics.positions)
    values = jb.kernel_matrix(mics, PointSources(POINTS[:, :dim], at=AT[:dim]), K)
    for column, point in enumerate(POINTS[:, :dim]):
        expected = by_autodiff(mics, point, AT[:dim], K)
        np.testing.assert_allclose(values[..., column], expected, rtol=1e-10)


def test_on_a_rigid_sphere_it_is_the_textbook_series():
    values = jb.kernel_matrix(SPHERE, PointSources(POINTS, at=AT), K)
    expected = [[on_sphere(point, k) for point in POINTS] for k in K]
    np.testing.assert_allclose(values.mT, expected, rtol=1e-9)


def test_a_source_close_to_a_sphere_gets_the_terms_that_it_needs():
    """At k = 0 the series has a closed sum, and converges at its slowest."""
    ratio = 1 / 1.15
    point = CENTRE + RADIUS / ratio * NORMALS[1]
    cosine = NORMALS @ NORMALS[1]
    gap = np.sqrt(1 - 2 * ratio * cosine + ratio**2)
    expected = 2 / gap - np.log((gap + 1 + ratio) / (gap + 1 - ratio)) / ratio
    values = jb.kernel_matrix(SPHERE, PointSources([point], at=CENTRE), 0.0)
    np.testing.assert_allclose(values[:, 0], expected, rtol=1e-6)


@pytest.mark.parametrize("is_sphere", [False, True])
@pytest.mark.float64
@pytest.mark.float64
def test_it_tends_to_the_plane_wave(rng, is_sphere):
    mics = SPHERE if is_sphere else random_microphones(rng, 5)
    waves = jb.kernel_matrix(mics, jb.PlaneWaves(POINTS, AT[None]), K)
    errors = [
        error_db(jb.kernel_matrix(mics, PointSources(POINTS * scale, at=AT), K), waves)
        for scale in (1e3, 1e6)
    ]
    assert errors[0] < -30
    assert errors[1] == pytest.approx(errors[0] - 60, abs=0.5)


def test_a_measured_table_comes_nearer_without_raising_its_noise(rng):
    k, order = np.array([2.0, 9.0, 30.0]), 8
    exact = jb.project(lambda nodes: jb.response(SPHERE, k, nodes), order, dim=3)
    exact = np.asarray(exact)
    noisy = exact + 0.01 * (rng.normal(size=exact.shape) + 1j * rng.normal(size=exact.shape))
    table = jb.Microphones(SPHERE.positions, jb.Tabulated(k, noisy, centre=np.zeros(3)))
    target = PointSources(POINTS[:1])
    truth = jb.kernel_matrix(SPHERE, target, k)
    assert error_db(jb.kernel_matrix(table, target, k), truth) < -22
    assert error_db(jb.response(table, k, POINTS[:1]), truth) > -16


def test_a_calibrated_array_is_the_sum_of_its_parts(rng):
    gains, residual = rng.uniform(0.5, 2, (1, 5)), rng.normal(size=(1, 5, 4))
    mics = jb.Microphones(SPHERE.positions, Corrected(SPHERE.directivity, [1.0], gains, residual))
    rest = by_autodiff(jb.Microphones(np.tile(CENTRE, (5, 1)), residual[0]), POINTS[0], AT, K)
    expected = gains * [on_sphere(POINTS[0], k) for k in K] + rest
    values = jb.kernel_matrix(mics, PointSources(POINTS[:1], at=AT), K)
    np.testing.assert_allclose(values[..., 0], expected, rtol=1e-9)


@pytest.mark.parametrize("is_sphere", [False, True])
@pytest.mark.float64
@pytest.mark.float64
def test_it_is_differentiable_in_the_position_and_finite_at_dc_in_float32(rng, is_sphere):
    mics, k = SPHERE if is_sphere else random_microphones(rng, 5), np.r_[0, K[1:]]

    def heard(points):
        return jb.kernel_matrix(mics, PointSources(points, at=AT), k)

    step = rng.normal(size=POINTS.shape)
    differences = (heard(POINTS + 1e-6 * step) - heard(POINTS - 1e-6 * step)) / 2e-6
    with jax.enable_x64(False):
        slopes = np.asarray(jax.jvp(heard, (np.float32(POINTS),), (np.float32(step),))[1])
    assert error_db(slopes, np.asarray(differences)) < -80


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (SPHERE.positions[2], r"lies on microphone 3 \(counting from 1\)"),
        ([0.05, 0, 0], r"\(0.05, 0, 0\) m lies inside the array's baffle, within 0.09 m"),
        ([0, 0, 0], "is the listening point itself"),
        ([1, 0], "in 3-D but the target"),
    ],
)
def test_impossible_places_are_refused_by_name(point, message):
    with pytest.raises(ValueError, match=message):
        jb.kernel_matrix(SPHERE, PointSources([point]), K)
