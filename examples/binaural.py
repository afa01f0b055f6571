"""First-order Ambisonics to a pair of ears, with and without the magnitude fit."""

import matplotlib.pyplot as plt
import numpy as np

import jaxbeam as jb

rate, radius = 16000, 0.0875
ambix = jb.load_array("ambix1")
# Two points on a rigid sphere stand in for jb.load_array("hrtf.sofa").
ears = jb.Microphones([[0, radius, 0], [0, -radius, 0]], jb.RigidSphere(radius))

azimuths = np.arange(-180, 181, 3)
waves = jb.unit_vectors(azimuths)
hertz = np.fft.rfftfreq(512, 1 / rate)[3:-16]
k = jb.wavenumber(hertz)
left = {"The ear itself": np.asarray(jb.response(ears, k, waves))[:, 0]}
for name, above in [("Least squares", rate / 2), ("Magnitudes", "auto")]:
    bank = jb.render_filters(ambix, ears, rate, magnitude_above=above, taps=512)
    gains = jb.from_fft(np.fft.rfft(bank.filters[:, :, 0], axis=0)[3:-16])
    left[name] = np.einsum("fn,fnq->fq", gains, jb.response(ambix, k, waves))

figure, (colour, around) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for (name, heard), style in zip(left.items(), ["k--", "C1", "C0"], strict=True):
    power = abs(heard) ** 2
    colour.semilogx(hertz, 10 * np.log10(power.mean(axis=1)), style, label=name)
    around.plot(azimuths, 10 * np.log10(power[np.searchsorted(hertz, 3000)]), style)
colour.set(title="Left ear, mean over azimuth", xlabel="Frequency (Hz)", ylabel="Level (dB)")
colour.set_xticks([125, 250, 500, 1000, 2000, 4000], ["125", "250", "500", "1k", "2k", "4k"])
colour.legend()
around.set(title="Left ear at 3 kHz", xlabel="Azimuth (°)", xticks=range(-180, 181, 90))
around.set_ylim(-30, 10)
figure.savefig("binaural.png", dpi=100)
