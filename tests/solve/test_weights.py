import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.test_util import check_grads

import jaxbeam as jb
from jaxbeam.core import pieces
from tests.reference import error_db, kernel_integral, plane_wave_response, random_microphones

ESTIMATORS = [jb.MinimumNorm, jb.Collocation]
K = np.array([0.0, 6.0, 37.0])


def textbook_weights(mics, target, k, kind, reg):
    if kind is jb.MinimumNorm:
        area = {2: 2 * np.pi, 3: 4 * np.pi}[mics.dim]
        gram = kernel_integral(mics, mics, k) + reg * area * np.eye(len(mics))
        return np.linalg.solve(gram, kernel_integral(mics, target, k))
    omnis = jb.Microphones(mics.positions)
    u, s, vh = np.linalg.svd(kernel_integral(mics, omnis, k))
    return u * (s / (s**2 + reg)) @ vh @ kernel_integral(omnis, target, k)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("dim", [2, 3])
def test_weights_estimates_and_coefficients_follow_the_formulas(kind, dim, rng):
    mics = random_microphones(rng, 6, dim)
    mics = jb.Microphones(mics.positions[[0, 0, 1, 2, 3, 4]], mics.directivity)
    signals = rng.normal(size=(3, 6)) + 1j * rng.normal(size=(3, 6))
    waves = jb.PlaneWaves(np.eye(dim)[:1], rng.normal(size=(2, dim)) / 9)
    for target in (random_microphones(rng, 2, dim, 3), waves):
        expected = np.array([textbook_weights(mics, target, k, kind, 1e-3) for k in K])
        np.testing.assert_allclose(jb.weights(mics, target, K, kind(1e-3)), expected, atol=1e-9)
    heard = jb.estimate(signals, mics, waves, K, kind(1e-3))
    np.testing.assert_allclose(heard, np.einsum("fnb,fn->fb", expected.conj(), signals), atol=1e-9)


def test_collocation_without_regularisation_inverts_c(rng):
    mics, target = random_microphones(rng, 6), random_microphones(rng, 2)
    expected = textbook_weights(mics, target, 20.0, jb.Collocation, 0)
    np.testing.assert_allclose(
        jb.weights(mics, target, 20.0, jb.Collocation(0)), expected, atol=1e-9
    )
    a = rng.normal(size=6)
    signals = kernel_integral(mics, jb.Microphones(mics.positions), 20.0) @ a
    np.testing.assert_allclose(jb.kernel_coefficients(signals, mics, 20.0, jb.Collocation(0)), a)


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_singular_systems_give_finite_weights_that_pass_dc(kind, dtype, rng):
    mics = jb.Microphones(rng.uniform(-0.1, 0.1, (24, 3)).astype(dtype))
    k = np.linspace(0, 3, 30, dtype=dtype)
    w = jb.weights(mics, jb.Microphones(np.zeros((1, 3), dtype)), k, kind(0.0))
    assert w.dtype == np.result_type(dtype, np.complex64)
    np.testing.assert_allclose(jb.beam_pattern(w, mics, k, np.eye(3, dtype=dtype)), 1, atol=0.02)


@pytest.mark.parametrize(("kind", "reg"), [(jb.MinimumNorm, 1e-3), (jb.Collocation, 1e-3)])
def test_float32_agrees_with_float64(kind, reg, rng):
    mics, target = random_microphones(rng, 32, order=1), random_microphones(rng, 4, size=0)
    k = np.linspace(0, 150, 16)
    single = jax.tree.map(
        lambda x: x.astype("complex64" if np.iscomplexobj(x) else "float32"), (mics, target, k)
    )
    assert error_db(jb.weights(*single, kind(reg)), jb.weights(mics, target, k, kind(reg))) < -60


@pytest.mark.parametrize("kind", ESTIMATORS)
@pytest.mark.float64
def test_transformations_and_no_retracing(kind, rng):
    facing = np.r_[np.eye(3), -np.eye(3)]  # symmetric, so eigenvalues repeat

    def power(positions, coefficients, k, reg):
        target = jb.Microphones(positions[:1])
        w = jb.weights(jb.Microphones(positions, coefficients), target, k, kind(reg))
        return jnp.sum(w.real**2 + w.imag)

    values = facing / 10, jb.pattern("cardioid", facing), np.array([0.0, 9.0]), 0.1
    chex.clear_trace_counter()
    compiled = jax.jit(chex.assert_max_traces(power, n=1))
    other = jax.tree.map(lambda x: x * 1.1, values)
    separate = [compiled(*values), compiled(*other)]
    batch = jax.tree.map(lambda *x: np.stack(x), values, other)
    np.testing.assert_allclose(jax.jit(jax.vmap(power))(*batch), separate)
    check_grads(jax.jit(power), values, order=1, eps=1e-6, atol=1e-5, rtol=1e-5)

    def along(t):
        return power(*jax.tree.map(lambda x: x * t, values))

    slope = jax.jit(jax.grad(along))
    difference = (slope(1 + 1e-5) - slope(1 - 1e-5)) / 2e-5
    np.testing.assert_allclose(jax.jit(jax.hessian(along))(1.0), difference, rtol=1e-6)


