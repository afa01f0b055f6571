"""Three noises before a flat array, two of them within one beam: as a beam and the fit see them."""

import numpy as np

import jaxbeam as jb

rng, rate = np.random.default_rng(0), 8000
turns = np.arange(32)
mics = jb.Microphones(0.4 * np.sqrt((turns[:, None] + 0.5) / 32) * jb.unit_vectors(137.5 * turns))
sources = jb.PointSources([[0.11, 0.08, 0.5], [0.06, 0.12, 0.5], [-0.15, -0.1, 0.5]])

k = jb.wavenumber(np.fft.rfftfreq(rate, 1 / rate))
paths = jb.to_fft(np.asarray(jb.kernel_matrix(mics, sources, k)))
sounds = np.fft.rfft(rng.normal(size=(rate, 3)) * [1, 0.7, 0.2], axis=0)
audio = np.fft.irfft(np.einsum("fnj,fj->fn", paths, sounds), axis=0)
audio += 0.2 * rng.normal(size=audio.shape)

grid = jb.Grid(x=(-0.3, 0.3), y=(-0.3, 0.3), z=0.5, step=0.01)
figure, axes = jb.plot.new_figure(2, 1, panel=(6.6, 3.6))
for ax, method in zip(axes[:, 0], ["conventional", "fit"], strict=True):
    found = jb.map_sources(audio, mics, rate, grid, band=(1780, 2240), method=method)
    jb.plot.power_map(found, ax=ax)
figure.savefig("mapping.png", dpi=80, bbox_inches="tight")
