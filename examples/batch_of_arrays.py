"""Weights for a batch of arrays over a frequency grid: 64 random layouts, in one compiled call."""

import jax
import numpy as np

import jaxbeam as jb

layouts = np.random.default_rng(0).uniform(-0.1, 0.1, (64, 12, 3))
hertz, look = np.geomspace(100, 8000, 40), jb.unit_vectors([0])
k = jb.wavenumber(hertz)


@jax.jit
@jax.vmap
def judge(positions):
    mics = jb.Microphones(positions)
    w = jb.beam_weights(mics, look, k)
    return jb.directivity_index(w, mics, k, look)[:, 0], jb.white_noise_gain(w, mics, k, look)[:, 0]


index, gain = judge(layouts)  # each (arrays, frequencies)
best = index.mean(axis=1).argmax()

figure, axes = jb.plot.new_figure(1, 2, panel=(4.4, 3.2))
labels = "Directivity index (dB)", "White-noise gain (dB)"
for ax, values, label in zip(axes[0], (index, gain), labels, strict=True):
    curves = {"All layouts": values.T, "The sharpest layout": values[best]}
    jb.plot.curves(hertz, curves, label=label, ax=ax)
figure.savefig("batch_of_arrays.png", dpi=90)
