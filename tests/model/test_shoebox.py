"""`room_responses` against images that are listed by hand, and against pyroomacoustics."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import jaxbeam as jb
from tests.reference import error_db

RATE, SIZE, CENTRE = 8000, np.array([4.0, 3.5, 2.6]), np.array([1.9, 1.4, 1.1])
ROOM = {"size": SIZE, "centre": CENTRE, "t60": 0.3, "taps": 300}
PAIR, SOURCES = np.array([[0.05, 0, 0], [0, -0.03, 0.04]]), np.array([[1.1, 0.7, 0.3], [-1, 1, 0]])


def images(source, t60=0.3, times=3):
    """Places from the array's origin, by mirroring in one wall after another; and their gains."""
    area = 2 * SIZE @ np.roll(SIZE, 1)
    wall, axes = np.sqrt(1 - 24 * np.log(10) * SIZE.prod() / (343 * area * t60)), []
    for x, side in zip(source + CENTRE, SIZE, strict=True):
        found, up, down = [(x, 0)], x, x
        for bounces in range(1, times + 4):
            up, down = 2 * side - down, -up
            found += [(up, bounces), (down, bounces)]
        axes.append(found)
    table = np.array([*itertools.product(*axes)])
    return table[..., 0] - CENTRE, wall ** table[..., 1].sum(axis=1)


def pulses(distances):
    """(taps, I): windowed sincs, of the heights that an omni hears."""
    late = np.arange(ROOM["taps"])[:, None] - distances * RATE / 343
    return np.sinc(late) * np.cos(np.pi * late.clip(-40, 40) / 80) ** 2 / (4 * np.pi * distances)


def test_cardioids_hear_each_image_at_its_delay_and_from_its_side():
    facing = jb.unit_vectors(np.array([20, 200]), 10)
    mics = jb.Microphones(PAIR, jb.pattern("cardioid", facing))
    found = jb.room_responses(mics, SOURCES, RATE, **ROOM)
    for n, s in np.ndindex(2, 2):
        places, walls = images(SOURCES[s])
        distances = np.linalg.norm(places - PAIR[n], axis=1)
        each = pulses(distances) * walls * (1 + (places - PAIR[n]) @ facing[n] / distances) / 2
        echoes = signal.lfilter(*signal.butter(2, 10, "high", fs=RATE), each[:, 1:].sum(axis=1))
        assert error_db(found[:, n, s], each[:, 0] + echoes) < -50


def test_without_echoes_an_omni_hears_one_pulse():
    distance = 50 * 343 / RATE
    room = ROOM | {"t60": 0, "centre": [1, 1, 1]}
    found = jb.room_responses(jb.Microphones([[0, 0, 0]]), [[distance, 0, 0]], RATE, **room)
    assert_allclose(found[:, 0, 0], (np.arange(300) == 50) / (4 * np.pi * distance), atol=1e-6)


def baffled():
    return jb.Microphones(PAIR, jb.RigidSphere(0.05))


def tabulated():
    """A cardioid that is 1 ms late, and its opposite."""
    k, facing = np.linspace(0, 90, 400), [[1, 0, 0], [-1, 0, 0]]
    late = np.exp(0.343j * k)[:, None, None]
    return jb.Microphones(
        PAIR, jb.Tabulated(k, late * jb.pattern("cardioid", facing), centre=PAIR[0])
    )


@pytest.mark.parametrize("make", [baffled, tabulated])
def test_any_microphone_hears_each_image_as_its_response_says(make):
    mics, hertz = make(), np.fft.rfftfreq(4096, 1 / RATE)
    origin, k = mics.directivity.centre, jb.wavenumber(hertz)
    places, walls = images(SOURCES[0])
    is_heard = np.linalg.norm(places, axis=1) < 13
    offsets, walls = places[is_heard] - origin, walls[is_heard]
    ways = np.linalg.norm(offsets, axis=1)
    further = ways + offsets @ origin / ways  # `response` has its phase at the array's origin
    waves = walls * np.exp(1j * k[:, None] * further) / (4 * np.pi * ways)
    bins = jb.to_fft(np.einsum("fni,fi->fn", jb.response(mics, k, offsets), waves))
    band = signal.butter(6, [600, 3000], "bandpass", fs=RATE, output="sos")
    expected = signal.sosfilt(band, np.fft.irfft(bins, axis=0), axis=0)[:250]
    found = signal.sosfilt(band, jb.room_responses(mics, SOURCES, RATE, **ROOM)[..., 0], axis=0)
    assert error_db(found[:250], expected) < -35  # the cut at 10 Hz turns the phase by 1°


