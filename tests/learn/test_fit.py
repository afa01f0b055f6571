import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxbeam as jb
from jaxbeam.field.kernel import response
from jaxbeam.field.microphones import Microphones
from jaxbeam.learn.fit import fit


def misfit(x, matrix, data):
    return jnp.sum(jnp.abs(matrix @ x - data) ** 2)


def bowl(params):
    return sum(jnp.sum((leaf - 3) ** 2) for leaf in jax.tree.leaves(params))


@pytest.fixture
def system(rng):
    values = rng.normal(size=(12, 4, 2)) @ [1, 1j]
    return values[:, :3], values[:, 3]


@pytest.mark.parametrize(
    "optimiser",
    [
        None,
        optax.adam(0.05),
        optax.chain(optax.sgd(1.0), optax.scale_by_backtracking_linesearch(30)),
    ],
)
def test_complex_least_squares_matches_lapack(system, optimiser):
    result = fit(misfit, np.zeros(3, complex), args=system, optimiser=optimiser, tolerance=1e-10)
    expected, residual = np.linalg.lstsq(*system)[:2]
    np.testing.assert_allclose(result.params, expected, atol=1e-4)
    assert result.converged
    assert result.loss == pytest.approx(residual[0]) == result.history.min()
    assert result.history[0] == pytest.approx(np.sum(abs(system[1]) ** 2))


def test_float32_and_a_loss_that_reaches_zero():
    with jax.enable_x64(False):
        result = fit(lambda p: (1 - p[0]) ** 2 + 100 * (p[1] - p[0] ** 2) ** 2, (-1.2, 1))
    assert result.converged and result.params[0].dtype == np.float32
    np.testing.assert_allclose(result.params, 1, atol=1e-3)


def test_positions_of_microphones_are_found_and_the_rest_is_held(rng):
    truth = Microphones(rng.normal(size=(3, 2)) * 0.1, rng.normal(size=(3, 3)))
    directions = rng.normal(size=(9, 2))
    heard = response(truth, 5.0, directions)
    start = Microphones(truth.positions + 0.02, truth.directivity)
    result = fit(
        lambda mics: jnp.sum(jnp.abs(response(mics, 5.0, directions) - heard) ** 2),
        start,
        free="positions",
    )
    np.testing.assert_allclose(result.params.positions, truth.positions, atol=1e-6)
    assert result.params.directivity is start.directivity


def test_masks_hold_single_entries_even_against_weight_decay():
    start = {"a": np.ones(2), "b": 1.0}
    free = {"a": np.array([True, False]), "b": False}
    params = fit(bowl, start, free=free, optimiser=optax.adamw(0.1)).params
    assert params["a"][0] == pytest.approx(3, abs=1e-2)
    assert params["a"][1] == params["b"] == 1


def test_new_values_do_not_recompile(system):
    traces = []

    def counted(*arguments):
        traces.append(1)
        return misfit(*arguments)

    for scale in (1, 2):
        fit(
            jax.tree_util.Partial(counted),
            np.full(3, scale + 0j),
            args=(system[0], scale * system[1]),
        )
    assert len(traces) == 1


def test_a_plain_function_sees_what_has_changed_since_the_last_fit():
    goal = []

    def loss(x):
        return (x - goal[-1]) ** 2

    for value in (1.0, 2.0):
        goal.append(value)
        assert fit(loss, 0.0).params == pytest.approx(value)


@pytest.mark.parametrize("reg", [0.1, jb.Curve([5.0, 30], [0.1, 0.01])])
def test_an_estimator_keeps_its_reg_positive_and_its_knots(reg, rng):
    mics, target = jb.Microphones(rng.uniform(-0.1, 0.1, (6, 2))), jb.Microphones([[0, 0]])
    k = np.array([5.0, 12, 30])
    goal = jb.weights(mics, target, k, jb.MinimumNorm(1e-3))

    def loss(estimator):
        error = jb.weights(mics, target, k, estimator) - goal
        return jnp.sum(error.real**2 + error.imag**2)

    found = fit(loss, jb.MinimumNorm(reg)).params.reg
    np.testing.assert_allclose(getattr(found, "values", found), 1e-3, rtol=0.01)
    np.testing.assert_array_equal(getattr(found, "k", [5, 30]), [5, 30])


def test_progress_rises_to_one_and_steps_are_counted():
    seen = []
    result = fit(bowl, 0.0, optimiser=optax.sgd(0.25), steps=4, progress=seen.append)
    assert seen == [0, 0.25, 0.5, 0.75, 1] and not result.converged
    np.testing.assert_allclose(result.history, 9 / 4.0 ** np.arange(5))


@pytest.mark.parametrize(("rate", "symptom"), [(1.1, "rose from 9"), (1e100, "is inf")])
def test_divergence_warns_and_keeps_the_start(rate, symptom):
    with pytest.warns(UserWarning, match=f"diverged: the loss {symptom}.*smaller learning rate"):
        result = fit(bowl, 0.0, optimiser=optax.sgd(rate), steps=20)
    assert (result.params, result.loss, result.converged) == (0, 9, False)
    assert np.isfinite(result.history).all()


