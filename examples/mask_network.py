"""A small neural mask estimator and the beamformer, trained together in one optax loop.

The network sees what share of each frame the fixed beam keeps, and masks the frames that hold
only the interferer. MVDR then nulls their covariance. The loss is the error of the beam's output,
so the network never sees a true mask.
"""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxbeam as jb

rng, frames = np.random.default_rng(0), 80
mics = jb.Microphones(0.04 * jb.unit_vectors([0, 90, 180, 270]))
k, look = jb.wavenumber(np.linspace(500, 4000, 8)), jb.unit_vectors([0])
fixed = jb.beam_weights(mics, look, k)


def scene():
    """Spectra (F, N, T) of a talker near the look and another elsewhere, and the first alone."""

    def gaussian(*shape):
        return rng.normal(size=(*shape, 2)) @ [1, 1j]

    talkers = gaussian(len(k), 2, frames) * (rng.random((len(k), 2, frames)) < 0.5)
    waves = jb.response(mics, k, jb.unit_vectors([rng.uniform(-5, 5), rng.uniform(50, 310)]))
    return np.asarray(waves) @ talkers + 0.01 * gaussian(len(k), 4, frames), talkers[:, :1]


def error_db(w, spectra, wanted):
    return 10 * jnp.log10(
        jnp.mean(abs(w.conj().mT @ spectra - wanted) ** 2) / jnp.mean(abs(wanted) ** 2)
    )


def loss(network, spectra, wanted):
    kept = abs(fixed.conj().mT @ spectra)[:, 0] ** 2 / jnp.mean(abs(spectra) ** 2, axis=1)
    features = jnp.stack(
        jnp.broadcast_arrays(kept, jnp.log(kept), k[:, None] / k[-1], 1.0), axis=-1
    )
    mask = jax.nn.softmax(jnp.tanh(features @ network["hidden"]) @ network["out"])
    covariance = (mask[:, None] * spectra) @ spectra.conj().mT
    return error_db(jb.mvdr_weights(covariance, mics, look, k), spectra, wanted)


@jax.jit
def step(network, state, spectra, wanted):
    value, gradient = jax.value_and_grad(loss)(network, spectra, wanted)
    updates, state = optimiser.update(gradient, state)
    return optax.apply_updates(network, updates), state, value


optimiser = optax.adam(3e-2)
network = {"hidden": jnp.asarray(rng.normal(size=(4, 16))), "out": jnp.zeros(16)}
state, held_out, history = optimiser.init(network), [scene() for _ in range(20)], []
for number in range(300):
    if number % 10 == 0:
        history.append(np.mean([step(network, state, *each)[2] for each in held_out]))
    network, state, _ = step(network, state, *scene())

figure, ((ax,),) = jb.plot.new_figure(panel=(6, 3.2))
ax.plot(range(0, 300, 10), history, label="MVDR from the network's mask")
ax.axhline(np.mean([error_db(fixed, *each) for each in held_out]), color="C1", label="Fixed beam")
ax.set(xlabel="Training step", ylabel="Error on held-out scenes (dB)")
ax.legend()
figure.savefig("mask_network.png", dpi=90)
