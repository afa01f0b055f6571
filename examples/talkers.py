"""Two voices in a reverberant room, separated with a ring of six microphones."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import jaxbeam as jb

rate, rng = 8000, np.random.default_rng(0)
time = np.arange(6 * rate) / rate
positions = 0.05 * jb.unit_vectors(np.arange(0, 360, 60))
looks = jb.unit_vectors(np.array([40, 170]))

audio = 1e-4 * rng.normal(size=(len(time), len(positions)))
for look, pitch, pace in zip(looks, (130, 220), (2.3, 1.7), strict=True):
    # Syllables of a sawtooth whose pitch wanders.
    hertz = pitch * (1 + 0.2 * np.sin(2 * np.pi * 3.1 * time + pitch) + 0.1 * np.sin(2 * time))
    buzz = sum(np.sin(2 * np.pi * n * np.cumsum(hertz) / rate) / n for n in range(1, 14))
    voice = 0.1 * buzz * np.maximum(np.sin(2 * np.pi * pace * time), 0)
    # The direct sound, then echoes from all around that fall by 60 dB in 0.6 s.
    delays = 0.002 + np.r_[0, rng.uniform(0.005, 0.5, 2000)]
    gains = np.r_[1, 0.1 * rng.normal(size=2000) * 1000 ** (-delays[1:] / 0.6)]
    elevations = np.degrees(np.arcsin(rng.uniform(-1, 1, 2000)))
    origins = np.vstack([look, jb.unit_vectors(rng.uniform(0, 360, 2000), elevations)])
    for channel, position in enumerate(positions):
        steps = np.rint(16 * rate * (delays - origins @ position / 343)).astype(int)
        response = 16 * signal.resample_poly(np.bincount(steps, gains), 1, 16)
        audio[:, channel] += signal.oaconvolve(voice, response)[: len(time)]

talkers = jb.separate(audio, jb.Microphones(positions), rate, looks)

figure, panels = plt.subplots(1, 3, figsize=(8, 2.5), sharey=True, layout="constrained")
sounds = {"One microphone": audio[:, 0], "Talker at 40°": talkers.audio[:, 0]}
sounds["Talker at 170°"] = talkers.audio[:, 1]
for ax, (title, sound) in zip(panels, sounds.items(), strict=True):
    style = {"vmin": -85, "vmax": -37, "cmap": plt.get_cmap("magma", 8), "interpolation": "nearest"}
    image = ax.specgram(sound, NFFT=384, Fs=rate, noverlap=320, **style)[-1]
    ax.set(title=title, xlabel="Time (s)", xlim=(1, 3), ylim=(0, 2000))
panels[0].set_ylabel("Frequency (Hz)")
figure.colorbar(image, ax=panels, label="Level (dB/Hz)")
figure.savefig("talkers.png", dpi=90)
