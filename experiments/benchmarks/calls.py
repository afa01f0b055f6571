"""Library calls beside their peers. All are float64 but for the filtering."""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxbeam as jb
from experiments.benchmarks import peers
from experiments.benchmarks.case import (
    ORDER_3,
    REG,
    Case,
    Peer,
    band,
    cardioids,
    grid,
    noise,
    relative_error,
)
from jaxbeam.special.sphere import even_directions


def weights(has_both_peers: bool) -> Case:
    mics, k = cardioids(32), band(513)

    def beside() -> Iterator[Peer]:
        yield Peer("aspcol", peers.aspcol_weights(mics, ORDER_3, k, REG), compares_first_calls=True)
        if has_both_peers:
            yield Peer("spherical-array-processing", peers.sap_weights(mics, 3, k, REG))

    work = "Weights: 32 cardioids to order 3, 513 frequencies"
    return Case(work, lambda: jb.weights(mics, ORDER_3, k), beside)


def collocation_matrix() -> Case:
    mics, k = jb.Microphones(cardioids(32).positions, noise(32, 9)), band(513)
    omnis = jb.Microphones(mics.positions)
    return Case(
        "The paper's C: 32 microphones, order 2, 513 frequencies",
        lambda: jb.kernel_matrix(mics, omnis, k),
        lambda: [Peer("NumPy and SciPy", peers.numpy_collocation_matrix(mics, k))],
    )


def many_microphones() -> Case:
    mics, k = cardioids(256), band(1025)

    def beside() -> Iterator[Peer]:
        gram = jb.kernel_matrix(mics, mics, k) + 4 * np.pi * REG * np.eye(len(mics))
        yield Peer(
            "Cholesky and solve alone", peers.solve(gram, jb.kernel_matrix(mics, ORDER_3, k))
        )

    work = "Weights: 256 cardioids to order 3, 1025 frequencies"
    return Case(work, lambda: jb.weights(mics, ORDER_3, k), beside)


def field(are_omnis: bool) -> Case:
    mics, points, k, signals = cardioids(64), grid(100, 100), band(128), noise(128, 64)
    mics = jb.Microphones(mics.positions) if are_omnis else mics

    def beside() -> Iterator[Peer]:
        # aspcol takes the points in pieces, and half a minute for all of them from cardioids.
        step, peer = (1, peers.aspcol_omni_field) if are_omnis else (20, peers.aspcol_field)
        yield Peer(
            "aspcol's Numba kernel" if are_omnis else "aspcol",
            peer(signals, mics, points.positions[::step], k, REG),
            lambda ours, theirs: relative_error(ours[:, ::step], theirs),
            share=1 / step,
        )

    work = f"Field: 100 × 100 points, 64 {'omnis' if are_omnis else 'cardioids'}, 128 frequencies"
    return Case(work, lambda: jb.estimate(signals, mics, points, k), beside)


def filtering() -> Case:
    rng = np.random.default_rng(0)
    audio = rng.standard_normal((20 * 48000, 32), np.float32)
    bank = jb.FilterBank(rng.standard_normal((1024, 32, 16), np.float32), 48000)
    return Case(
        "Filtering: 32 channels to 16, 1024 taps, 20 s at 48 kHz",
        lambda: jb.apply_filters(audio, bank),
        lambda: [Peer("SciPy overlap-save", peers.fastest_overlap_save(audio, bank.filters))],
    )


def direction_map() -> Case:
    """Both sides start from the same STFT, two seconds at 16 kHz, and whiten it."""
    mics, bins, stft = (
        jb.Microphones(cardioids(16).positions),
        np.arange(16, 128),
        noise(16, 257, 124),
    )
    directions, k = even_directions(2000), band(257)[bins]

    def ours() -> np.ndarray:
        s = jb.from_fft(np.sign(stft[:, bins])).swapaxes(0, 1)
        power = jb.direction_map(s @ s.conj().mT / s.shape[-1], mics, k, directions)
        # SRP divides by the number of pairs, where `direction_map` divides by N.
        return np.mean(np.asarray(power), axis=0) * 2 / (len(mics) - 1)

    return Case(
        "Direction map: 16 omnis, 2000 directions, 112 frequencies",
        ours,
        lambda: [
            Peer(
                "pyroomacoustics' SRP", peers.srp_map(stft, mics.positions, directions, 16000, bins)
            )
        ],
    )


def _weights_loss(mics: jb.Microphones, signals: Any, k: Any) -> Any:
    error = jnp.sum(jb.weights(mics, ORDER_3, k).conj() * signals[..., None], 1) - signals[:, :16]
    return jnp.mean(error.real**2 + error.imag**2)


def _likelihood_loss(mics: jb.Microphones, signals: Any, k: Any) -> Any:
    return jb.negative_log_likelihood(signals, mics, k).mean()


def gradient(name: str, loss: Callable[..., Any]) -> Case:
    """In positions and patterns. The error is that of one slope, against central differences."""
    mics, data = cardioids(32), jax.device_put((noise(513, 32), band(513)))
    value, both, step = jax.jit(loss), jax.jit(jax.value_and_grad(loss)), 1e-6

    def error(ours: Any, _: Any) -> float:
        up, down = (jax.tree.map(lambda x, s=s: x * (1 + s), mics) for s in (step, -step))
        slope = sum(jax.tree.leaves(jax.tree.map(jnp.vdot, ours[1], mics)))
        return relative_error(slope, (value(up, *data) - value(down, *data)) / (2 * step))

    return Case(
        f"Value and gradient: {name}, 32 cardioids, 513 frequencies",
        lambda: both(mics, *data),
        lambda: [Peer("its value alone", lambda: value(mics, *data), error)],
    )


CASES: dict[str, Callable[[], Case]] = {
    "weights": functools.partial(weights, True),
    "weights-beside-aspcol": functools.partial(weights, False),
    "collocation-matrix": collocation_matrix,
    "many-microphones": many_microphones,
    "field": functools.partial(field, False),
    "field-of-omnis": functools.partial(field, True),
    "filtering": filtering,
    "direction-map": direction_map,
    "gradient": functools.partial(gradient, "error of the output", _weights_loss),
    "gradient-of-likelihood": functools.partial(gradient, "likelihood", _likelihood_loss),
}
