"""Design by gradient: twelve omnis move within a square, to hear the field in it best."""

import jax.numpy as jnp
import numpy as np

import jaxbeam as jb

half, noise, band = 0.2, 1e-3, jb.wavenumber([400, 600, 800])
line = np.linspace(-half, half, 7)
region = jb.Microphones(np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2))


def error_db(angles, k):
    mics = jb.Microphones(half * jnp.sin(angles))  # the sine keeps them in the square
    w = jb.weights(mics, region, k, jb.MinimumNorm(noise))
    return 10 * jnp.log10(jb.expected_error(w, mics, region, k, noise=noise).mean(axis=-1))


start = np.random.default_rng(0).uniform(-1, 1, (12, 2))
end = jb.fit(lambda angles: error_db(angles, band).mean(), start, steps=60).params

hertz = np.geomspace(200, 2000, 30)
figure, ((left, right),) = jb.plot.new_figure(1, 2, panel=(4.2, 3.4))
paths = half * np.sin(np.stack([start, end])).T
left.plot(*paths.swapaxes(1, 2), color="0.8")
left.plot(*paths[..., 0], "C0o", *paths[..., 1], "C1o")
left.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")
errors = {
    "Random": error_db(start, jb.wavenumber(hertz)),
    "Moved": error_db(end, jb.wavenumber(hertz)),
}
jb.plot.curves(hertz, errors, label="Expected error (dB)", ax=right).axvspan(
    400, 800, color="0.93", zorder=0
)
figure.savefig("placement.png", dpi=90)
