"""Directivities and λ, learned together from a recording of talkers in a room, with no reference.

Twelve cardioids are not as their maker says. Each model is judged by a virtual cardioid at
their centre.
"""

import jax.numpy as jnp
import numpy as np
from _speech import RATE, SAMPLES, clips, readers
from scipy.signal import fftconvolve

import jaxbeam as jb

rng, (training, held_out) = np.random.default_rng(0), readers()
facing = jb.unit_vectors(
    np.arange(12) * 137.5, np.degrees(np.arcsin(np.linspace(-11, 11, 12) / 12))
)
stated = jb.Microphones(0.04 * facing, jb.pattern("cardioid", facing))
errors = rng.normal(size=(12, 4))
real = stated.directivity + 0.4 * (errors - errors.mean(axis=0))
virtual = jb.Microphones([[0, 0, 0]], jb.pattern("cardioid", [[1, 0, 0]]))
both = jb.Microphones(
    np.vstack([stated.positions, virtual.positions]), np.vstack([real, virtual.directivity])
)
hertz = np.fft.rfftfreq(512, 1 / RATE)
k = jb.wavenumber(hertz)


def recorded(voices):
    """Spectra of three talkers at the twelve, with noise, and at a real cardioid at the centre."""
    places = 1.8 * jb.unit_vectors(rng.uniform(0, 360, 3), rng.uniform(-20, 30, 3))
    room = {"size": [6, 5, 3], "centre": rng.uniform([2, 2, 1], [4, 3, 1.5]), "t60": 0.5}
    h = jb.room_responses(both, places, RATE, **room, taps=4000)
    audio = fftconvolve(clips(rng, voices, 3)[:, None], h, axes=0).sum(axis=-1)[:SAMPLES]
    audio[:, :12] += 0.01 * audio.std() * rng.normal(size=(SAMPLES, 12))
    return jnp.split(jb.stft(audio, frame=512, hop=256), [12])


def mics_of(model):
    """A change that all patterns share would pass for the field's, so their mean stays put."""
    errors = model["errors"] - model["errors"].mean(axis=0)
    return jb.Microphones(stated.positions, stated.directivity + errors)


def loss(model, covariance, k):
    return jb.negative_log_likelihood(covariance, mics_of(model), k, model["estimator"]).mean()


spectra = jnp.concatenate([recorded(training)[0] for _ in range(8)], axis=-1)
data = jb.covariance(spectra)[8:200:4], k[8:200:4]
reg = jb.Curve(k[8:201:48], np.full(5, 1e-2))
start = {"errors": np.zeros((12, 4)), "estimator": jb.MinimumNorm(reg)}
models = {
    "As stated": start,
    "λ learned": jb.fit(loss, start, args=data, free="estimator", steps=100).params,
    "Both learned": jb.fit(loss, start, args=data, steps=100).params,
}
heard, wanted = (
    jnp.concatenate(x, axis=-1) for x in zip(*(recorded(held_out) for _ in range(4)), strict=True)
)
curves = {}
for name, model in models.items():
    w = jb.weights(mics_of(model), virtual, k, model["estimator"])
    error = jnp.mean(abs(jb.apply_weights(heard, w) - wanted)[0] ** 2, axis=1)
    curves[name] = 10 * jnp.log10(error / jnp.mean(abs(wanted[0]) ** 2, axis=1))[8:200]
    print(f"{name}: an error of {curves[name].mean():.1f} dB on held-out talkers")
figure, ((ax,),) = jb.plot.new_figure(panel=(6, 3.2))
jb.plot.curves(hertz[8:200], curves, label="Error of the virtual cardioid (dB)", ax=ax)
figure.savefig("learned_patterns.png", dpi=90)
