"""Learning from recordings: the field prior and λ. One array throughout spares compilations."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxbeam as jb
from jaxbeam.learn.manifold import ArrayManifold
from jaxbeam.learn.prior import evident_gains, learn_prior
from tests.reference import delayed_recording, error_db

RATE, SAMPLES = 8000, 4000
POINTS = np.random.default_rng(2).uniform(-0.2, 0.2, (14, 3))
MICS, TARGET = jb.Microphones(POINTS[:12]), jb.Microphones(POINTS[12:])
SOURCES = jb.unit_vectors([40, 200], [10, -30])
MIDDLE = slice(300, -300)

pytestmark = pytest.mark.filterwarnings("ignore:The output fades")  # these work past aliasing


def white(rng, directions, points=POINTS, samples=SAMPLES):
    """Independent noise of unit power from each direction, by exact circular delays."""
    leads = np.fft.rfftfreq(samples, 1 / RATE)[:, None, None] * (points @ directions.T) / 343
    sources = np.fft.rfft(rng.normal(size=(samples, 1, len(directions))), axis=0)
    return np.fft.irfft(np.sum(sources * np.exp(2j * np.pi * leads), axis=-1), samples, axis=0)


def noisy(rng, clean, level=0.1):
    return clean[:, :12] + level * clean.std() * rng.normal(size=(len(clean), 12))


def prediction_error(audio, clean, estimator):
    heard = jb.apply_filters(audio, jb.render_filters(MICS, TARGET, RATE, estimator))
    return error_db(heard[MIDDLE], clean[MIDDLE, 12:])


def shares(prior, hertz, directions, degrees=5):
    is_near = prior.directions @ directions.T > np.cos(np.radians(degrees))
    return np.asarray(prior.powers(jb.wavenumber(hertz))) @ is_near


def test_two_sources_are_found_and_rendered_far_past_aliasing(rng):
    def take():
        clean = white(rng, SOURCES[:1]) + 0.5 * white(rng, SOURCES[1:])
        return noisy(rng, clean), clean

    prior, k = jb.adapt(take()[0], MICS, RATE), jb.wavenumber(2500.0)
    assert_allclose(shares(prior, 2500.0, SOURCES), [0.8, 0.2], atol=0.05)
    # This far past aliasing, noise and diffuse sound look alike.
    assert_allclose([prior.level(k), prior.reg(k) + prior.diffuse(k)], [1.25, 0.014], rtol=0.3)
    fresh = take()
    assert prediction_error(*fresh, None) > -3
    assert prediction_error(*fresh, prior) < -22


def test_a_given_reg_replaces_the_learned_noise(rng):
    audio, k = noisy(rng, white(rng, SOURCES[:1])), jb.wavenumber(2500.0)
    prior = jb.adapt(audio, MICS, RATE, reg=12.0)
    # With noise as loud as the one wave on all 12 microphones, the Wiener filter passes half.
    passed = jb.estimate(jb.response(MICS, k, SOURCES[:1])[:, 0], MICS, TARGET, k, prior)
    assert_allclose(passed, jb.response(TARGET, k, SOURCES[:1])[:, 0] / 2, atol=0.03)
    with pytest.raises(ValueError, match="reg"):
        jb.adapt(audio, MICS, RATE, reg=-1.0)


@pytest.mark.parametrize(("low", "high"), [(2013, 2013), (1900, 2100), (100, 900)])
def test_tones_and_narrow_bands(rng, low, high):
    clean = delayed_recording(POINTS, SOURCES[0], RATE, SAMPLES, low=low, high=high)
    audio = noisy(rng, clean)
    assert prediction_error(audio, clean, jb.adapt(audio, MICS, RATE)) < -25


@pytest.mark.parametrize("scale", [1e-9, 3e4])
def test_neither_the_level_nor_offsets_matter(rng, scale):
    clean = scale * white(rng, SOURCES[:1])
    audio = noisy(rng, clean)
    prior = jb.adapt(audio + 100 * scale * rng.normal(size=12), MICS, RATE)
    assert prediction_error(audio, clean, prior) < -25


def test_the_gain_of_the_microphones_only_scales_a_beam(rng):
    audio, k = noisy(rng, white(rng, SOURCES)), jb.wavenumber(np.array([300.0, 2500.0]))

    def beam(gain):
        mics = jb.Microphones(MICS.positions, np.full((12, 1), gain))
        return gain * jb.beam_weights(mics, SOURCES, k, jb.adapt(audio, mics, RATE))

    assert error_db(beam(2**-4), beam(2**6)) < -30


def test_a_moving_source_is_covered_along_its_path(rng):
    path = jb.unit_vectors(np.linspace(0, 40, 21))
    gains = np.maximum(1 - abs(np.linspace(0, 20, SAMPLES)[:, None] - np.arange(21)), 0)
    clean = sum(
        gain[:, None] * white(rng, at[None]) for gain, at in zip(gains.T, path, strict=True)
    )
    audio = noisy(rng, clean)
    assert prediction_error(audio, clean, jb.adapt(audio, MICS, RATE)) < -15


@pytest.mark.parametrize("frames", [4, 300])
def test_a_diffuse_field_loses_nothing_even_to_a_small_array(rng, frames):
    points = 0.032 * np.r_[jb.unit_vectors([0, 90, 180, 270]), [[0, 0, 0]]]
    mics, centre = jb.Microphones(points[:4]), jb.Microphones(points[4:])
    k, distances = np.linspace(2, 140, 120), np.linalg.norm(points[:, None] - points, axis=-1)
    true = np.sinc(k[:, None, None] * distances / np.pi) + np.diag([0.01] * 4 + [0])
    spectra = np.linalg.cholesky(true[:, :4, :4]) @ (rng.normal(size=(120, 4, frames, 2)) @ [1, 1j])
    prior = learn_prior(spectra @ spectra.conj().mT / frames, mics, k, frames=frames)

    def errors(estimator):
        residual = np.c_[np.asarray(jb.weights(mics, centre, k, estimator))[..., 0], -np.ones(120)]
        return 10 * np.log10(np.einsum("fi,fij,fj->f", residual.conj(), true, residual).real)

    assert (errors(prior) - errors(None)).max() < 0.5


def test_a_flat_array_keeps_a_raised_source_in_its_beam(rng):
    flat, source = POINTS[:12] * [1, 1, 0], jb.unit_vectors([40.0], [35.0])
    clean = white(rng, source, np.r_[flat, [[0, 0, 0]]])
    audio, mics = noisy(rng, clean) + white(rng, SOURCES[1:], flat), jb.Microphones(flat)
    prior = jb.adapt(audio, mics, RATE)
    above, below = shares(prior, 2500.0, source * [[1, 1, 1], [1, 1, -1]])
    assert above == pytest.approx(below) == pytest.approx(0.25, abs=0.05)
    bank = jb.beam_filters(mics, jb.unit_vectors([43.0], [33.0]), RATE, prior)
    assert error_db(jb.apply_filters(audio, bank)[MIDDLE], clean[MIDDLE, 12:]) < -18


def test_a_dead_channel_is_named_and_left_out(rng):
    clean = white(rng, SOURCES)
    audio = noisy(rng, clean) * (np.arange(12) != 4)
    with pytest.warns(UserWarning, match="channel 5 .* is dead"):
        prior = jb.adapt(audio, MICS, RATE)
    assert prediction_error(audio, clean, prior) < -22


def in_a_room(rng, points):
    """A source and 60 echoes, which are late copies of it; and the source alone at the origin."""
    directions = np.r_[SOURCES[:1], rng.normal(size=(60, 3))]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    delays = np.r_[0, rng.uniform(0.002, 0.03, 60)] - points @ directions.T / 343
    hertz, sound = np.fft.rfftfreq(4 * SAMPLES, 1 / RATE), rng.normal(size=(4 * SAMPLES, 1))
    paths = np.exp(-2j * np.pi * hertz[:, None, None] * delays) @ np.r_[1, rng.normal(0, 0.12, 60)]
    audio = np.fft.irfft(np.fft.rfft(sound, axis=0) * paths, axis=0)
    return audio + 0.01 * rng.normal(size=audio.shape), sound


def beam_error(audio, sound, mics, estimator):
    beam = jb.apply_filters(audio, jb.beam_filters(mics, SOURCES[:1], RATE, estimator))
    return error_db(beam[MIDDLE], sound[MIDDLE])


def test_in_a_room_a_beam_loses_nothing_and_a_loud_channel_is_levelled(rng):
    mics = jb.Microphones(POINTS[:12] / 3)
    audio, sound = in_a_room(rng, mics.positions)
    loud = audio * np.where(np.arange(12) == 3, 2.5, 1)
    fixed = beam_error(audio, sound, mics, None)
    assert beam_error(loud, sound, mics, None) > fixed + 1
    for each in audio, loud:
        assert beam_error(each, sound, mics, jb.adapt(each, mics, RATE)) < fixed + 0.1


def test_rendering_and_mvdr_undo_a_loud_channel_too(rng):
    clean, gains = white(rng, SOURCES[:1]), np.where(np.arange(12) == 3, 2.5, 1)
    audio, k = noisy(rng, clean) * gains, jb.wavenumber(np.array([300.0, 2500.0]))
    prior = jb.adapt(audio, MICS, RATE)
    assert prediction_error(audio, clean, prior) < -25
    heard = gains * np.exp(-1j * np.outer(k, POINTS[:12] @ SOURCES[1]))
    w = np.asarray(jb.mvdr_weights(prior, MICS, SOURCES[1:], k))[..., 0]
    assert_allclose(np.vecdot(w, heard), 1, atol=0.02)


@pytest.mark.parametrize("cause", ["a near source", "unequal noise"])
def test_what_is_no_gain_is_not_levelled(rng, cause):
    mics, k = jb.Microphones(POINTS[:12] / 2), np.linspace(2, 60, 40)
    distances = np.linalg.norm(mics.positions - 0.5 * SOURCES[0], axis=1)
    v = np.exp(1j * np.outer(k, distances)) / distances
    covariance = v[:, :, None] * v[:, None].conj()
    if cause == "unequal noise":
        covariance = covariance + np.diag(rng.uniform(0, 20, 12))
    assert_allclose(evident_gains(covariance, ArrayManifold(mics, k[-1], 8), k), 1)


def test_memory_does_not_grow_with_the_recording(rng):
    take = noisy(rng, white(rng, SOURCES, samples=2**16)).astype(np.float32)

    class Looped:
        def __init__(self, count):
            self.blocks = lambda size: (take for _ in range(count))

    def peak(count):
        tracemalloc.start()
        jb.adapt(Looped(count), MICS, RATE)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    assert peak(40) < peak(3) + 4 * take.nbytes


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros((500, 12)), "silent"),
        (np.zeros((0, 12)), "silent"),
        (np.outer(np.sin(np.arange(500)), np.eye(12)[0]), "two or more channels"),
        (np.full((500, 12), np.nan), "NaN"),
        (np.ones((12, 500)), "transpose it"),
    ],
)
def test_what_cannot_be_learned_from_is_refused(audio, message):
    with pytest.raises(ValueError, match=message):
        jb.adapt(audio, MICS, RATE)


@pytest.mark.parametrize("noise", [1e-3, 1e-1])
def test_auto_reg_finds_the_noise_of_a_diffuse_field(rng, noise):
    directions = rng.normal(size=(60, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    audio = noisy(rng, white(rng, directions, samples=8000), noise**0.5)
    found = jb.auto_reg(audio, MICS, RATE).reg(jb.wavenumber(np.array([150.0, 300.0])))
    assert_allclose(np.log10(found), np.log10(noise), atol=0.3)


def test_auto_reg_helps_collocation_in_noise(rng):
    clean = delayed_recording(POINTS, SOURCES[0], RATE, SAMPLES, low=100, high=400)
    audio = noisy(rng, clean, 2)
    found = jb.auto_reg(audio, MICS, RATE, jb.Collocation())
    assert type(found) is jb.Collocation
    assert (
        prediction_error(audio, clean, found) < prediction_error(audio, clean, jb.Collocation()) - 2
    )


def test_auto_reg_keeps_the_estimator_in_silence():
    estimator = jb.MinimumNorm(0.3)
    with pytest.warns(UserWarning, match="silent"):
        assert jb.auto_reg(np.zeros((500, 12)), MICS, RATE, estimator) is estimator
