import re
import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import jaxbeam as jb
from experiments import room
from jaxbeam.learn.adapt import adapt

RATE = 16000
CLOUD = np.random.default_rng(3).uniform(-0.06, 0.06, (8, 3))
SQUARE = 0.025 * np.array([[1.0, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
CORNERS = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
THREE = jb.unit_vectors(np.array([40.0, 200, 290]), np.array([25.0, -10, 50]))


def heard(positions, direction, sound, gains=1):
    """A plane wave, by real delays."""
    leads = np.outer(np.fft.rfftfreq(len(sound), 1 / RATE), positions @ direction / 343)
    spectra = np.fft.rfft(sound)[:, None] * np.exp(2j * np.pi * leads)
    return gains * np.fft.irfft(spectra, len(sound), axis=0)


def noise_from(rng, positions, directions, levels=(0, 0, 0), samples=RATE):
    waves = zip(directions, levels, strict=False)
    audio = sum(heard(positions, u, rng.normal(size=samples)) * 10 ** (db / 20) for u, db in waves)
    return audio + 1e-3 * rng.normal(size=audio.shape)


def apart(a, b):
    return np.degrees(np.arccos(np.clip(np.sum(a * b, axis=-1), -1, 1)))


def worst(found, truth):
    assert len(found.directions) == len(truth)
    errors = apart(found.directions[:, None], truth)
    return errors[linear_sum_assignment(errors)].max()


def test_steady_sources_are_counted_placed_and_ranked_by_their_true_levels(rng):
    found = jb.locate(noise_from(rng, CLOUD, THREE, (-26, -20, -32)), jb.Microphones(CLOUD), RATE)
    assert apart(found.directions, THREE[[1, 0, 2]]).max() < 1
    np.testing.assert_allclose(found.levels, [-20, -26, -32], atol=0.7)
    assert found.ambiguity is None
    assert apart(found.grid[found.map.argmax()], THREE).min() < 3


def test_one_source_asked_of_two_is_the_louder(rng):
    audio = noise_from(rng, CLOUD, THREE, (-6, 0))
    assert worst(jb.locate(audio, jb.Microphones(CLOUD), RATE, sources=1), THREE[1:2]) < 1


def test_asking_for_too_many_warns(rng):
    with pytest.warns(UserWarning, match="Of 3 source.*1 stood out"):
        found = jb.locate(noise_from(rng, CLOUD, THREE[:1]), jb.Microphones(CLOUD), RATE, sources=3)
    assert apart(found.directions[0], THREE[0]) < 1
    assert np.isfinite(found.levels).all()


@pytest.mark.parametrize("hertz", [220, 473, 1000, 3210])
@pytest.mark.parametrize("hiss", [0, 0.2])
def test_a_tone_between_bins_keeps_its_elevation(rng, hertz, hiss):
    """A flat array reads elevation from the wavelength, so the bin's centre would not do."""
    time = np.arange(RATE + 37)[:, None] / RATE + SQUARE @ THREE[0] / 343
    audio = np.cos(2 * np.pi * hertz * time) + hiss * rng.normal(size=time.shape) + 0.3
    found = jb.locate(audio, jb.Microphones(SQUARE), RATE)
    assert worst(found, THREE[:1]) < (1 if not hiss else 3 + 2000 / hertz)
    assert found.levels[0] == pytest.approx(-3, abs=1)


def test_a_tone_is_found_beside_noise_and_a_band_picks_either(rng):
    tone = np.sin(2 * np.pi * 1500 * np.arange(RATE) / RATE)
    audio = noise_from(rng, CLOUD, THREE[:1], [-6]) + heard(CLOUD, THREE[1], tone)
    mics = jb.Microphones(CLOUD)
    assert apart(jb.locate(audio, mics, RATE).directions, THREE[[1, 0]]).max() < 2
    found = jb.locate(audio, mics, RATE, band=(3000, 5000))
    assert worst(found, THREE[:1]) < 1
    assert found.band == (3000, 5000)
    assert found.levels[0] == pytest.approx(-12, abs=0.5)


@pytest.mark.parametrize(
    ("directivity", "truth"),
    [
        (jb.pattern("cardioid", CORNERS), THREE[:2]),
        (jb.pattern("cardioid", CORNERS), -CORNERS[:1]),  # in one capsule's null
    ],
)
def test_coincident_capsules(rng, directivity, truth):
    sounds = rng.normal(size=(RATE, len(truth)))
    audio = sounds @ (0.5 + 0.5 * truth @ CORNERS.T) + 1e-3 * rng.normal(size=(RATE, 4))
    found = jb.locate(audio, jb.Microphones(np.zeros((4, 3)), directivity), RATE)
    assert worst(found, truth) < 3
    assert found.ambiguity is None
    np.testing.assert_allclose(found.levels, 0, atol=1)


def test_a_flat_array_says_so_and_answers_on_one_side(rng):
    below = jb.unit_vectors(np.array([130.0]), -40.0)
    found = jb.locate(noise_from(rng, SQUARE, below), jb.Microphones(SQUARE), RATE)
    assert worst(found, below * [1, 1, -1]) < 1
    assert "mirror" in found.ambiguity
    assert "+z" in found.ambiguity
    assert found.map[apart(found.grid, below).argmin()] > 0.7


def test_capsules_facing_up_and_down_leave_a_flat_array_no_mirror(rng):
    below, facing = jb.unit_vectors(np.array([130.0]), -40.0), np.outer([1, -1, 1, -1], [0, 0, 1.0])
    audio = noise_from(rng, SQUARE, below) * (0.5 + 0.5 * facing @ below[0])
    found = jb.locate(audio, jb.Microphones(SQUARE, jb.pattern("cardioid", facing)), RATE)
    assert worst(found, below) < 1
    assert found.ambiguity is None


@pytest.mark.parametrize("places", [[-0.06, -0.02, 0.02, 0.06], [-0.05, 0.05]])
def test_a_straight_array_gives_the_angle_to_its_axis(rng, places):
    line = np.outer(places, [0, 1.0, 0])
    found = jb.locate(noise_from(rng, line, THREE[:1]), jb.Microphones(line), RATE)
    assert worst(found, jb.unit_vectors(np.degrees(np.arcsin(THREE[:1, 1])))) < 1
    assert "straight" in found.ambiguity


def test_dead_and_uncalibrated_channels_and_a_far_origin_do_no_harm(rng):
    audio = noise_from(rng, CLOUD, THREE[:2]) * [1, 0, 2, 0.5, 1, 1e-4, 1.5, 0.7]
    assert worst(jb.locate(audio, jb.Microphones(CLOUD + 5), RATE), THREE[:2]) < 1


@pytest.mark.parametrize("scale", [1e-8, 2.0**31])
def test_any_scale_of_audio_serves(rng, scale):
    found = jb.locate(scale * noise_from(rng, CLOUD, THREE[:1]), jb.Microphones(CLOUD), RATE)
    assert worst(found, THREE[:1]) < 1
    assert found.levels[0] == pytest.approx(20 * np.log10(scale), abs=0.5)


@pytest.mark.parametrize("samples", [100, 1000])
def test_a_very_short_recording(rng, samples):
    audio = noise_from(rng, CLOUD, THREE[:1])[:samples]
    assert worst(jb.locate(audio, jb.Microphones(CLOUD), RATE), THREE[:1]) < 3


def test_a_click_at_the_very_start(rng):
    audio = heard(CLOUD, THREE[0], 1.0 * (np.arange(RATE) == 30))
    assert worst(jb.locate(audio, jb.Microphones(CLOUD), RATE), THREE[:1]) < 2


def test_unrelated_noise_in_each_channel_is_no_source(rng):
    found = jb.locate(rng.normal(size=(RATE, 8)), jb.Microphones(CLOUD), RATE)
    assert found.directions.shape == (0, 3)
    assert found.levels.shape == (0,)


@pytest.mark.parametrize("adaptive", [False, True])
def test_two_talkers_in_a_room(rng, adaptive):
    size, listener, audio = np.array([6, 5, 3.0]), np.array([2.7, 2.2, 1.3]), 0
    mics = jb.Microphones(CLOUD)
    for direction in THREE[:2]:
        taps = room.responses(mics, 1.2 * direction, RATE, size, listener, 0.35)
        audio += room.recorded(rng, "talk", taps, 2 * RATE, RATE)
    prior = adapt(audio, mics, RATE) if adaptive else None
    assert worst(jb.locate(audio, mics, RATE, prior=prior), THREE[:2]) < 4


@pytest.mark.parametrize("kind", ["talk", "noise"])
def test_an_echo_is_no_source_but_another_sound_there_is(rng, kind):
    sound, other = (room.played(rng, kind, 2 * RATE, RATE) for _ in range(2))
    direct = heard(CLOUD, THREE[0], sound) + 0.01 * rng.normal(size=(2 * RATE, 8))
    for second, count in (np.roll(sound, 80), 1), (other, 2):
        audio = direct + 0.6 * heard(CLOUD, THREE[1], second)
        assert worst(jb.locate(audio, jb.Microphones(CLOUD), RATE), THREE[:count]) < 2


@pytest.mark.slow
def test_a_talker_who_says_little_is_counted(rng):
    much, little = (room.played(rng, "talk", 12 * RATE, RATE) for _ in range(2))
    turn = abs(np.arange(12 * RATE) / RATE - 9) < 0.5
    audio = heard(CLOUD, THREE[0], much * ~turn) + heard(CLOUD, THREE[1], 0.3 * little * turn)
    audio += 0.01 * rng.normal(size=audio.shape)
    assert worst(jb.locate(audio, jb.Microphones(CLOUD), RATE), THREE[:2]) < 2


@pytest.mark.slow
@pytest.mark.parametrize("azimuths", [[210], [30, 60, 240], [60, 120, 210, 330]])
def test_talkers_in_a_measured_room(data, azimuths):
    from scipy.signal import fftconvolve, resample_poly

    readers, audio = ["103-1240", "1069-133699", "1246-124548", "150-126107"], 0
    for reader, azimuth in zip(readers, azimuths, strict=False):
        taps = resample_poly(jb.load_recording(data / "room7" / f"live_{azimuth:03}.flac")[0], 1, 3)
        voice = jb.load_recording(data / "speech" / f"{reader}-0000.flac")[0][: 6 * RATE]
        audio += (image := fftconvolve(voice, taps, axes=0)) / image.std()
    found = jb.locate(audio, jb.load_array(data / "room7" / "array.csv"), RATE)
    assert worst(found, jb.unit_vectors(np.array(azimuths, float))) < 7


def test_ambisonics(rng):
    x, y, z = THREE[:2].T
    audio = rng.normal(size=(RATE, 2)) @ np.array([x**0, y, z, x]).T
    found = jb.locate(audio, jb.load_array("ambix1"), RATE)
    assert worst(found, THREE[:2]) < 2
    np.testing.assert_allclose(found.levels, 0, atol=1)


def banded(rng, low, high, samples=RATE):
    """Noise between two fractions of the sample rate."""
    inside = abs(np.fft.rfftfreq(samples) - (low + high) / 2) < (high - low) / 2
    return np.fft.irfft(np.fft.rfft(rng.normal(size=samples)) * inside)


def test_ultrasound_is_named_and_the_band_offered_finds_it(rng):
    """Twelve times the rate, at an array a twelfth of the size."""
    audio = heard(CLOUD, THREE[0], banded(rng, 0.16, 0.31))
    audio += 0.03 * heard(CLOUD, THREE[1], banded(rng, 0.005, 0.05))
    mics = jb.Microphones(CLOUD / 12)
    with pytest.warns(UserWarning, match="Most of the sound lies above.* 20000 Hz") as caught:
        assert worst(jb.locate(audio, mics, 12 * RATE), THREE[1:2]) < 2
    band = tuple(map(float, re.search(r"(\d+),(\d+)", str(caught[0].message)).groups()))
    assert worst(jb.locate(audio, mics, 12 * RATE, band=band), THREE[:1]) < 1


@pytest.mark.filterwarnings("error")
def test_hiss_up_to_a_high_sample_rate_draws_no_warning(rng):
    audio = heard(CLOUD, THREE[0], banded(rng, 0.005, 0.05)) + 0.5 * rng.normal(size=(RATE, 8))
    assert worst(jb.locate(audio, jb.Microphones(CLOUD / 12), 12 * RATE), THREE[:1]) < 8


@pytest.mark.slow
@pytest.mark.parametrize("band", [None, (3000, 7000)])
def test_kilohertz_on_an_array_of_metres(rng, band):
    wide = 28 * CLOUD[:6]
    audio = heard(wide, THREE[0], banded(rng, 3 / 16, 7 / 16)) + 1e-3 * rng.normal(size=(RATE, 6))
    assert worst(jb.locate(audio, jb.Microphones(wide), RATE, band=band), THREE[:1]) < 0.2


def test_offsets_are_no_source(rng):
    quiet = -0.05 + 0.005 * rng.normal(size=4) + 1e-4 * rng.normal(size=(RATE, 4))
    assert not len(jb.locate(quiet, jb.Microphones(SQUARE), RATE).levels)
    talker = heard(SQUARE, THREE[0], 0.003 * room.played(rng, "talk", RATE, RATE))
    assert worst(jb.locate(quiet + talker, jb.Microphones(SQUARE), RATE), THREE[:1]) < 2


def test_a_prior_settles_which_alias_of_a_tone_is_the_source():
    line, hertz = np.outer([-0.15, -0.05, 0.05, 0.15], [0, 1.0, 0]), 3430
    aliases = jb.unit_vectors(np.array([30.0, -30]))
    audio = heard(line, aliases[0], np.sin(2 * np.pi * hertz * np.arange(RATE) / RATE))
    mics = jb.Microphones(line)
    for alias in aliases:
        prior = adapt(noise_from(np.random.default_rng(1), line, [alias]), mics, RATE)
        assert worst(jb.locate(audio, mics, RATE, prior=prior, sources=1), alias[None]) < 2


@pytest.mark.slow
@pytest.mark.slow
def test_memory_does_not_grow_with_length(rng):
    piece, peaks = noise_from(rng, CLOUD, THREE[:1], samples=2**18).astype(np.float32), []
    for count in (1, 3, 9):
        audio = SimpleNamespace(blocks=lambda size, n=count: (piece[:size] for _ in range(n)))
        tracemalloc.start()
        found = jb.locate(audio, jb.Microphones(CLOUD), RATE)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert worst(found, THREE[:1]) < 1
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"audio": np.zeros((RATE, 4))}, "silent"),
        ({"audio": np.eye(RATE, 4) * [1, 0, 0, 0] + np.eye(RATE, 4, -900) * [1, 0, 0, 0]}, "one;"),
        ({"audio": np.ones((20, 4))}, "too few"),
        ({"audio": np.full((RATE, 4), np.nan)}, "finite|NaN"),
        ({"mics": jb.Microphones(np.zeros((4, 3)))}, "every direction alike"),
        ({"mics": jb.Microphones(SQUARE[:, :2])}, "3-D"),
        ({"mics": jb.Microphones(SQUARE[:1])}, "two or more"),
        ({"sources": 0}, "sources"),
        ({"sources": 25}, "At most 24"),
        ({"band": (2000, 1000)}, "low < high"),
        ({"band": (9000, 10000)}, "half the sample rate"),
        ({"band": (1000.1, 1000.2)}, "widen"),
        ({"mics": jb.Microphones(400 * SQUARE), "band": (4000, 5000)}, "too narrow"),
        ({"prior": jb.MinimumNorm()}, "adapt"),
    ],
)
def test_bad_input_is_named(rng, change, message):
    given = {"audio": rng.normal(size=(RATE, 4)), "mics": jb.Microphones(SQUARE), "rate": RATE}
    with pytest.raises(ValueError, match=message):
        jb.locate(**given | change)


