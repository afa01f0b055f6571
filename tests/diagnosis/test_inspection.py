import numpy as np
import pytest
from scipy import optimize

import jaxbeam as jb
from jaxbeam.diagnosis.array_metrics import ArrayMetrics
from jaxbeam.diagnosis.inspection import longest_band
from tests.reference import kernel_integral, plane_wave_response, random_microphones

FACING = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5


@pytest.mark.parametrize("estimator", [jb.MinimumNorm(0.02), jb.Collocation(0.3)])
def test_scores_are_the_defining_integrals(estimator, rng):
    mics, target = random_microphones(rng, 5, order=1), random_microphones(rng, 3, order=0)
    k, (nodes, areas) = 15.0, jb.quadrature(3, 30)
    v, omnis = plane_wave_response(mics, k, nodes), jb.Microphones(mics.positions)

    def weights(target):
        if isinstance(estimator, jb.MinimumNorm):
            gram = kernel_integral(mics, mics, k) + 0.02 * 4 * np.pi * np.eye(5)
            return np.linalg.solve(gram, kernel_integral(mics, target, k))
        c = kernel_integral(mics, omnis, k)
        right = kernel_integral(omnis, target, k)
        return c @ np.linalg.solve(c.conj().T @ c + 0.3 * np.eye(5), right)

    metrics = ArrayMetrics(mics, np.array([k]), estimator, snr=20)
    w, wanted = weights(target), plane_wave_response(target, k, nodes)
    missed = abs(w.conj().T @ v - wanted) ** 2 @ areas + 0.01 * 4 * np.pi * np.sum(abs(w) ** 2, 0)
    expected = missed / (abs(wanted) ** 2 @ areas)
    np.testing.assert_allclose(10 ** (metrics.error(target)[0] / 10), expected)

    w = weights(jb.PlaneWaves(nodes[7:8]))[:, 0]
    power = abs(w.conj() @ v) ** 2
    expected = 4 * np.pi * power[7] / (power @ areas), power[7] / np.sum(abs(w) ** 2)
    np.testing.assert_allclose(np.ravel(metrics.beams(nodes[7:8])), 10 * np.log10(expected))


def test_coincident_cardioids_are_a_perfect_first_order_microphone():
    mics = jb.Microphones(np.tile([1.0, 2, 3], (4, 1)), jb.pattern("cardioid", FACING))
    with pytest.warns(UserWarning, match="the listening point is the array's centre"):
        found = jb.inspect_array(mics, jb.MinimumNorm(1e-9), snr=200)
    assert (found.shape, found.aliasing, found.band) == ("coincident", None, (31.5, 16000))
    assert set(found.order) == set(found.horizontal_order) == {1}
    # The hypercardioid 1/4 + 3/4 cos Θ, from weights (1 + 9 cos Θ_n) / 8.
    np.testing.assert_allclose(found.directivity_index, 10 * np.log10(4), atol=1e-6)
    np.testing.assert_allclose(found.white_noise_gain, 10 * np.log10(4 / 7), atol=1e-6)

    # Degrees 0 and 1 hold j₀² + 3 j₁² of the power at a distance.
    def lost(z):
        return 1 - (np.sin(z) / z) ** 2 - 3 * (np.sin(z) / z**2 - np.cos(z) / z) ** 2

    reach = optimize.brentq(lambda z: lost(z) - 0.1, 0.1, 3)
    sizes = found.region * jb.wavenumber(found.frequencies)[:, None, None]
    np.testing.assert_allclose(sizes, reach, rtol=0.02)


def test_a_line_aliases_past_half_a_wavelength_and_resolves_no_order():
    found = jb.inspect_array(jb.Microphones(np.outer(np.arange(8), [0.03, 0.04, 0])))
    assert (found.shape, found.aperture) == ("straight", pytest.approx(0.35))
    assert found.band[1] < 343 / (2 * 0.05) < found.aliasing < 1.3 * 343 / (2 * 0.05)
    assert found.horizontal_order.max() == 0
    # Far apart in wavelengths, the microphones are independent.
    assert np.median(found.white_noise_gain[-1]) == pytest.approx(10 * np.log10(8), abs=0.1)


@pytest.mark.parametrize("pitch", [5.0, 6.0, 10.0, 23.0])
def test_an_array_that_aliases_below_every_band_has_no_usable_one(pitch):
    found = jb.inspect_array(jb.Microphones(pitch * np.array([[1, 1, 0]]) * FACING * 3**0.5 / 2))
    assert (found.band, found.aliasing) == (None, 31.5)


def test_the_longest_band_is_unbroken():
    assert longest_band(np.arange(7), np.array([1, 0, 1, 1, 1, 0, 1], bool)) == (2, 4)
    assert longest_band(np.arange(2), np.zeros(2, bool)) is None


def test_a_plane_is_not_a_space():
    with pytest.raises(ValueError, match="a flat one has z = 0"):
        jb.inspect_array(jb.Microphones(np.eye(2)))
