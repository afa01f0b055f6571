"""Design and fit with frequencies sharded, and compare with one device. Run by test_devices.py.

Arguments: the mesh's axis type; then, for one of two processes, the coordinator's port and its id.
"""

import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import psutil
from jax.sharding import AxisType, NamedSharding, PartitionSpec
from jaxlib import _jax

import jaxbeam as jb

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
if len(sys.argv) > 2:
    # JAX has no option for where the collectives listen, which is the host's public address.
    confined = functools.partial(_jax.make_gloo_tcp_collectives, hostname="127.0.0.1")
    _jax.make_gloo_tcp_collectives = confined
    address = f"127.0.0.1:{sys.argv[2]}"
    jax.distributed.initialize(address, 2, int(sys.argv[3]), coordinator_bind_address=address)

mesh = jax.make_mesh((jax.device_count(),), ("f",), axis_types=(AxisType[sys.argv[1]],))


def sharded(values):
    sharding = NamedSharding(mesh, PartitionSpec("f"))
    return jax.make_array_from_callback(values.shape, sharding, values.__getitem__)


rng = np.random.default_rng(0)
mics = jb.Microphones(rng.uniform(-0.1, 0.1, (48, 3)))
target = jb.Microphones(rng.uniform(-0.1, 0.1, (2, 3)), np.eye(2, 4))
k = np.linspace(0, 60, 256)

whole, parts = np.asarray(jb.weights(mics, target, k)), jb.weights(mics, target, sharded(k))
for shard in parts.addressable_shards:
    assert len(shard.data) == len(k) // jax.device_count()
    np.testing.assert_allclose(shard.data, whole[shard.index], atol=1e-11)
program = jax.jit(jb.weights).lower(mics, target, sharded(k)).compile().as_text()
assert not any(f" {name}(" in program for name in ("all-gather", "all-reduce", "all-to-all"))


def loss(log_reg, k, wanted):
    error = jb.weights(mics, target, k, jb.MinimumNorm(jnp.exp(log_reg))) - wanted
    return jnp.mean(error.real**2 + error.imag**2)


options = {"optimiser": optax.adam(0.3), "steps": 5}
one = jb.fit(loss, -2.0, args=(k, whole), **options)
many = jb.fit(loss, -2.0, args=(sharded(k), sharded(whole)), **options)
assert one.history[-1] < 0.7 * one.history[0]
np.testing.assert_allclose(many.history, one.history, rtol=1e-9)

addresses = {connection.laddr.ip for connection in psutil.Process().net_connections()}
assert all(address.endswith("127.0.0.1") for address in addresses), addresses
print(f"equal on {jax.device_count()} devices")
