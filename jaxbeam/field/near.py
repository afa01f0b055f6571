"""What microphones hear of point sources: the kernel's third kind of target.

A pattern's polynomial, applied to the Green's function G by Hobson's formula, gives
G(ρ) Σ c_νμ Y_νμ(u) i^ν H_ν(kρ) / H_0(kρ), with ρ and u the distance and direction to the source.
"""

import jax.numpy as jnp
from jax import Array

from jaxbeam.field.directivity import AtWavenumber
from jaxbeam.field.microphones import Microphones, PointSources, directivity_of
from jaxbeam.special.hankel import envelope
from jaxbeam.special.trigonometry import phasor


def to_point_sources(mics: Microphones, sources: PointSources) -> AtWavenumber:
    """k -> each microphone's response to each source, over that of the source's omni: (N, B)."""
    directivity, dim = directivity_of(mics), mics.dim
    centres = directivity.centres(mics.positions)[:, None]
    offsets, own = sources.positions - centres, sources.positions - sources.at
    distances, reference = _length(offsets), _length(own)
    # The difference of two long ways, without their rounding errors.
    further = _dot(sources.at - centres, offsets + own) / (distances + reference)
    spreading = (reference / distances) ** (dim - 2)

    def pressure(k: Array) -> Array:
        wave = spreading * phasor(k * further)
        if dim == 3:
            return wave
        return wave * envelope(dim, k * distances) / envelope(dim, k * reference)

    if mics.directivity is None:
        return pressure
    gains = directivity.near(mics.positions, offsets / distances[..., None], distances)
    return lambda k: gains(k) * pressure(k)


def _dot(a: Array, b: Array) -> Array:
    # Axis by axis, so that XLA vectorises over the pairs.
    return jnp.asarray(sum(a[..., axis] * b[..., axis] for axis in range(a.shape[-1])))


def _length(vectors: Array) -> Array:
    return jnp.sqrt(_dot(vectors, vectors))
