import tracemalloc

import jax
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import resample_poly

import jaxbeam as jb
from experiments import room, tracking
from jaxbeam.localisation.track import track
from jaxbeam.localisation.tracker import Tracker

RATE = 16000
CLOUD = np.random.default_rng(3).uniform(-0.06, 0.06, (8, 3))
MICS = jb.Microphones(CLOUD)


def moving(sound, azimuth_at, elevation=10.0):
    """A plane wave whose direction changes with every sample, by real delays."""
    time, fine = np.arange(len(sound)) / RATE, resample_poly(sound, 4, 1)
    leads = jb.unit_vectors(azimuth_at(time), elevation) @ CLOUD.T / 343
    return CubicSpline(np.arange(len(fine)) / RATE / 4, fine, extrapolate="periodic")(
        time[:, None] + leads
    )


def talk(rng, seconds, *spans):
    time = np.arange(round(seconds * RATE)) / RATE
    is_on = sum((time >= start) & (time < stop) for start, stop in spans or [(0, seconds)])
    return 0.1 * room.played(rng, "talk", len(time), RATE) * is_on


def hissing(rng, audio):
    return audio + 1e-3 * rng.normal(size=audio.shape)


def error(found, index, azimuth_at):
    cosines = found.directions[index] * jb.unit_vectors(azimuth_at(found.times[index]), 10.0)
    return np.degrees(np.arccos(np.minimum(cosines.sum(axis=1), 1))).mean()


def still(azimuth):
    return lambda time: azimuth + 0 * time


@pytest.mark.slow
def test_a_talker_who_circles_through_zero_in_a_room_is_one_track(rng):
    walk = tracking.Walk(-27, 18)
    audio = hissing(rng, 0.03 * tracking.walking(talk(rng, 3), walk, "ring8", 0.5))
    score = tracking.scores(track(audio, tracking.array("ring8"), RATE), [walk])
    assert score["tracks"] == 1
    assert score["covered"] > 0.85
    assert score["error"] < 2.3


@pytest.mark.slow
@pytest.mark.parametrize(
    "azimuth_at",
    [
        lambda t: 70 * t,
        lambda t: 25 * np.clip(t, 2, 4),
        lambda t: 25 * abs(t - 3),
        lambda t: 40 * np.sin(t),
    ],
    ids=["runs", "starts and stops", "turns back", "sways"],
)
def test_a_track_keeps_up(rng, azimuth_at):
    found = track(hissing(rng, moving(talk(rng, 6), azimuth_at)), MICS, RATE)
    assert len(found.times) == 1
    assert error(found, 0, azimuth_at) < 2


@pytest.mark.slow
def test_tracks_begin_with_their_sound_bridge_pauses_and_end(rng):
    first, second = talk(rng, 9, (1, 3), (5, 6)), talk(rng, 9, (3.3, 4.7), (6.2, 8))
    audio = moving(first, lambda t: 10 * t) + moving(second, still(95))
    found = track(hissing(rng, audio), MICS, RATE)
    assert len(found.times) == 2
    for times, sound in zip(found.times, (first, second), strict=True):
        heard = np.flatnonzero(abs(sound) > 0.01)[[0, -1]] / RATE
        assert times[0] == pytest.approx(heard[0], abs=0.05)
        assert times[-1] == pytest.approx(heard[1], abs=0.15)
    assert max(error(found, 0, lambda t: 10 * t), error(found, 1, still(95))) < 2
    assert found.levels[0][abs(found.times[0] - 2.5) < 0.5].max() > -25
    assert np.median(found.levels[0][abs(found.times[0] - 4) < 0.5]) < -45


@pytest.mark.slow
@pytest.mark.parametrize("speed", [0, -15])
def test_two_talkers_keep_their_tracks_when_they_cross(rng, speed):
    courses = [lambda t: 15 * (t - 3), lambda t: speed * (t - 3)]
    sounds = talk(rng, 6), talk(rng, 6, (0.5, 6))
    found = track(hissing(rng, sum(map(moving, sounds, courses))), MICS, RATE)
    assert len(found.times) == 2
    for index, course in enumerate(courses):
        assert error(found, index, course) < 2
        assert found.times[index][-1] > 5.4


