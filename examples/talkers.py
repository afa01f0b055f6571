"""Two voices in a reverberant room, separated with a ring of six microphones."""

import matplotlib.pyplot as plt
import numpy as np
from scipy import signal

import jaxbeam as jb

rate, rng = 8000, np.random.default_rng(0)
time = np.arange(6 * rate) / rate
mics = jb.Microphones(0.05 * jb.unit_vectors(np.arange(0, 360, 60)))
looks = jb.unit_vectors(np.array([40, 170]))

shoebox = {"size": [6, 5, 3], "centre": [3, 2, 1.2], "t60": 0.6}
room = jb.room_responses(mics, 1.5 * looks, rate, **shoebox, taps=4800)
audio = 1e-4 * rng.normal(size=(len(time), len(mics)))
for responses, pitch, pace in zip(room.T, (130, 220), (2.3, 1.7), strict=True):
    # Syllables of a sawtooth whose pitch wanders.
    hertz = pitch * (1 + 0.2 * np.sin(2 * np.pi * 3.1 * time + pitch) + 0.1 * np.sin(2 * time))
    buzz = sum(np.sin(2 * np.pi * n * np.cumsum(hertz) / rate) / n for n in range(1, 14))
    voice = 2 * buzz * np.maximum(np.sin(2 * np.pi * pace * time), 0)
    audio += signal.oaconvolve(voice[:, None], responses.T, axes=0)[: len(time)]

talkers = jb.separate(audio, mics, rate, looks)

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
