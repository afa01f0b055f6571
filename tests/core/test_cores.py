import jax
import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.core import compiling, cores

MICS = jb.Microphones(np.random.default_rng(0).uniform(-0.1, 0.1, (4, 3)))
POINTS, K = jb.Microphones(np.zeros((2, 3))), np.linspace(0, 90, 7)


@pytest.fixture
def three_cores(monkeypatch):
    monkeypatch.setattr(cores, "core_count", lambda: 3)
    monkeypatch.setattr(cores, "_LEAST_WORK", 1)


@pytest.mark.parametrize("is_x64", [True, False])
def test_bands_of_unequal_length_join_to_the_whole(is_x64, three_cores, rng):
    regs, signals = np.geomspace(1e-2, 1, 7), rng.normal(size=(7, 4, 2)) @ [1, 1j]
    every = np.r_[MICS.positions, POINTS.positions]
    sincs = np.sinc(K[:, None, None] * np.linalg.norm(every[:4, None] - every, axis=-1) / np.pi)
    expected = np.linalg.solve(sincs[..., :4] + regs[:, None, None] * np.eye(4), sincs[..., 4:])
    with jax.enable_x64(is_x64):
        w = jb.weights(MICS, POINTS, K, jb.MinimumNorm(regs))
        heard = jb.estimate(signals, MICS, POINTS, K, jb.MinimumNorm(regs))
    assert isinstance(w, jax.Array) and w.dtype == heard.dtype == ("D" if is_x64 else "F")
    tolerance = 1e-12 if is_x64 else 1e-4
    np.testing.assert_allclose(w, expected, atol=tolerance)
    np.testing.assert_allclose(heard, np.einsum("fnb,fn->fb", expected, signals), atol=tolerance)


def test_a_reg_of_the_wrong_length_is_still_refused(three_cores):
    with pytest.raises(ValueError, match=r"reg has shape \(8,\) but k has \(7,\)"):
        jb.weights(MICS, POINTS, K, jb.MinimumNorm(np.ones(8)))


def test_constants_inside_a_callers_jit_stay_in_its_program(three_cores):
    scaled = jax.jit(lambda gain: gain * jb.weights(MICS, POINTS, K))(2.0)
    np.testing.assert_allclose(scaled, 2 * jb.weights(MICS, POINTS, K), atol=1e-12)


def test_an_option_that_xla_lacks_is_dropped(monkeypatch):
    monkeypatch.setattr(compiling, "_CPU_OPTIONS", {"xla_cpu_no_longer_there": False})
    assert compiling.compiled(1)(lambda x, n: x**n)(3.0, 2) == 9
