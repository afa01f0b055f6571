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
    rows, within = basis.white_channels(whitener, responses)
    np.testing.assert_allclose(rows @ kernel @ rows.conj().mT, [np.eye(8)] * 64, atol=1e-3)
    np.testing.assert_allclose(rows @ responses, within.mT, atol=1e-3)
    np.testing.assert_allclose(
        rows.conj().mT @ within.mT, np.linalg.solve(kernel, responses), atol=1e-2
    )


def test_levelling_mends_a_gain_but_not_a_pattern():
    diffuse, power = np.ones((9, 5)), np.tile([1, 1, 4, 1, 4.0], (9, 1))
    responses = np.tile([1, 1, 1, 1, 3.0], (9, 1))[..., None]  # the last faces the talker
    gains = channel_gains(power, np.dstack([diffuse, responses**2]))
    np.testing.assert_allclose(gains, [1, 1, 2, 1, 1], rtol=1e-6)


def test_blocks_fade_into_each_other_and_cover_every_frame(monkeypatch, rng):
    def passed(block, *_):
        passed.count += 1
        yield block.spectra[..., -schedule.frames :] * passed.count

    passed.count, schedule = 0, blocks.Schedule(40, 10, 0.5, ())
    monkeypatch.setattr(blocks, "_bands", passed)
    spectra = rng.uniform(1, 2, (64, 1, 125))
    pieces = (blocks.Block(w, None) for w in blocks.windows(np.split(spectra, 25, -1), schedule))
    joined = np.concatenate(list(blocks.separated(pieces, schedule, None, lambda _: None)), axis=-1)
    gain = (joined[..., :125] / spectra)[0, 0]
    np.testing.assert_allclose(gain[[0, 29, 40, 124]], [1, 1, 2, 4])
    assert abs(np.diff(gain)).max() < 0.101
