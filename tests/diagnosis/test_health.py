import tracemalloc

import numpy as np
import pytest

import jaxbeam as jb
from experiments import health as study
from jaxbeam.diagnosis.faults import channel_list

RATE = 16000
CLOUD = np.random.default_rng(3).uniform(-0.03, 0.03, (8, 3))
SQUARE = 0.032 * np.array([[1, 0, 0], [0, 1, 0], [-1, 0, 0], [0, -1, 0]])
TETRA = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / 3**0.5


def wave(rng, positions, direction, gains=1.0, samples=RATE, noise=1e-4):
    """Noise from one direction, by real delays."""
    lead = np.outer(np.fft.rfftfreq(samples, 1 / RATE), positions @ direction / 343)
    sound = np.fft.rfft(rng.normal(0, 0.05, (samples, 1)), axis=0) * np.exp(2j * np.pi * lead)
    return np.fft.irfft(sound, axis=0) * gains + rng.normal(0, noise, (samples, len(positions)))


def found(audio, mics):
    mics = mics if isinstance(mics, jb.Microphones) else jb.Microphones(mics)
    return jb.check_channels(audio, mics, RATE)


@pytest.mark.parametrize("kind", study.FAULTS)
def test_each_fault_is_named_with_its_channel(rng, kind):
    clean = wave(rng, CLOUD, jb.unit_vectors(40, 10))
    audio, channels = study.spoiled(rng, clean, kind)
    health = found(audio, CLOUD)
    (fault,) = health.faults
    assert (fault.kind, fault.channels) == (kind, channels)
    left_out = channels if kind in ("dead", "dying", "hissing") else ()
    assert health.usable.tolist() == [n for n in range(8) if n not in left_out]
    assert all(str(n + 1) in str(fault) for n in channels)
    if fault.order:
        np.testing.assert_array_equal(audio[:, list(fault.order)], clean)


def test_the_moment_the_level_and_the_delays_are_given(rng):
    audio = wave(rng, CLOUD, jb.unit_vectors(200), samples=4 * RATE)
    audio[int(2.5 * RATE) :, 1] = 0.03
    audio[:, 4] *= 10 ** (-12 / 20)
    dying, quiet = found(audio, CLOUD).faults
    assert dying.values == pytest.approx([2.5], abs=0.05)
    assert quiet.values == pytest.approx([-12], abs=0.5)
    audio = wave(rng, CLOUD, jb.unit_vectors(200))
    audio[:, 5:] = np.roll(audio[:, 5:], -300, axis=0)  # a second device
    (late,) = found(audio, CLOUD).faults
    assert late.channels == (5, 6, 7) and late.values == pytest.approx([-300] * 3, abs=3)


def test_several_faults_at_once(rng):
    audio = wave(rng, CLOUD, jb.unit_vectors(100, -20))
    audio[:, [0, 3]] += rng.normal(0, 0.03, (RATE, 2))
    audio[:, 6] *= -1
    faults = {(fault.kind, *fault.channels) for fault in found(audio, CLOUD).faults}
    assert faults == {("hissing", 0), ("hissing", 3), ("inverted", 6)}


def test_a_square_offers_both_swaps_that_fit(rng):
    audio = wave(rng, SQUARE, jb.unit_vectors(60))[:, [0, 1, 3, 2]]
    (fault,) = found(audio, SQUARE).faults
    assert {fault.order, fault.rival} == {(1, 0, 2, 3), (0, 1, 3, 2)}
    assert "2,1,3,4" in str(fault) and "1,2,4,3" in str(fault)


@pytest.mark.parametrize("noise", [0, 1e-4, 5e-3])
def test_a_cardioid_that_faces_away_is_not_dead_but_one_that_should_hear_is(rng, noise):
    mics = jb.Microphones(0.015 * TETRA, jb.pattern("cardioid", TETRA))
    gains = (1 - TETRA @ TETRA[2]) / 2
    assert not found(wave(rng, mics.positions, -TETRA[2], gains, noise=noise), mics).faults
    audio = wave(rng, mics.positions, TETRA[0], (1 + TETRA @ TETRA[0]) / 2, noise=noise)
    audio[:, 2] = 0
    assert found(audio, mics).faults == (jb.Fault("dead", (2,)),)


