"""Beams focused on every point of a map: the conventional map, and CLEAN-SC."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxbeam.core.arrays import matmul, squared_magnitude
from jaxbeam.core.floors import floored
from jaxbeam.field.microphones import Microphones, PointSources
from jaxbeam.field.near import to_point_sources
from jaxbeam.imaging.fitting import Steering
from jaxbeam.imaging.spectra import Spectra
from jaxbeam.model.hermitian import quadratic_form

_TILE = 2048  # points, whose steering vectors stay in the processor's cache
_MOST_HELD = 2**27  # steering vectors' entries, of one frequency
# CLEAN-SC's share of a peak that one step removes, its most steps, and those for the diagonal.
_LOOP_GAIN, _MOST_STEPS, _DIAGONAL_STEPS = 0.6, 100, 20
_DEPTH = 1e-3  # of the first step's power, at which it stops


def _tiled(points: np.ndarray, at: np.ndarray) -> PointSources:
    """The points as a stack of tiles, of which the last is filled up with repeats."""
    count = math.ceil(len(points) / _TILE)
    sources = PointSources(points.astype(np.float32), at=at.astype(np.float32))
    shape = count, math.ceil(len(points) / count), 3
    return jax.tree.map(lambda values: np.resize(values, shape), sources)


def _unit_source(v: Array, keep_diagonal: bool) -> Array:
    """vᴴ C v for C = v vᴴ, with or without its diagonal."""
    squares = squared_magnitude(v)
    return floored(squares.sum(axis=0) ** 2 - (0 if keep_diagonal else jnp.sum(squares**2, axis=0)))


def _trimmed(matrices: Any, keep_diagonal: bool) -> Any:
    return matrices if keep_diagonal else matrices * (1 - np.eye(matrices.shape[-1], dtype="f"))


@functools.partial(jax.jit, static_argnums=4)
def _summed(
    mics: Microphones, tiles: PointSources, k: Array, matrices: Any, keep_diagonal: bool
) -> Array:
    """Σ_f vᴴ M v / vᴴ M' v over `matrices` (M, M'); an M' of None stands for a unit source."""

    def on_tile(tile: PointSources) -> Array:
        steering = to_point_sources(mics, tile)
        of_omnis = _unit_source(steering(k[0]), keep_diagonal)  # the same at every frequency

        def add(total: Array, one: Any) -> tuple[Array, None]:
            v, (above, below) = steering(one[0]), one[1]
            if below is not None:
                scale = floored(quadratic_form(below, v))
            else:
                scale = of_omnis if mics.directivity is None else _unit_source(v, keep_diagonal)
            return total + quadratic_form(above, v) / scale, None

        return jax.lax.scan(add, jnp.zeros(len(tile), k.dtype), (k, matrices))[0]

    return jax.lax.map(on_tile, tiles).ravel()


def conventional(
    heard: Spectra, points: np.ndarray, at: np.ndarray, keep_diagonal: bool
) -> np.ndarray:
    """The power (G,) at `at` of the one source at each point that best explains the matrices.

    Without the diagonal it may be negative.
    """
    matrices = _trimmed(heard.matrices, keep_diagonal), None
    powers = _summed(heard.mics, _tiled(points, at), heard.k, matrices, keep_diagonal)
    return np.asarray(powers, float)[: len(points)]


def quotients(
    array: Steering, points: np.ndarray, at: np.ndarray, above: np.ndarray, below: np.ndarray
) -> np.ndarray:
    """Σ_f vᴴ above v / vᴴ below v at each point, for Hermitian matrices (F, N, N)."""
    matrices = above.astype(np.complex64), below.astype(np.complex64)
    values = _summed(array.mics, _tiled(points, at), array.k, matrices, True)
    return np.asarray(values, float)[: len(points)]


def clean_sc(heard: Spectra, points: np.ndarray, at: np.ndarray, keep_diagonal: bool) -> np.ndarray:
    """The powers (G,) of Sijtsma's "CLEAN based on spatial source coherence", bin by bin."""
    if len(points) * len(heard.mics) > _MOST_HELD:
        raise ValueError(
            f"CLEAN-SC with {len(heard.mics)} microphones takes at most "
            f"{_MOST_HELD // len(heard.mics):,} points, not {len(points):,}; take a longer step."
        )
    matrices = _trimmed(heard.matrices, keep_diagonal)
    found = _cleaned(heard.mics, _tiled(points, at), heard.k, matrices, keep_diagonal)
    places, powers = (np.asarray(each).ravel() for each in found)
    return np.bincount(places % len(points), powers, len(points))


@functools.partial(jax.jit, static_argnums=4)
def _cleaned(
    mics: Microphones, tiles: PointSources, k: Array, matrices: Array, keep_diagonal: bool
) -> tuple[Array, Array]:
    """The place and the power that each step takes, (F, steps)."""
    count = len(mics)

    def one_bin(k: Array, matrix: Array) -> tuple[Array, Array]:
        def on_tile(tile: PointSources) -> tuple[Array, Array, Array]:
            v = to_point_sources(mics, tile)(k)
            scale = jax.lax.rsqrt(_unit_source(v, keep_diagonal))
            # A row for each point, in real parts, whose products are the faster ones.
            rows = (jnp.concatenate([v.real, v.imag]) * jnp.sqrt(scale)).T
            return rows, scale, quadratic_form(matrix, v) * scale**2

        w, scales, dirty = (x.reshape(-1, *x.shape[2:]) for x in jax.lax.map(on_tile, tiles))

        def step(state: tuple) -> tuple:
            number, matrix, dirty, places, powers = state
            place = jnp.argmax(dirty)
            beam = jax.lax.complex(w[place, :count], w[place, count:]) * jnp.sqrt(scales[place])
            h = _coherent_part(matmul(matrix, beam) / dirty[place], beam, keep_diagonal)
            power = _LOOP_GAIN * dirty[place]
            parts = jnp.stack([jnp.r_[h.real, h.imag], jnp.r_[h.imag, -h.real]], axis=1)
            lobes = jnp.sum(matmul(w, parts) ** 2, axis=1)
            if not keep_diagonal:
                lobes -= matmul(w**2, jnp.tile(squared_magnitude(h), 2))
            return (
                number + 1,
                matrix - power * _trimmed(jnp.outer(h, h.conj()), keep_diagonal),
                dirty - power * lobes * scales,
                places.at[number].set(place.astype(places.dtype)),
                powers.at[number].set(power),
            )

        def is_unfinished(state: tuple) -> Array:
            number, _, dirty, _, powers = state
            return (number < _MOST_STEPS) & (dirty.max() > floored(_DEPTH * powers[0]))

        start = 0, matrix, dirty, jnp.zeros(_MOST_STEPS, np.int32), jnp.zeros(_MOST_STEPS, k.dtype)
        return jax.lax.while_loop(is_unfinished, step, start)[3:]

    return jax.lax.map(lambda one: one_bin(*one), (k, matrices))


def _coherent_part(heard: Array, beam: Array, keep_diagonal: bool) -> Array:
    """h such that h hᴴ, trimmed like the matrix, turns `beam` into `heard`."""
    if keep_diagonal:
        return heard

    def closer(_: int, h: Array) -> Array:
        missing = squared_magnitude(h) * beam
        return (heard + missing) * jax.lax.rsqrt(1 + jnp.vdot(beam, missing).real)

    return jax.lax.fori_loop(0, _DIAGONAL_STEPS, closer, heard)
