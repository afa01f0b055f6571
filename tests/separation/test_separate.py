import tracemalloc

import numpy as np
import pytest
import soundfile
from scipy.signal import butter, correlate, oaconvolve, resample_poly, sosfiltfilt

import jaxbeam as jb
from jaxbeam.cli import demo_room
from jaxbeam.separation import blocks
from jaxbeam.separation.separate import separate
from tests.reference import error_db
from tests.separation.scenes import LOOKS, MICS, RATE, SAMPLES, in_room, level, sdr, voice

DRY = np.array([voice(0), voice(1)])
AUDIO = in_room(*DRY)
TIME = np.arange(SAMPLES) / RATE


def gains(audio):
    """In dB, over the first microphone."""
    talkers = separate(audio, MICS, RATE, LOOKS).audio
    assert np.isfinite(talkers).all()
    pairs = zip(DRY, talkers.T, strict=True)
    return np.array([sdr(own, talker) - sdr(own, audio[:, 0]) for own, talker in pairs])


def test_talkers_come_out_dry_on_time_and_at_their_direct_level():
    shares = []
    found = separate(AUDIO, MICS, RATE, 3 * LOOKS, progress=shares.append)
    assert found.audio.shape == (SAMPLES, 2)
    np.testing.assert_allclose(found.directions, LOOKS, atol=1e-6)
    for own, talker, stated in zip(DRY, found.audio.T, found.levels, strict=True):
        assert sdr(own, talker) - sdr(own, AUDIO[:, 0]) > 28
        assert correlate(talker, own).argmax() == SAMPLES - 1
        assert 0 < level(talker, own) < 1.8  # early echoes add to it
        assert stated == pytest.approx(10 * np.log10(np.mean(talker**2)), abs=0.01)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.slow
def test_at_16_khz_every_band_gains_and_keeps_its_level():
    dry = demo_room.simulate()[0]
    audio = in_room(*dry, rate=demo_room.RATE)
    talkers = separate(audio, MICS, demo_room.RATE, LOOKS).audio
    # The least gain, and the levels of the two voices, in dB.
    for band, least, levels in [
        ((100, 1000), 27.5, [0.3, 2.3]),
        ((1000, 2000), 21.5, [-0.2, 0.3]),
        ((2000, 3000), 16, [-1, 0]),
        ((3000, 5000), 14.7, [-1.2, -0.5]),
    ]:
        sections = butter(4, band, "bandpass", fs=demo_room.RATE, output="sos")
        *own, before, first, second = sosfiltfilt(sections, [*dry, audio[:, 0], *talkers.T])
        for sound, talker, expected in zip(own, (first, second), levels, strict=True):
            assert sdr(sound, talker, 512) - sdr(sound, before, 512) > least, band
            assert level(talker, sound) == pytest.approx(expected, abs=0.5), band


def test_in_the_open_the_listening_point_hears_the_very_waveform():
    at = np.array([0.04, 0.0, 0.0])
    hertz = np.fft.rfftfreq(SAMPLES, 1 / RATE)[:, None, None]
    early = np.exp(2j * np.pi * hertz * (np.vstack([MICS.positions, at]) @ LOOKS.T) / 343)
    heard = np.fft.irfft(early * np.fft.rfft(DRY).T[:, None], axis=0)
    # No noise at all, so that every covariance is singular.
    talkers = separate(1e-4 * heard[:, :-1].sum(axis=-1), MICS, RATE, LOOKS, at=at).audio
    assert error_db(1e4 * talkers, heard[:, -1]) < -17


def test_directions_may_be_off_and_a_channel_too_loud():
    audio = AUDIO * [1, 1, 1, 2.5, 1, 1]
    talkers = separate(audio, MICS, RATE, jb.unit_vectors(np.array([50, 160]))).audio
    for own, talker in zip(DRY, talkers.T, strict=True):
        assert sdr(own, talker) - sdr(own, audio[:, 0]) > 18
        assert abs(level(talker, own)) < 2.5


