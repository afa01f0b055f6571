"""What runs on the host takes constants inside `jit`, and names the other way to a tracer."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbeam as jb
from tests.separation.scenes import LOOKS, MICS, RATE, in_room, voice

AUDIO, K = in_room(voice(0), voice(1)), np.array([5.0, 9])
GRID, DIRECTIONS = jb.Grid((0.5, 2), (0.5, 2), 0, step=0.5), jb.quadrature(3, 6)[0]


def moved(audio):
    return jb.Microphones(MICS.positions + audio[0, :3])


def measured():
    return jb.Measurements(
        np.exp(-1j * K[:, None, None] * (MICS.positions @ DIRECTIONS.T)), K, DIRECTIONS
    )


CALLS = {
    "locate": (lambda x: jb.locate(x, MICS, RATE).directions, "direction_map"),
    "track": (lambda x: jb.track(x, MICS, RATE).directions, "direction_map"),
    "auto_reg": (lambda x: jb.auto_reg(x, MICS, RATE), "negative_log_likelihood"),
    "learn_reg": (lambda x: jb.learn_reg(x[5000:5002], MICS, K), "negative_log_likelihood"),
    "adapt": (lambda x: jb.adapt(x, MICS, RATE), "Adaptive"),
    "calibrate": (lambda x: jb.calibrate(measured(), moved(x)).mics, "response"),
    "self_calibrate": (lambda x: jb.self_calibrate(x, MICS, RATE).gains, "negative_log_likelihood"),
    "map_sources": (lambda x: jb.map_sources(x, MICS, RATE, GRID).power, "beam_weights"),
    "check_channels": (lambda x: jb.check_channels(x, MICS, RATE).usable, "negative_log"),
    "inspect_array": (lambda x: jb.inspect_array(moved(x)).directivity_index, "directivity_index"),
    "fit": (lambda x: jb.fit(lambda a: jnp.sum((a - x) ** 2), 0.0).params, "your own loop"),
    "save_recording": (lambda x: jb.save_recording("never.wav", x, RATE), "outside jit"),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.parametrize("transform", [jax.jit, jax.grad])
def test_a_tracer_is_told_the_differentiable_way(name, transform):
    call, way = CALLS[name]
    with pytest.raises(ValueError, match=f"{name} runs on the host.*{way}"):
        transform(call)(AUDIO)


@pytest.mark.parametrize("name", ["locate", "auto_reg", "fit", "separate"])
def test_constants_inside_jit_give_what_they_give_outside(name):
    call = CALLS.get(name, [lambda x: jb.separate(x, MICS, RATE, LOOKS).audio])[0]
    inside, outside = jax.jit(lambda: call(AUDIO))(), jax.device_put(call(AUDIO))  # in JAX's dtypes
    np.testing.assert_equal(*jax.device_get([jax.tree.leaves(x) for x in (inside, outside)]))


def test_a_warning_points_at_the_caller():
    with pytest.warns(UserWarning, match="far outside") as caught:
        jb.beam_filters(jb.Microphones(MICS.positions + 9), LOOKS, RATE, taps=64)
    assert caught[0].filename.endswith(("test_host.py", "shapes.py"))
