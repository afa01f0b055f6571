"""Six omnis move within a disc of 50 cm, so that fixed beams keep three seated talkers apart.

The gradient runs from the beams' outputs back through their weights and through the room.
"""

import jax
import jax.numpy as jnp
import numpy as np
from _speech import RATE, SAMPLES, clips, readers

import jaxbeam as jb

rng, (training, held_out) = np.random.default_rng(0), readers()
radius, distance, seats = 0.25, 1.2, np.array([-50, 0, 50])  # metres, metres and degrees
k = jb.wavenumber(np.fft.rfftfreq(512, 1 / RATE))


def scene(voices):
    """The talkers' speech and places, where the array stands, and its noise."""
    places = distance * jb.unit_vectors(seats + rng.uniform(-5, 5, 3), rng.uniform(10, 20, 3))
    centre = rng.uniform([2, 2, 0.8], [3.5, 3, 1])
    return clips(rng, voices, 3), places, centre, 0.01 * rng.normal(size=(SAMPLES, 6))


def positions_of(free):
    """(6, 3) within the disc, for any (6, 2)."""
    length = jnp.linalg.norm(free, axis=1, keepdims=True)
    return jnp.pad(radius * jnp.sin(length) * free / length, ((0, 0), (0, 1)))


@jax.jit
def rest_db(positions, dry, places, centre, noise):
    """The other talkers and the noise over each beam's own talker, as the mean of the three."""
    mics = jb.Microphones(positions)
    h = jb.room_responses(mics, places, RATE, size=[6, 5, 3], centre=centre, t60=0.3, taps=2000)
    h, sounds = (jnp.fft.rfft(x, 2 * SAMPLES, axis=0) for x in (4 * np.pi * distance * h, dry))
    images = jnp.fft.irfft(h * sounds[:, None], axis=0)[:SAMPLES]
    w = jb.lcmv_weights(jb.MinimumNorm(1e-2), mics, jb.unit_vectors(seats, 15), np.eye(3), k)

    def powers(audio):
        beams = jb.apply_weights(jb.stft(audio, frame=512, hop=256), w)
        return jnp.sum(abs(beams) ** 2, axis=(1, 2))

    heard = jax.vmap(powers, 2)(images)  # (talkers, beams)
    return 10 * jnp.log10((heard.sum(axis=0) + powers(noise)) / jnp.diag(heard) - 1).mean()


ring = jb.unit_vectors(np.arange(6) * 60 + 10)
found = jb.fit(
    lambda free, *each: rest_db(positions_of(4 * free), *each),
    0.05 * ring[:, :2],
    batches=(scene(training) for _ in range(301)),
    steps=300,
)
tests = [scene(held_out) for _ in range(20)]
figure, ((ax,),) = jb.plot.new_figure(panel=(6.6, 3.4))
arrays = {"Ring of 10 cm": 0.05 * ring, "Ring of 50 cm": radius * ring}
for name, positions in (arrays | {"Learned": positions_of(4 * found.params)}).items():
    label = f"{name}: {-np.mean([rest_db(positions, *each) for each in tests]):.1f} dB"
    print(label, "of SINR, on held-out scenes")
    ax.plot(*positions.T[:2], "o", label=label)
ax.plot(*1.4 * radius * jb.unit_vectors(seats).T[:2], "k*", label="Toward the talkers")
ax.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
figure.legend(loc="outside right center")
figure.savefig("array_for_talkers.png", dpi=90)
