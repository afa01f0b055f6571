import numpy as np
import pytest
from scipy import signal

import jaxbeam as jb

RATE, BAND = 8000, (1500, 2500)
TURNS = np.arange(24)
POSITIONS = 0.4 * np.sqrt((TURNS + 0.5) / 24)[:, None] * jb.unit_vectors(137.5 * TURNS)
MICS = jb.Microphones(POSITIONS)
GRID = jb.Grid((-0.3, 0.3), (-0.3, 0.3), 0.5, step=0.02)
PLACES = np.array([[0.113, -0.067, 0.5], [-0.181, 0.152, 0.5], [0.058, -0.031, 0.5]])
IN_BAND = 10 * np.log10(1000 / 4000)


def heard(places, levels, noise=0.05, seed=0, positions=POSITIONS):
    """White noises with these levels at the origin, by real delays and spreading."""
    rng, samples = np.random.default_rng(seed), 2 * RATE
    audio = noise * rng.normal(size=(samples, len(positions)))
    for place, level in zip(places, levels, strict=True):
        ways = np.linalg.norm(positions - place, axis=1)
        delays = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(samples, 1 / RATE), ways / 343))
        sound = np.fft.rfft(rng.normal(size=(samples, 1)), axis=0) * 10 ** (level / 20)
        audio += np.fft.irfft(sound * delays, axis=0) * np.linalg.norm(place) / ways
    return audio


def mapped(audio, where=GRID, **options):
    return jb.map_sources(audio, MICS, RATE, where, **{"band": BAND} | options)


def test_the_fit_counts_and_places_sources_off_the_grid_and_within_a_beam(rng):
    levels = np.array([0, -4, -8])
    actual = POSITIONS + 1e-3 * rng.normal(size=POSITIONS.shape)
    found = mapped(heard(PLACES, levels, positions=actual) * 10 ** rng.normal(0, 0.025, 24))
    assert np.linalg.norm(PLACES[0] - PLACES[2]) < found.width / 2
    np.testing.assert_allclose(found.positions, PLACES, atol=0.003)
    np.testing.assert_allclose(found.levels, levels + IN_BAND, atol=0.5)
    assert found.power.sum() == pytest.approx(np.sum(10 ** (found.levels / 10)))


def test_a_wrong_model_adds_no_source(rng):
    """An echo from inside the map, a directivity, wild gains and another sound speed."""
    audio = heard(PLACES[:1], [0], 0) * np.exp(-3 * np.sum(POSITIONS**2, axis=1))
    audio += np.roll(heard(PLACES[1:2], [-8], 0), 20, axis=0)
    found = mapped(audio * 10 ** rng.normal(0, 0.1, 24), sound_speed=346)
    np.testing.assert_allclose(found.positions, PLACES[:1], atol=0.005)


def test_a_louder_source_beside_the_map_is_not_on_it():
    found = mapped(heard([PLACES[1], [0.7, 0.1, 0.4]], [0, 8]))
    np.testing.assert_allclose(found.positions, PLACES[1:2], atol=found.width / 10)
    np.testing.assert_allclose(found.levels, IN_BAND, atol=0.7)


def test_a_line_of_sources_keeps_its_place_and_its_total_level():
    line = np.c_[np.linspace(-0.2, 0.2, 20), np.full((20, 2), [0.1, 0.5])]
    found = mapped(heard(line, np.zeros(20)))
    assert len(found.levels) > 2
    np.testing.assert_allclose(found.positions[:, 1], 0.1, atol=0.005)
    assert 10 * np.log10(found.power.sum() / 20) == pytest.approx(IN_BAND, abs=0.5)


def test_tones_are_placed_and_measured():
    ways = np.linalg.norm(POSITIONS[:, None] - PLACES[:2], axis=2)
    times = np.arange(2 * RATE)[:, None, None] / RATE - ways / 343
    waves = np.sin(2 * np.pi * times * [1703, 2291]) * np.linalg.norm(PLACES[:2], axis=1) / ways
    found = mapped(waves @ [1, 0.25])
    np.testing.assert_allclose(found.positions, PLACES[:2], atol=0.001)
    np.testing.assert_allclose(found.levels, 10 * np.log10([1 / 2, 1 / 32]), atol=0.1)


