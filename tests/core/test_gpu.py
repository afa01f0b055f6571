"""What can be shown about a GPU without one."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbeam as jb

POSITIONS = np.random.default_rng(0).normal(size=(40, 3)).astype(np.float32)
POSITIONS *= 0.05 / np.linalg.norm(POSITIONS, axis=1, keepdims=True)
K = np.linspace(0, 60, 129, dtype=np.float32)
ARRAYS = {
    "cardioids": lambda: jb.Microphones(POSITIONS, jb.pattern("cardioid", POSITIONS)),
    "table": lambda: jb.Microphones(POSITIONS, jb.Tabulated(K[:2], np.ones((2, 40, 4), "f"))),
    "sphere": lambda: jb.Microphones(POSITIONS, jb.RigidSphere(np.float32(0.05), order=16)),
}


@pytest.mark.parametrize(
    ("array", "kind"),
    [*((name, jb.MinimumNorm) for name in ARRAYS), ("cardioids", jb.Collocation)],
)
def test_weights_and_their_gradients_lower_for_cuda_in_float32(array, kind):
    def power(mics, target, k, estimator):
        w = jb.weights(mics, target, k, estimator)
        return jnp.sum(w.real**2 + w.imag**2)

    target = jb.Microphones(POSITIONS[:4] / 2, np.eye(4, dtype=np.float32))
    leaves, structure = jax.tree.flatten((ARRAYS[array](), target, K, kind(1e-2)))
    both = jax.value_and_grad(lambda leaves: power(*structure.unflatten(leaves)))
    with jax.enable_x64(False):
        program = jax.export.export(jax.jit(both), platforms=["cuda"])(leaves).mlir_module()

    calls = set(re.findall(r"custom_call @(\w+)", program))
    assert all(name.startswith(("cu", "Sharding")) for name in calls), calls
    products = [line for line in program.splitlines() if "stablehlo.dot_general" in line]
    assert products
    assert all("HIGHEST, HIGHEST" in line for line in products)
    assert "f64" not in program
