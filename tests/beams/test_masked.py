"""Beams from covariances, against NumPy's and SciPy's solvers."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.test_util import check_grads
from numpy.testing import assert_allclose

import jaxbeam as jb
from tests.model.test_fitting import complex_normal

# In float32, since JAX cannot close over one float64 array in both precisions.
MICS = jb.Microphones(np.float32(0.05 * jb.unit_vectors(np.arange(4) * 90)))
LOOK, K = np.float32([[0, 1, 0]]), np.float32([5, 30])
BEAMS = {
    "souden": jb.souden_weights,
    "wiener": jb.wiener_weights,
    "gev": jb.gev_weights,
    "rtf": lambda signal, noise: jb.rtf_weights(noise, jb.rtf(signal, noise)),
    "mvdr": lambda signal, noise: jb.mvdr_weights(signal + noise, MICS, LOOK, K),
    "lcmv": lambda signal, noise: jb.lcmv_weights(signal + noise, MICS, LOOK, [[1]], K),
}
each_beam = pytest.mark.parametrize("name", BEAMS)


@functools.cache
def with_slopes(name):
    def loss(signal, noise):
        return jnp.sum((w := BEAMS[name](signal, noise)).real * np.arange(4)[:, None] + w.imag), w

    return jax.jit(jax.grad(loss, (0, 1), has_aux=True))


@pytest.fixture
def pair(rng):
    frames = complex_normal(rng, 2, 2, 4, 8)
    return frames @ frames.conj().mT


def test_each_is_its_formula(pair):
    (signal, noise), options = pair, {"reference": 2, "loading": 0}
    ratio = np.linalg.solve(noise, signal)
    souden = ratio[..., 2:3] / np.trace(ratio, axis1=1, axis2=2)[:, None, None]
    assert_allclose(jb.souden_weights(*pair, **options), souden)
    wiener = np.linalg.solve(signal + noise, signal[..., 2:3])
    assert_allclose(jb.wiener_weights(*pair, **options), wiener)
    best = scipy.linalg.eigh(signal[1], noise[1])[1][:, -1]  # wᴴ R w is 1
    heard = noise[1] @ best
    assert_allclose(jb.rtf(*pair, **options)[1, :, 0], heard / heard[2])
    gev = best * np.linalg.norm(heard) / 2 * abs(heard[2]) / heard[2]
    assert_allclose(jb.gev_weights(*pair, **options)[1, :, 0], gev)


def test_mvdr_passes_a_near_point_at_any_scale_of_its_response(pair):
    distances = np.linalg.norm(MICS.positions - (point := np.array([[0, 0.2, 0]])), axis=1)
    heard = (0.2 / distances * np.exp(1j * K[:, None] * (distances - 0.2)))[..., None]
    solved = np.linalg.solve(pair[1], heard)
    steering = 1e-9 * jb.kernel_matrix(MICS, jb.PointSources(point), K)
    w = 1e-9 * jb.rtf_weights(pair[1], steering, loading=0)
    assert_allclose(w, solved / (heard.conj().mT @ solved))


@each_beam
def test_an_indefinite_estimate_counts_as_the_nearest_covariance(pair, name):
    values, vectors = np.linalg.eigh(pair[1] - 0.3 * pair[0])
    assert values[:, 0].max() < 0
    estimates = [(vectors * x[:, None]) @ vectors.conj().mT for x in (values, values.clip(0))]
    signal = pair[0] * (name not in ("mvdr", "lcmv"))
    given, nearest = (with_slopes(name)(signal, noise)[1] for noise in estimates)
    assert abs(nearest).max(axis=1).min() > 0.05
    assert_allclose(given, nearest, atol=1e-6)


@pytest.mark.float64
@pytest.mark.parametrize("name", ["souden", "gev", "rtf"])
def test_gradients_match_differences_even_at_equal_or_negative_eigenvalues(pair, name):
    noise = np.array([np.diag([1, 1, -0.2, -0.2]), np.eye(4)]) + 0j
    beam = jax.jit(lambda signal, noise: BEAMS[name](signal, noise).imag)
    check_grads(beam, (pair[0], noise), 1, ["rev"], eps=1e-9, rtol=1e-3)


@each_beam
def test_the_level_changes_only_the_scale_of_the_gradient(pair, name):
    signal, noise = pair[0].astype(np.complex64), np.array([np.eye(4)] * 2, np.complex64)
    with jax.enable_x64(False):
        (slopes, w), *others = (with_slopes(name)(s * signal, s * noise) for s in (1, 1e-21, 1e21))
    for scale, (scaled, same) in zip((1e-21, 1e21), others, strict=True):
        assert_allclose(same, w, atol=1e-4)
        assert_allclose(scale * np.array(scaled), slopes, atol=1e-3 * np.abs(slopes).max())


@each_beam
def test_silence_and_copies_stay_finite_and_nan_reaches_the_caller(pair, name):
    signal, noise = pair.astype(np.complex64)
    twice = pair[..., [0, 1, 2, 2], :][..., [0, 1, 2, 2]].astype(np.complex64)
    spoiled = np.where(np.arange(32).reshape(2, 4, 4) == 1, np.nan, noise)
    with jax.enable_x64(False):
        for case in (0 * signal, noise), (signal, 0 * noise), (0 * noise,) * 2, (noise,) * 2, twice:
            assert all(np.isfinite(x).all() for x in jax.tree.leaves(with_slopes(name)(*case)))
        for case in (spoiled, noise), (signal, spoiled):
            w = with_slopes(name)(*case)[1]
            assert np.isnan(w[0]).all() and np.isfinite(w[1]).all()


def test_nan_in_a_position_or_in_reg_reaches_the_caller_and_stops_a_fit():
    def power(positions, reg):
        w = jb.beam_weights(jb.Microphones(positions), LOOK, K, jb.MinimumNorm(reg))
        return jnp.sum(abs(w) ** 2)

    for case in (MICS.positions * [1, np.nan, 1], 0.01), (MICS.positions, np.nan):
        assert np.isnan(jax.jit(power)(*case))
    with pytest.raises(ValueError, match="The loss is nan at the start"):
        jb.fit(power, MICS.positions, args=(np.nan,))


@pytest.mark.parametrize(("reg", "error"), [(1e-3, 2e-3), (1e-4, 0.03)])
def test_the_directivity_index_has_its_stated_gradient_in_float32(rng, reg, error):
    def slopes(dtype):
        def index(positions, k):
            mics, look = jb.Microphones(positions), LOOK.astype(dtype)
            w = jb.beam_weights(mics, look, k, jb.MinimumNorm(reg))
            return jb.directivity_index(w, mics, k, look)[0]

        with jax.enable_x64(dtype is np.float64):
            return np.array(jax.vmap(jax.grad(index))(arrays.astype(dtype), k.astype(dtype)))

    arrays, k = rng.uniform(-0.05, 0.05, (40, 8, 3)), jb.wavenumber(np.geomspace(20, 1000, 40))
    single, double = slopes(np.float32), slopes(np.float64)
    norms = [np.linalg.norm(x, axis=(1, 2)) for x in (single - double, double)]
    assert np.max(norms[0] / norms[1]) < error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: jb.souden_weights(r, r, reference=4), "use 0 to 3"),
        (lambda r: jb.gev_weights(r, r[:1]), r"noise must have shape \(2, 4, 4\)"),
        (lambda r: jb.rtf(r[None], r[None]), "vmap takes a batch"),
        (lambda r: jb.rtf_weights(r, r[:, 0]), r"steering\[..., None\]"),
        (lambda r: jb.wiener_weights(r, r, loading=np.ones(3)), "one for each k"),
    ],
)
def test_bad_input_is_named(pair, call, message):
    with pytest.raises(ValueError, match=message):
        call(pair[0])