@pytest.mark.parametrize("value", [0.0, 0.3])
def test_a_stretch_of_silence_or_a_constant_harms_nothing_else(value):
    audio = AUDIO.copy()
    audio[RATE : 2 * RATE] = value
    talkers = separate(audio, MICS, RATE, LOOKS).audio
    assert abs(talkers[RATE + 300 : 2 * RATE - 300]).max() < 1e-6
    assert (
        min(sdr(own[3 * RATE :], y[3 * RATE :]) for own, y in zip(DRY, talkers.T, strict=True)) > 12
    )


@pytest.mark.slow
@pytest.mark.parametrize("original", [4, 5])
def test_a_duplicated_channel_is_left_out(original):
    with pytest.warns(UserWarning, match="Channels 5 and 6 .* same samples"):
        assert gains(AUDIO[:, [0, 1, 2, 3, original, original]]).min() > 15


def test_one_talker_stays_out_of_the_other_output():
    talkers = separate(in_room(DRY[0]), MICS, RATE, LOOKS).audio
    assert sdr(DRY[0], talkers[:, 0]) > 15
    assert level(talkers[:, 1], talkers[:, 0]) < -20


def _notes():
    note, age = np.divmod(TIME, 0.75)
    pitch = 220 * 2 ** (np.take([0, 7, 4, 12, 9, 5, 2, 11], note.astype(int)) / 12)
    envelope = 0.03 * np.tanh(100 * age) * np.tanh(100 * (0.75 - age))
    return envelope * sum(np.sin(2 * np.pi * n * pitch * age) / n for n in (1, 2, 3))


def beside_a_talker(other):
    audio = in_room(DRY[0], other)
    talker, rest = separate(audio, MICS, RATE, LOOKS).audio.T
    assert sdr(DRY[0], talker) - sdr(DRY[0], audio[:, 0]) > 28
    return rest


def test_held_notes_come_out_as_loud_as_the_fixed_beam_hears_them():
    beams = jb.apply_filters(in_room(0 * TIME, _notes()), jb.beam_filters(MICS, LOOKS, RATE))
    found = beside_a_talker(_notes())
    assert abs(level(found, beams[:, 1])) < 0.5
    assert min(map(level, found.reshape(8, -1), beams[:, 1].reshape(8, -1))) > -2  # each note


def test_steady_noise_loses_two_decibels_to_the_prediction():
    noise = 0.03 * np.random.default_rng(1).normal(size=SAMPLES)
    assert level(beside_a_talker(noise), noise) == pytest.approx(-1.8, abs=0.5)


@pytest.mark.slow
def test_talkers_who_take_turns_keep_their_channels_in_constant_memory(monkeypatch):
    monkeypatch.setattr(blocks, "_LONGEST", 384)
    monkeypatch.setattr("jaxbeam.audio.stft._SAMPLES_PER_BATCH", 2**18)
    turns = np.array([[1, 0], [0, 1], [0, 0], [1, 1], [0, 1], [1, 0]])
    dry = np.hstack([[voice(2 * n) * a, voice(2 * n + 1) * b] for n, (a, b) in enumerate(turns)])
    audio, talkers, held = in_room(*dry).astype(np.float32), np.zeros(dry.shape[::-1]), []
    separate(AUDIO, MICS, RATE, LOOKS)  # compiled before memory is counted

    def write(block):
        nonlocal done
        talkers[done : done + len(block)], done = block, done + len(block)
        held[-1].append(tracemalloc.get_traced_memory()[0])

    for length in (3 * SAMPLES, len(audio)):
        done = 0
        held.append([])
        tracemalloc.start()
        assert separate(audio[:length], MICS, RATE, LOOKS, write=write).audio.shape == (0, 2)
        tracemalloc.stop()
    assert done == len(audio)
    # Medians, since JAX now and then lets go of one band's sums a moment late.
    assert np.median(held[1][-5:]) < 1.1 * np.median(held[0])
    for turn, who in np.ndindex(turns.shape):
        part = slice(turn * SAMPLES, (turn + 1) * SAMPLES)
        if turns[turn, who]:  # one filter explains the turn, and each turn spans a seam
            assert sdr(dry[who, part], talkers[part, who]) > 14
        else:
            assert level(talkers[part, who], DRY[0]) < -20


@pytest.mark.slow
@pytest.mark.parametrize("seconds", [0.01, 0.6, 1.8])
def test_a_short_clip_keeps_its_talker(seconds):
    samples = int(seconds * RATE)
    talker = separate(in_room(DRY[0])[:samples], MICS, RATE, LOOKS[:1]).audio
    assert talker.shape == (samples, 1)
    assert abs(level(talker, DRY[0, :samples])) < 3


