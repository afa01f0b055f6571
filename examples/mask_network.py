"""A small mask network, trained from waveform to waveform through WPE and WPD, or through Souden's.

A talker sits in front of four omnis, and another anywhere else. The network never sees a true mask.
"""

import jax
import jax.numpy as jnp
import numpy as np
from _speech import RATE, SAMPLES, clips, readers
from scipy.signal import fftconvolve

import jaxbeam as jb

rng, (training, held_out) = np.random.default_rng(0), readers()
mics = jb.Microphones(0.04 * jb.unit_vectors([0, 90, 180, 270]))
k = jb.wavenumber(np.fft.rfftfreq(256, 1 / RATE))
beams = jb.beam_weights(mics, jb.unit_vectors([0, 90, 180, 270]), k)


def scene(voices):
    """The array's audio, and the first 32 ms of the front talker's sound at one microphone."""
    places = 1.5 * jb.unit_vectors([rng.uniform(-10, 10), rng.uniform(50, 310)], 10)
    room = {"size": [6, 5, 3], "centre": rng.uniform([2, 2, 1], [4, 3, 1.5]), "taps": 4000}
    h = np.asarray(jb.room_responses(mics, places, RATE, **room, t60=rng.uniform(0.3, 0.6)))
    dry = clips(rng, voices, 2)
    audio = fftconvolve(dry[:, None], h, axes=0).sum(axis=-1)[:SAMPLES]
    early = fftconvolve(dry[:, 0], h[: 35 + 256, 0, 0])[:SAMPLES]  # 1.5 m take 35 samples
    return audio + 0.03 * audio.std() * rng.normal(size=audio.shape), early


def mask_of(network, spectra):
    """(F, T), from the power and from each fixed beam's share of it, at a point and beside it."""
    power = jnp.mean(abs(spectra) ** 2, axis=0)
    shares = jnp.log(abs(jb.apply_weights(spectra, beams)) ** 2 / power + 0.01) / 2
    x = jnp.stack(
        [*shares, jnp.log(power / power.mean(1, keepdims=True)) / 4, k[:, None] / 40 + 0 * power]
    )
    for kernel, bias in network:
        logits = jax.lax.conv(x[None], kernel, (1, 1), "SAME")[0] + bias
        x = jax.nn.relu(logits)
    return jax.nn.sigmoid(logits[0])


def souden(spectra, mask):
    signal, noise = jb.covariance(spectra, jnp.stack([mask, 1 - mask]))
    return jb.apply_weights(spectra, jb.souden_weights(signal, noise))


def wpe_and_wpd(spectra, mask):
    dry = jb.wpe(spectra, taps=8, delay=3, steps=1)
    signal, noise = jb.covariance(dry, jnp.stack([mask, 1 - mask]))
    powers = mask * jnp.mean(abs(dry) ** 2, axis=0)
    return jb.wpd(spectra, jb.rtf(signal, noise), powers, taps=8, delay=3)


def si_sdr(found, wanted):
    shared = jnp.vdot(found, wanted) ** 2 / jnp.sum(wanted**2)
    return 10 * jnp.log10(shared / (jnp.sum(found**2) - shared))


def loss_through(beamformer):
    def loss(network, audio, early):
        spectra = jb.stft(audio, frame=256, hop=64)
        found = jb.istft(beamformer(spectra, mask_of(network, spectra)), len(audio), hop=64)
        return si_sdr(audio[:, 0], early) - si_sdr(found[:, 0], early)

    return jax.jit(loss)


start = [
    (rng.normal(size=(m, n, 3, 3)) / n / 3, np.zeros((m, 1, 1)))
    for n, m in [(6, 8), (8, 8), (8, 1)]
]
figure, ((ax,),) = jb.plot.new_figure(panel=(6, 3.2))
tests = [scene(held_out) for _ in range(20)]
for name, beamformer in {"Souden's MVDR": souden, "WPE and WPD": wpe_and_wpd}.items():
    loss, rng = loss_through(beamformer), np.random.default_rng(1)  # the same scenes for both
    found = jb.fit(loss, start, batches=(scene(training) for _ in range(601)), steps=600)
    before, after = (-np.mean([loss(x, *each) for each in tests]) for x in (start, found.params))
    print(
        f"{name}: held-out scenes gain {before:.1f} dB at the start, and {after:.1f} once trained"
    )
    ax.plot(np.convolve(-found.history, np.ones(50) / 50, "valid"), label=name)
ax.set(xlabel="Training step", ylabel="Gain in SI-SDR (dB)")
ax.legend()
figure.savefig("mask_network.png", dpi=90)
