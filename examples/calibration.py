"""Directivities learned from data: a tetrahedron whose capsules differ from its file."""

import numpy as np

import jaxbeam as jb

rng, nominal = np.random.default_rng(0), jb.load_array("tetra")
faults = rng.normal(0, 0.15, (4, 9))  # in the harmonics up to degree 2
real = jb.Microphones(nominal.positions, np.pad(nominal.directivity, ((0, 0), (0, 5))) + faults)

k, directions = jb.wavenumber([500, 1000, 2000]), rng.normal(size=(40, 3))
responses = jb.response(real, k, directions) + rng.normal(0, 0.01, (3, 4, 40))
found = jb.calibrate(jb.Measurements(responses, k, directions), nominal)
print(f"Held-out error: {found.before.mean():.1f} dB before, {found.after.mean():.1f} dB after")

azimuths = np.arange(0, 361, 3)
figure, axes = jb.plot.new_figure(1, 4, panel=(2.4, 2.6))
curves = {"Nominal": (nominal, "C7--"), "Real": (real, "C0o"), "Learned": (found.mics, "C1")}
for name, (mics, style) in curves.items():
    levels = abs(jb.response(mics, k[1], jb.unit_vectors(azimuths)))
    for number, ax in enumerate(axes[0]):
        ax.plot(azimuths, levels[number], style, markevery=5, markersize=4, label=name)
        ax.set(
            title=f"Capsule {number + 1}", xlabel="Azimuth (°)", xticks=[0, 180, 360], ylim=(0, 1.2)
        )
axes[0, 0].set_ylabel("Gain at 1 kHz")
axes[0, 0].legend(fontsize="small")
figure.savefig("calibration.png", dpi=90)
