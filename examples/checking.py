"""One hissing microphone spoils a beam; the health check names it, and the beam does without."""

import numpy as np

import jaxbeam as jb

rng, rate, look = np.random.default_rng(0), 16000, jb.unit_vectors([40])
mics = jb.Microphones(rng.uniform(-0.03, 0.03, (8, 3)))
hertz = np.fft.rfftfreq(rate, 1 / rate)
sound = np.fft.rfft(rng.normal(0, 0.05, rate))[:, None]
audio = np.fft.irfft(
    sound * np.exp(2j * np.pi * np.outer(hertz, mics.positions @ look[0]) / 343), axis=0
)
audio += rng.normal(0, 1e-3, audio.shape)
audio[:, 1] += rng.normal(0, 0.15, rate)

health = jb.check_channels(audio, mics, rate)
print(*health.faults, sep="\n")

errors = {}
for name, used in ("All eight channels", np.arange(8)), ("The usable ones", health.usable):
    beam = jb.apply_filters(audio[:, used], jb.beam_filters(mics[used], look, rate))
    error = abs(np.fft.rfft(beam, axis=0) - sound)[100:7500].reshape(-1, 100) ** 2
    errors[name] = 10 * np.log10(error.mean(axis=1) / np.mean(abs(sound) ** 2))
_, axes = jb.plot.new_figure(panel=(6.4, 3.2))
jb.plot.curves(hertz[150:7500:100], errors, label="The beam's error (dB)", ax=axes[0, 0])
jb.plot.save("checking.png", axes[0, 0])
