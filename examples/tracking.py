"""Two sources that cross, and a clap, followed by a first-order Ambisonic microphone."""

import numpy as np

import jaxbeam as jb

rate, rng = 16000, np.random.default_rng(0)
time = np.arange(10 * rate) / rate


def heard(envelope: np.ndarray, azimuth: np.ndarray, elevation: float) -> np.ndarray:
    """Noise under `envelope`, in AmbiX: W, Y, Z, X."""
    x, y, z = jb.unit_vectors(azimuth, elevation).T
    return (envelope * rng.normal(size=len(time)) * np.array([x**0, y, z, x])).T


def syllables(start: float, stop: float, per_second: float) -> np.ndarray:
    bursts = np.maximum(np.sin(2 * np.pi * per_second * time), 0) ** 2
    return 0.1 * bursts * (time > start) * (time < stop)


audio = heard(syllables(0.5, 9.5, 3.1), 310 + 22 * time, 10)
audio += heard(0.5 * (syllables(2, 4, 2.3) + syllables(5, 9, 2.3)), 170 - 12 * time, 0)
audio += heard(np.exp(-200 * abs(time - 6)) * (time > 6), 250 + 0 * time, 40)
audio += 1e-3 * rng.normal(size=audio.shape)

found = jb.track(audio, jb.load_array("ambix1"), rate)
jb.plot.save("tracking.png", jb.plot.tracks(found))