@pytest.mark.parametrize(
    ("loss", "options", "message"),
    [
        (lambda p: p["a"] * np.nan, {}, "is nan at the start"),
        (lambda p: jnp.sqrt(p["a"]), {}, "no finite gradient"),
        (lambda p: p["a"] * 1j, {}, "one real number"),
        (bowl, {"free": "b"}, "choose from 'a'"),
        (bowl, {"free": {"b": True}}, "tree like the start"),
        (bowl, {"free": False}, "nothing to fit"),
        (bowl, {"args": np.ones(2)}, r"args=\(data,\)"),
        (bowl, {"optimiser": optax.adam}, r"like optax.adam\(1e-2\)"),
    ],
)
def test_mistakes_are_named(loss, options, message):
    with pytest.raises(ValueError, match=message):
        fit(loss, {"a": 0.0}, **{"optimiser": optax.sgd(0.1), **options})


class TestMicrophones:
    POSITIONS, K = 0.05 * np.eye(3), np.array([5.0, 20])
    DIRECTIONS = jb.quadrature(3, 4)[0]
    NOMINAL = jb.pattern("cardioid", np.eye(3))
    REAL = NOMINAL * np.exp(0.2j * np.arange(12).reshape(3, 4))

    def loss(self, mics):
        heard, real = (
            response(each, self.K, self.DIRECTIONS)
            for each in (mics, Microphones(self.POSITIONS, self.REAL))
        )
        return jnp.mean(abs(heard - real) ** 2)

    @pytest.mark.parametrize("start", [NOMINAL, None], ids=["real", "omnis"])
    def test_a_pattern_learns_its_phase(self, start):
        found = fit(self.loss, Microphones(self.POSITIONS, start), free="directivity")
        np.testing.assert_allclose(found.params.directivity, self.REAL, atol=1e-4)

    def test_so_does_a_table_inside_a_dict(self):
        mics = Microphones(self.POSITIONS, jb.Tabulated([10], self.NOMINAL[None]))
        found = fit(lambda x: self.loss(x["mics"]), {"mics": mics}, free="mics.directivity")
        learned = found.params["mics"].directivity
        np.testing.assert_allclose(learned.coefficients[0], self.REAL, atol=1e-4)
        assert learned.k == 10

    @pytest.mark.parametrize("loss", [lambda c: bowl(c), lambda c: bowl(c.real)])
    def test_a_loss_of_real_patterns_keeps_them_real(self, loss):
        start = Microphones(self.POSITIONS, self.NOMINAL)
        found = fit(lambda mics: loss(mics.directivity), start, free="directivity")
        assert not np.iscomplexobj(found.params.directivity)
        np.testing.assert_allclose(found.params.directivity, 3, atol=1e-4)


def test_a_priors_powers_stay_positive_and_can_leave_zero():
    start = jb.Adaptive(np.eye(3), jb.Curve([1], [[0.5, 0, 0.5]]), jb.Curve([1], [0.5]))

    def loss(prior):
        powers = jnp.append(prior.powers.values, prior.diffuse.values)
        return jnp.sum((powers - np.array([-1, 2, 1, -1])) ** 2)

    found = fit(loss, start, free=["powers", "diffuse"], tolerance=1e-9).params
    np.testing.assert_allclose(found.powers.values, [[0, 2, 1]], atol=1e-3)
    assert found.powers.values.min() >= 0 <= found.diffuse.values[0] < 1e-3


@pytest.mark.parametrize("optimiser", [None, optax.adam(0.3)])
def test_aux_is_that_of_the_best_point(optimiser):
    found = fit(lambda x: (bowl(x), {"at": x}), np.zeros(2), optimiser=optimiser, steps=30)
    np.testing.assert_array_equal(found.aux["at"], found.params)
    assert found.loss == pytest.approx(float(bowl(found.params)), abs=1e-6)


def test_minibatches_reach_the_answer_of_all_the_data(system):
    batches = [*zip(np.split(system[0], 4), np.split(system[1], 4), strict=True)]
    found = fit(misfit, np.zeros(3, complex), batches=batches, steps=799)
    expected, residual = np.linalg.lstsq(*system)[:2]
    np.testing.assert_allclose(found.params, expected, atol=2e-3)
    assert 4 * found.history[-4:].mean() == pytest.approx(residual[0], rel=1e-3)


def test_an_iterator_of_batches_ends_the_fit_and_each_has_its_own_loss():
    def loss(x, weight, batch):
        return weight * (x - batch) ** 2

    found = fit(loss, 0.0, args=(2,), batches=iter([1.0, 5, -3]), optimiser=optax.lbfgs())
    np.testing.assert_allclose(found.history[:2], [2, 32], rtol=1e-3)
    assert len(found.history) == 3
    with pytest.raises(ValueError, match="batches is empty"):
        fit(loss, 0.0, args=(2,), batches=[])