def test_silent_ambisonic_components_are_healthy(rng):
    audio = rng.normal(0, 0.1, (RATE, 2)) @ [[1, 0, 0, 1], [1, 0, 0, -1]]
    assert not found(audio, jb.load_array("ambix1")).faults


def tone(hertz, direction=(1, 0, 0), positions=CLOUD):
    return 0.1 * np.sin(
        2 * np.pi * hertz * (np.arange(RATE)[:, None] / RATE + positions @ direction / 343)
    )


@pytest.mark.parametrize("step", [2**-15, 2**-6])
def test_quantised_tones_are_healthy(rng, step):
    for hertz in [50.5, 200, 1000, 2000, 3333, *rng.uniform(40, 400, 12)]:
        assert not found(np.round(tone(hertz) / step) * step, CLOUD).faults, hertz


@pytest.mark.parametrize("positions", [CLOUD, SQUARE], ids=["cloud", "square"])
@pytest.mark.parametrize("mains", [50.0, 60.0])
def test_a_tone_at_the_mains_frequency_is_hum_only_if_it_has_no_delays(rng, positions, mains):
    room = wave(rng, positions, jb.unit_vectors(200)) / 10
    assert not found(room + tone(mains, jb.unit_vectors(70, 40), positions), positions).faults
    hum = tone(mains, np.zeros(3), positions) * rng.uniform(0.9, 1.1, len(positions))
    assert found(room + hum, positions).faults == (jb.Fault("hum", (), (mains,)),)


@pytest.mark.parametrize("samples", [10, 100, 127, 128, 300])
def test_a_clip_shorter_than_a_frame_shows_a_dead_channel(rng, samples):
    audio = wave(rng, CLOUD, jb.unit_vectors(40))[:samples] + 0.2
    assert not found(audio, CLOUD).faults
    audio[:, 5] = 0.2
    assert found(audio, CLOUD).faults == (jb.Fault("dead", (5,)),)


def test_silence_and_a_few_samples():
    assert found(np.full((RATE, 8), 0.1), CLOUD).faults == (jb.Fault("silent"),)
    assert len(found(np.ones((5, 8)), CLOUD).usable) == 8


def test_memory_does_not_grow_with_length(rng):
    piece = wave(rng, CLOUD, jb.unit_vectors(0), samples=2**16).astype(np.float32)

    class Long:
        def blocks(self, size):
            return (piece[:size] for _ in range(self.count))

    def peak(count):
        Long.count = count
        tracemalloc.start()
        assert not found(Long(), CLOUD).faults
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    assert peak(40)[0] < 1.2 * peak(4)[0]


def test_healthy_rooms_draw_no_warning():
    for index, shape in enumerate(study.SHAPES[:4] * 2):
        assert not found(*study.scene(np.random.default_rng(index), shape, 1.0)).faults


@pytest.mark.parametrize(
    ("name", "baffle"),
    [
        ("respeaker4/one_take1.wav", None),
        ("respeaker4/two_take2.wav", None),
        ("respeaker4/three_take1.wav", None),
        ("sphere110/four_loudspeakers.wav", "rigid-sphere"),
    ],
)
def test_measured_recordings_are_healthy_until_a_channel_is_inverted(data, name, baffle):
    audio, rate = jb.load_recording(data / name)
    mics = jb.load_array((data / name).with_name("array.csv"), baffle)
    assert not jb.check_channels(audio, mics, rate).faults
    audio[:, 2] *= -1
    assert jb.check_channels(audio, mics, rate).faults == (jb.Fault("inverted", (2,)),)


def test_channel_lists():
    assert channel_list([1, 2, 3, 4, 7, 6, 8, 9]) == "1-4,7,6,8,9"
