import numpy as np

import jaxbeam as jb
from jaxbeam.learn.levelling import channel_gains
from jaxbeam.separation import basis, blocks


def test_a_large_array_is_cut_to_channels_that_keep_its_beams(rng):
    positions, k = rng.uniform(-0.1, 0.1, (14, 3)), np.linspace(5, 100, 64)
    responses = np.exp(-1j * k[:, None, None] * (positions @ np.eye(3)[:, :2]))
    kernel = np.sinc(
        k[:, None, None] * np.linalg.norm(positions[:, None] - positions, axis=-1) / np.pi
    )
    kernel += 0.02 * np.eye(14)
    whitener = basis.diffuse_whitener(jb.Microphones(positions), k, np.complex64)[0]
    rows = basis.white_channels(whitener, responses)
    np.testing.assert_allclose(rows @ kernel @ rows.conj().mT, [np.eye(8)] * 64, atol=1e-3)
    np.testing.assert_allclose(
        rows.conj().mT @ rows @ responses, np.linalg.solve(kernel, responses), atol=1e-2
    )


def test_levelling_mends_a_gain_but_not_a_pattern():
    diffuse, power = np.ones((9, 5)), np.tile([1, 1, 4, 1, 4.0], (9, 1))
    responses = np.tile([1, 1, 1, 1, 3.0], (9, 1))[..., None]  # the last faces the talker
    gains = channel_gains(power, np.dstack([diffuse, responses**2]))
    np.testing.assert_allclose(gains, [1, 1, 2, 1, 1], rtol=1e-6)


def test_blocks_fade_into_each_other_and_cover_every_frame(rng):
    spectra, schedule = rng.uniform(1, 2, (64, 1, 125)), blocks.Schedule(40, 10, 0.5, ())
    pieces = enumerate(blocks.windows(np.split(spectra, 25, -1), schedule), 1)
    passed = (blocks.Fitted(n * piece[..., -40:], np.full((1, 40), n)) for n, piece in pieces)
    joined, presence = (
        np.concatenate(x, -1) for x in zip(*blocks.joined(passed, schedule), strict=True)
    )
    gain = (joined[..., :125] / spectra)[0, 0]
    np.testing.assert_allclose(presence[0, :125], gain, rtol=1e-6)
    np.testing.assert_allclose(gain[[0, 29, 40, 124]], [1, 1, 2, 4])
    assert abs(np.diff(gain)).max() < 0.101