@pytest.mark.parametrize("take", [1, 2])
@pytest.mark.parametrize(("name", "count"), [("one", 1), ("two", 2), ("three", 3)])
def test_a_respeaker_counts_and_places_its_talkers(data, name, count, take):
    audio, rate = jb.load_recording(data / "respeaker4" / f"{name}_take{take}.wav")
    found = jb.locate(audio, jb.load_array(data / "respeaker4" / "array.csv"), rate)
    truth = jb.unit_vectors(np.array([180.0, 225, 270]), np.array([20.0, 35, 50]))
    assert worst(found, truth[:count]) < 4


@pytest.mark.filterwarnings("ignore:.*no measurement near")
@pytest.mark.parametrize(
    ("measured", "model", "bound"),
    [
        ("eigenmike32/responses.sofa", "em32", 4),
        ("eigenmike32/responses.sofa", None, 2),
        ("kemar/mit_kemar_normal_pinna.sofa", None, 6),
    ],
)
@pytest.mark.slow
def test_measured_responses_are_traced_to_their_direction(rng, data, measured, model, bound):
    import h5py
    from scipy.signal import fftconvolve

    with h5py.File(data / measured) as file:
        places, rate = file["SourcePosition"][:], float(file["Data.SamplingRate"][0])
        directions = jb.unit_vectors(places[:, 0], places[:, 1])
        index = apart(directions, THREE[0]).argmin()
        audio = fftconvolve(rng.normal(size=(20000, 1)), file["Data.IR"][index].T, axes=0)
    found = jb.locate(audio, jb.load_array(model or data / measured), rate)
    assert worst(found, directions[[index]]) < bound
