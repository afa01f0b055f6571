import jax
import numpy as np
import pytest

import jaxbeam as jb
from jaxbeam.localisation.steady import fitted
from jaxbeam.special.sphere import even_directions


def cardioids(rng, count=5):
    positions, facing = rng.uniform(-0.1, 0.1, (count, 3)), even_directions(count)

    def by_hand(k, directions):
        return (1 + facing @ directions.T) / 2 * np.exp(-1j * k * positions @ directions.T)

    return jb.Microphones(positions, jb.pattern("cardioid", facing)), by_hand


def test_the_map_is_the_power_of_a_matched_beam(rng):
    (mics, by_hand), directions, k = cardioids(rng), even_directions(40), np.array([5.0, 30])
    s = rng.normal(size=(2, 5, 9)) + 1j * rng.normal(size=(2, 5, 9))
    v = np.array([by_hand(each, directions) for each in k])
    expected = np.mean(abs(v.conj().mT @ s) ** 2, axis=-1) / np.sum(abs(v) ** 2, axis=1)
    covariance = s @ s.conj().mT / 9
    np.testing.assert_allclose(jb.direction_map(covariance, mics, k, directions), expected)
    one = jax.jit(jb.direction_map)(covariance[1], mics, k[1], directions)
    np.testing.assert_allclose(one, expected[1])
    with pytest.raises(ValueError, match="one matrix per wavenumber"):
        jb.direction_map(covariance[0], mics, k, directions)


def test_powers_leave_out_diffuse_sound_and_noise(rng):
    _, by_hand = cardioids(rng, 12)
    v, around = by_hand(30, even_directions(3)), by_hand(30, even_directions(200))
    covariance = (v * [2, 0, 0.5]) @ v.conj().T + around @ around.conj().T / 200 + np.eye(12) / 4
    found = fitted(covariance[None], around[None] @ around.conj().T / 200, v[None]).powers[:, 2:]
    np.testing.assert_allclose(found, [[2, 0, 0.5]], atol=0.03)
