"""A directional microphone is a derivative: autodiff and the kernel's closed form agree."""

import jax.numpy as jnp
import numpy as np

import jaxbeam as jb

k = jb.wavenumber(2000.0)
line = np.linspace(-0.3, 0.3, 40)
points = np.stack(np.meshgrid(line, line, [0.0]), axis=-1).reshape(-1, 3)
shape = jb.axisymmetric("max-re:2", jb.unit_vectors([30]))
mics = jb.Microphones(points, np.tile(shape, (len(points), 1)))

# The kernel between omnis is 4π sin(kr) / kr. `receive` differentiates it by each pattern.
by_autodiff = jb.receive(
    lambda r, k: 4 * jnp.pi * jnp.sinc(k * jnp.linalg.norm(r) / jnp.pi), mics, k
)
closed_form = jb.kernel_matrix(mics, jb.Microphones([[0, 0, 0]]), k)[:, 0]
error = abs(by_autodiff - closed_form).max() / abs(closed_form).max()
print(f"The two differ by {error:.1e} of the largest value, in float32.")
assert error < 1e-3

figure, axes = jb.plot.new_figure(1, 2, panel=(4.2, 3.3))
jb.plot.field(closed_form, points, label="Hobson's formula", ax=axes[0, 0])
jb.plot.field(by_autodiff, points, label="Autodiff", ax=axes[0, 1])
jb.plot.save("closed_forms.png", figure)