@pytest.mark.parametrize("keep_diagonal", [False, True])
def test_the_conventional_map_is_that_of_scipys_cross_spectra(keep_diagonal):
    audio = heard(PLACES[:2], [0, -3], noise=2)
    found = mapped(audio, method="conventional", keep_diagonal=keep_diagonal, at=[0.1, 0, 0])
    hertz, density = signal.csd(audio.T[:, None], audio.T, RATE, "cosine", 256)
    points, expected = found.points.reshape(-1, 3), 0
    ways = np.linalg.norm(points[:, None] - POSITIONS, axis=2)
    gains = np.linalg.norm(points - [0.1, 0, 0], axis=1, keepdims=True) / ways
    pairs = np.ones((24, 24)) - (not keep_diagonal) * np.eye(24)
    for n in np.flatnonzero((hertz >= BAND[0]) & (hertz <= BAND[1])):
        v = gains * np.exp(2j * np.pi * hertz[n] * ways / 343)
        power = np.sum(v.conj() @ (density[..., n] * pairs) * v, axis=1).real
        share = 0.5 if hertz[n] in BAND else 1
        expected += share * hertz[1] * power / np.sum(gains**2 @ pairs * gains**2, axis=1)
    np.testing.assert_allclose(found.power.ravel(), expected.clip(0), atol=0.015 * expected.max())
    np.testing.assert_allclose(found.positions[:2], PLACES[:2], atol=0.021)
    assert found.power.min() >= 0


@pytest.mark.parametrize("keep_diagonal", [False, True])
def test_clean_sc_leaves_only_the_sources(keep_diagonal):
    found = mapped(heard(PLACES[:2], [0, -12]), method="clean-sc", keep_diagonal=keep_diagonal)
    np.testing.assert_allclose(found.positions, PLACES[:2], atol=0.015)
    np.testing.assert_allclose(found.levels, IN_BAND - np.array([0, 12]), atol=0.5)


def test_sensitivities_level_the_channels_and_give_spl(rng):
    factors, audio = rng.uniform(1, 30, 24), heard(PLACES[:1], [0])
    found = mapped(audio / factors, calibration=factors)
    assert found.is_spl
    np.testing.assert_allclose(found.levels, IN_BAND + 93.98, atol=0.3)


@pytest.mark.parametrize("method", ["fit", "conventional", "clean-sc"])
def test_silence_has_no_source(method):
    found = mapped(np.zeros((RATE, 24)), method=method)
    assert (found.positions.shape, found.levels.shape, found.power.any()) == ((0, 3), (0,), False)


def test_noise_has_no_source():
    assert not len(mapped(heard([], [], noise=1)).levels)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("where", "tolerance"),
    [
        (jb.Grid(*PLACES[0]), 0),
        (jb.Grid((-0.2, 0.2), (-0.2, 0.2), (0.3, 0.8)), 0.002),
        (
            np.linalg.norm(PLACES[0]) * jb.unit_vectors(*np.mgrid[:360:9, 50:90:4].reshape(2, -1)),
            0.002,
        ),
    ],
    ids=["point", "volume", "dome"],
)
def test_any_points_serve(where, tolerance):
    found = mapped(heard(PLACES[:1], [0]), where)
    np.testing.assert_allclose(found.positions, PLACES[:1], atol=tolerance)
    np.testing.assert_allclose(found.levels, IN_BAND, atol=0.3)


def test_a_grid_has_both_ends_and_a_step_that_follows_the_band():
    def axis(grid, band):
        return mapped(np.zeros((RATE, 24)), grid, band=band).points[:, 0, 0, 0]

    np.testing.assert_allclose(axis(jb.Grid((0, 1), 0, 1, step=0.3), BAND), np.arange(5) / 4)
    low, high = (len(axis(jb.Grid((-2, 2), 0, 0.5), (f, 2 * f))) for f in (500, 2000))
    assert 3 < high / low < 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": (5000, 6000)}, "holds none of this recording's frequencies"),
        ({"band": (1000.1, 1000.2)}, "holds none of this recording's frequencies"),
        ({"band": (900, 300)}, "0 ≤ low < high"),
        ({"where": jb.Grid((-1, 1), (-1, 1), 0)}, "passes through the array"),
        ({"where": jb.Grid((-1, 1), 0.01, (-1, 1))}, "passes through the array"),
        ({"where": jb.Grid((-1, 1), (-1, 1), 1, step=1e-3)}, "past the limit of 1,000,000"),
        ({"where": POSITIONS[3:5]}, "lies on microphone 4"),
        ({"at": [0, 0, 0.5]}, "lies on the grid"),
        ({"method": "damas"}, "choose from fit, conventional, clean-sc"),
        ({"keep_diagonal": True}, "only with the method conventional"),
        ({"calibration": [1, 2]}, "one for each"),
        ({"calibration": -38}, "not in dB"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        mapped(heard([], []), **options)


@pytest.mark.slow
def test_measured_loudspeakers_in_a_room_are_counted(data, rng):
    audio = 0
    for azimuth in (90, 210):
        response = jb.load_recording(data / f"room7/live_{azimuth:03}.flac")[0]
        sound = rng.normal(size=(48000, 1))
        audio += signal.fftconvolve(sound, signal.resample_poly(response, 1, 3), axes=0)[:48000]
    ring, mics = 2 * jb.unit_vectors(np.arange(0, 360, 3)), jb.load_array(data / "room7/array.csv")
    found = jb.map_sources(audio, mics, 16000, ring, band=(1000, 6000))
    np.testing.assert_allclose(np.sort(jb.angles(found.positions)[0] % 360), [90, 210], atol=8)