def test_pieces_change_neither_values_nor_gradients(monkeypatch, rng):
    mics, target = random_microphones(rng, 2, order=0), random_microphones(rng, 37, order=1)
    k = np.linspace(0, 30, 11)

    def run():
        def total(mics, target, k, reg):
            w = jb.weights(mics, target, k, jb.MinimumNorm(reg))
            field = jb.estimate(np.ones((11, 2)), mics, target, k, jb.MinimumNorm(reg))
            return jnp.sum(jnp.sin(w.real) + w.imag) + jnp.sum(field.imag**2), w

        return jax.jit(jax.grad(total, (0, 1, 2, 3), has_aux=True))(mics, target, k, k / 99 + 0.01)

    whole = run()
    monkeypatch.setattr(pieces, "_SCRATCH_PER_PIECE", 30)
    monkeypatch.setattr(pieces, "_HELD_PER_PIECE", 100)
    jax.clear_caches()
    chex.assert_trees_all_close(run(), whole, rtol=1e-9, atol=1e-11)


def test_metrics_are_their_defining_integrals(rng):
    mics, target = random_microphones(rng, 6), random_microphones(rng, 2)
    looks, k = jb.unit_vectors([30, 200], [10, -40]), 15.0
    w = np.asarray(jb.weights(mics, target, k, jb.Collocation(1e-2)))
    nodes, areas = jb.quadrature(3, 48)
    beams = w.conj().T @ plane_wave_response(mics, k, nodes)
    on_axis = abs(np.diag(w.conj().T @ plane_wave_response(mics, k, looks))) ** 2
    np.testing.assert_allclose(jb.beam_pattern(w, mics, k, nodes), beams, atol=1e-10)
    index = 10 * np.log10(4 * np.pi * on_axis / (abs(beams) ** 2 @ areas))
    np.testing.assert_allclose(jb.directivity_index(w, mics, k, looks), index, atol=1e-9)
    noise_gain = np.sum(abs(w) ** 2, axis=0)
    gain = 10 * np.log10(on_axis / noise_gain)
    np.testing.assert_allclose(jb.white_noise_gain(w, mics, k, looks), gain, atol=1e-9)
    wanted = plane_wave_response(target, k, nodes)
    error = (abs(beams - wanted) ** 2 @ areas + 0.4 * np.pi * noise_gain) / (
        abs(wanted) ** 2 @ areas
    )
    np.testing.assert_allclose(jb.expected_error(w, mics, target, k, noise=0.1), error, atol=1e-9)
    assert jb.mean_normalised_error([1.1, 2j + 0.002], [1, 2j]) == pytest.approx(-40)


def test_reg_may_be_a_curve(rng):
    mics = random_microphones(rng, 3, order=0)
    by_curve = jb.weights(mics, mics, K, jb.MinimumNorm(jb.Curve([0.0, 37.0], [1.0, 38.0])))
    np.testing.assert_allclose(
        by_curve, jb.weights(mics, mics, K, jb.MinimumNorm(K + 1)), atol=1e-12
    )


def test_bad_input_names_its_cause(rng):
    mics = random_microphones(rng, 3)
    with pytest.raises(ValueError, match="must not be negative"):
        jb.Collocation(-1e-3)
    with pytest.raises(ValueError, match="one for each k"):
        jb.weights(mics, mics, K, jb.MinimumNorm(np.ones(2)))
    with pytest.raises(TypeError, match=r"such as MinimumNorm\(1e-2\)"):
        jb.weights(mics, mics, K, 1e-2)
    with pytest.raises(TypeError, match=r"Microphones\(points\)"):
        jb.weights(mics, np.zeros((1, 3)), K)
    with pytest.raises(ValueError, match=r"signals must have shape \(3, 3\)"):
        jb.estimate(np.ones((3, 4)), mics, mics, K)