@pytest.mark.slow
def test_a_dead_channel_is_left_out():
    with pytest.warns(UserWarning, match="channel 3 .* dead"):
        assert gains(AUDIO * [1, 1, 0, 1, 1, 1]).min() > 15


@pytest.mark.slow
def test_a_walker_is_followed_with_nothing_given():
    hertz = np.fft.rfftfreq(SAMPLES, 1 / RATE)[:, None]
    audio = in_room(0 * DRY[0], DRY[1])
    for step, start in enumerate(np.arange(0, 6.1, 0.1)):  # from 300° through 0 to 60°
        piece = DRY[0] * np.maximum(1 - abs(TIME - start) / 0.1, 0)
        early = np.exp(
            2j * np.pi * hertz * (MICS.positions @ jb.unit_vectors(300 + 2 * step)) / 343
        )
        audio += np.fft.irfft(np.fft.rfft(piece)[:, None] * early, axis=0)
    with pytest.warns(UserWarning, match="flat"):
        found = separate(audio, MICS, RATE, sources=2)
    walker = np.argmin(found.directions @ LOOKS[1])
    late = slice(4 * RATE, None)  # over 80° from where the walk began
    assert error_db(found.audio[late, walker], DRY[0, late]) < -9
    assert sdr(DRY[1], found.audio[:, 1 - walker]) > sdr(DRY[1], audio[:, 0]) + 8


@pytest.mark.slow
@pytest.mark.parametrize("rate", [16000, 48000])
@pytest.mark.study
def test_two_readers_in_a_measured_room_with_nothing_given(data, rate):
    names, up = ("103-1240-0000", "150-126107-0000"), rate // 16000
    dry = np.array([soundfile.read(data / "speech" / f"{n}.flac")[0][:96000] for n in names])
    audio = 1e-5 * np.random.default_rng(0).normal(size=(6 * rate, 7))
    for own, name in zip(dry, ("live_060", "live_180"), strict=True):
        response = resample_poly(soundfile.read(data / "room7" / f"{name}.flac")[0][420:], up, 3)
        audio += oaconvolve(resample_poly(own, up, 1)[:, None], response, axes=0)[: len(audio)]
    found = separate(audio, jb.load_array(data / "room7" / "array.csv"), rate)
    order = np.argmax(jb.unit_vectors(np.array([60, 180])) @ found.directions.T, axis=1)
    before, *talkers = resample_poly(np.c_[audio[:, 6], found.audio[:, order]], 1, up).T
    for own, talker, least in zip(dry, talkers, (25.5, 22.5), strict=True):
        assert sdr(own, talker, 512) - sdr(own, before, 512) > least


@pytest.mark.parametrize(
    ("audio", "options", "message"),
    [
        (AUDIO, {"directions": jb.unit_vectors(np.arange(25) * 14)}, "At most 24 talkers"),
        (AUDIO, {"sources": 25}, "At most 24 talkers"),
        (AUDIO, {"sources": 0}, "sources must be a whole number"),
        (AUDIO, {"directions": LOOKS, "sources": 2}, "not both"),
        (
            AUDIO,
            {"directions": jb.unit_vectors(np.array([0, 90, 0]), [20, 0, -20])},
            "talkers 1, 3",
        ),
        (AUDIO, {"directions": LOOKS, "turns": {"Ada": [[0, 1]]}}, "name 1 talker.*but 2"),
        (AUDIO, {"turns": {"Ada": [[2, 1]]}}, "turns of 'Ada' must be"),
        (AUDIO, {"turns": {"Ada": [[100, 101]]}}, "No turn lies within"),
        (AUDIO, {"turns": [[0, 1]]}, "must map each talker's name"),
        (0 * AUDIO, {"directions": LOOKS}, "silent"),
        (AUDIO[:0], {"directions": LOOKS}, "no samples"),
        (AUDIO.T, {"directions": LOOKS}, "transpose"),
    ],
)
def test_what_cannot_be_separated_is_refused(audio, options, message):
    with pytest.raises(ValueError, match=message):
        separate(audio, MICS, RATE, **options)
