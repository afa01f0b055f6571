"""Beams of 16 microphones: the sharpest, a named design, and one that has heard an interferer."""

import numpy as np

import jaxbeam as jb

rng, rate = np.random.default_rng(0), 16000
mics = jb.Microphones(rng.uniform(-0.08, 0.08, (16, 3)))
look, other = jb.unit_vectors([30]), jb.unit_vectors([120])

# One second of noise from both directions, by plain delays.
leads = np.fft.rfftfreq(rate, 1 / rate)[:, None, None] * (mics.positions @ np.r_[look, other].T)
sounds = np.fft.rfft(rng.normal(size=(rate, 1, 2)), axis=0)
audio = np.fft.irfft(np.sum(sounds * np.exp(2j * np.pi * leads / 343), axis=2), axis=0)

k = jb.wavenumber([500, 1500, 4000])
beams = {
    "--look 30": jb.beam_weights(mics, look, k),
    "--pattern cardioid:2": jb.beam_weights(mics, look, k, pattern="cardioid:2"),
    "--adaptive, another source at 120°": jb.beam_weights(
        mics, look, k, jb.adapt(audio, mics, rate)
    ),
}
figure, axes = jb.plot.new_figure(1, 3, panel=(3.3, 3.5))
for place, (title, w) in zip(axes[0], beams.items(), strict=True):
    ax = jb.plot.beam_pattern(w, mics, k, ax=place)
    ax.set(title=title, xlabel="")
    ax.get_legend().remove()
figure.legend(ax.lines, ["500 Hz", "1.5 kHz", "4 kHz"], loc="outside lower center", ncols=3)
figure.savefig("beams.png", dpi=80, bbox_inches="tight")