def test_a_clap_is_an_event_of_its_own(rng):
    after = np.arange(3 * RATE) - 1.5 * RATE
    clap = rng.normal(size=len(after)) * (after >= 0) * np.exp(-abs(after) / 40)
    audio = moving(talk(rng, 3), still(30)) + moving(clap, still(200))
    found = track(hissing(rng, audio), MICS, RATE)
    assert len(found.times) == 2
    np.testing.assert_allclose(found.times[1], 1.5, atol=0.05)
    assert max(error(found, 0, still(30)), error(found, 1, still(200))) < 3


@pytest.mark.parametrize("scale", [1e-6, 1, 3e4])
def test_the_level_follows_a_steady_source(rng, scale):
    sound = rng.normal(size=2 * RATE) * np.repeat([0.01, 0.1], RATE) * scale
    found = track(moving(sound, still(130)) + scale, MICS, RATE)
    ((times,), (levels,)) = found.times, found.levels
    assert np.median(levels[times < 0.9]) == pytest.approx(20 * np.log10(0.01 * scale), abs=1)
    assert np.median(levels[times > 1.1]) == pytest.approx(20 * np.log10(0.1 * scale), abs=1)


def test_digital_silence_and_a_loud_channel_do_no_harm(rng):
    audio = moving(talk(rng, 3, (0.5, 1.2), (2, 3)), still(130)) * [1, 1, 2.5, 1, 1, 1, 1, 1]
    audio[:7000] = audio[21000:31000] = 0
    with pytest.warns(UserWarning, match="channel 3 .* 8 dB too loud"):
        found = track(audio, MICS, RATE)
    assert len(found.times) == 1
    assert error(found, 0, still(130)) < 2
    assert np.isfinite(found.levels[0]).all()


def test_unrelated_noise_leaves_no_track(rng):
    assert track(rng.normal(size=(4 * RATE, 8)), MICS, RATE).times == ()


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.zeros((RATE, 8)), "silent"),
        (np.ones((300, 8)), "too few"),
        (np.ones((8, RATE)), "transpose"),
        (np.full((RATE, 8), np.nan), "NaN"),
    ],
)
def test_bad_input_is_named(audio, message):
    with pytest.raises(ValueError, match=message):
        track(audio, MICS, RATE)


@pytest.mark.slow
def test_a_stream_gives_the_loudest_first_whatever_its_blocks_and_compiles_nothing(rng, caplog):
    audio = moving(0.3 * talk(rng, 2), still(30)) + moving(talk(rng, 2, (1, 2)), still(250))
    audio, trackers, last = hissing(rng, audio), [Tracker(MICS, RATE) for _ in range(2)], []
    with jax.log_compiles():
        for tracker, size in zip(trackers, (37, 4000), strict=True):
            seen = [tracker.push(audio[at : at + size]) for at in range(0, len(audio), size)]
            assert [talker.number for talker in seen[len(seen) // 2 - 1]] == [1]
            last.append(seen[-1])
    assert "Compiling" not in caplog.text
    for talkers in last:
        assert [talker.number for talker in talkers] == [2, 1]
        azimuths = jb.angles(np.array([talker.direction for talker in talkers]))[0] % 360
        np.testing.assert_allclose(azimuths, [250, 30], atol=3)
    assert trackers[0].push(np.zeros((6 * RATE, 8))) == []


def test_a_stream_does_not_grow(rng):
    piece, tracker, sizes = hissing(rng, moving(talk(rng, 2), still(30))), Tracker(MICS, RATE), []
    tracker.push(piece)
    tracemalloc.start()
    for _ in range(4):
        tracker.push(piece)
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 30_000


@pytest.mark.parametrize(("name", "count"), [("one", 1), ("two", 2), ("three", 3)])
def test_still_talkers_on_a_respeaker(data, name, count):
    audio, rate = jb.load_recording(data / "respeaker4" / f"{name}_take1.wav")
    found = track(audio, jb.load_array(data / "respeaker4" / "array.csv"), rate)
    azimuths = sorted(np.median(jb.angles(each)[0] % 360) for each in found.directions)
    assert azimuths == pytest.approx([180, 225, 270][:count], abs=4)