def test_it_agrees_with_pyroomacoustics():
    pra = pytest.importorskip("pyroomacoustics")
    absorption, order = pra.inverse_sabine(0.3, SIZE)
    room = pra.ShoeBox(SIZE, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_source(CENTRE + SOURCES[0]).add_microphone_array((CENTRE + PAIR).T).compute_rir()
    theirs = np.transpose([row[0][40:1640] for row in room.rir]) / (4 * np.pi)
    ours = jb.room_responses(jb.Microphones(PAIR), SOURCES[:1], RATE, **ROOM | {"taps": 1600})
    band = signal.butter(4, [300, 3200], "bandpass", fs=RATE, output="sos")
    ours, theirs = (signal.sosfilt(band, each, axis=0) for each in (ours[..., 0], theirs))
    assert error_db(ours, theirs) < -30
    assert error_db(ours[1200:], theirs[1200:]) < -30


def test_the_echoes_die_away_in_about_t60_and_hold_no_offset():
    found = jb.room_responses(jb.Microphones(PAIR), SOURCES, RATE, **ROOM | {"taps": 4000})[:, 0, 0]
    left = 10 * np.log10(np.cumsum(np.square(found[::-1]))[::-1] / np.sum(np.square(found)))
    assert 2 * (np.argmax(left < -35) - np.argmax(left < -5)) / RATE == pytest.approx(0.3, rel=0.15)
    assert abs(found[800:1600].mean()) < 0.3 * found[800:1600].std()


@pytest.mark.float64
def test_gradients_match_differences(rng):
    probe = rng.normal(size=(300, 2, 2))

    def loss(positions, sources, centre, t60):
        mics = jb.Microphones(positions, jb.pattern("cardioid", PAIR))
        room = ROOM | {"centre": centre, "t60": t60}
        return jnp.sum(probe * jb.room_responses(mics, sources, RATE, **room))

    point, both = (PAIR, SOURCES, CENTRE, 0.3), jax.jit(jax.value_and_grad(loss, range(4)))
    for n, slope in enumerate(both(*point)[1]):
        step = 1e-6 * rng.normal(size=slope.shape)
        up, down = (both(*point[:n], point[n] + s, *point[n + 1 :])[0] for s in (step, -step))
        assert_allclose(np.sum(slope * step), (up - down) / 2, rtol=1e-4)
    assert all(np.isfinite(slope).all() for slope in both(PAIR, SOURCES, CENTRE, 0.0)[1])


def test_nan_reaches_the_caller():
    heard = jax.jit(lambda at: jb.room_responses(jb.Microphones(PAIR), at, RATE, **ROOM))
    assert np.isnan(heard(SOURCES * [[1], [np.nan]])).all(axis=(0, 1)).tolist() == [False, True]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"sources": [1, 1, 0]}, r"write one source as \[\[x, y, z\]\]"),
        ({"sources": [[1, 1, 0], [3, 0, 0]]}, r"Source 2 .* outside the room .* \(4.9, 1.4, 1.1\)"),
        ({"centre": [1, 0.01, 1]}, "Microphone 2 .* outside the room"),
        ({"sources": PAIR}, "lies on microphone 1"),
        ({"size": [4, 0, 3]}, "three lengths above 0"),
        ({"t60": -1}, "t60 must not be negative"),
        ({"t60": 20, "taps": 10**6}, "past the limit .* fewer taps"),
    ],
)
def test_a_room_that_cannot_be_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        jb.room_responses(jb.Microphones(PAIR), rate=RATE, **ROOM | {"sources": SOURCES} | change)


def test_a_t60_too_short_for_the_room_and_a_traced_size_are_named():
    def heard(**change):
        return jb.room_responses(jb.Microphones(PAIR), SOURCES, RATE, **ROOM | change)

    with pytest.warns(UserWarning, match="0.088 s or more"):
        assert_allclose(heard(t60=0.05), heard(t60=0))
    with pytest.raises(ValueError, match="cannot be traced"):
        jax.jit(heard)(size=SIZE)
