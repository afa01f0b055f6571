import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import jaxbeam as jb
from jaxbeam.audio.bank import switch_filters


def convolved(audio, filters):
    return sum(signal.convolve(audio[:, n, None], filters[:, n]) for n in range(audio.shape[1]))


@given(
    st.integers(1, 40), st.lists(st.integers(0, 150), min_size=1), st.none() | st.integers(1, 99)
)
def test_any_blocks_equal_one_convolution(taps, sizes, block_size):
    rng = np.random.default_rng(taps)
    bank = jb.FilterBank(rng.normal(size=(taps, 3, 2)), 8000)
    audio = rng.normal(size=(sum(sizes) + 1, 3))
    stream, outputs = jb.start_stream(bank, block_size=block_size, dtype=float), []
    for block in np.split(audio, np.cumsum(sizes)):
        stream, output = jb.stream_step(stream, block)
        outputs.append(output)
    expected = convolved(audio, bank.filters)[: len(audio)]
    np.testing.assert_allclose(np.concatenate(outputs), expected, atol=1e-12)


@pytest.mark.parametrize("samples", [1, 5, 16, 700_000])
def test_whole_recordings_come_out_aligned(samples, rng):
    bank = jb.FilterBank(rng.normal(size=(32, 2, 3)), 8000, latency=16)
    audio = rng.normal(size=(samples, 2)).astype(np.float32)
    output = jb.apply_filters(audio, bank)
    assert output.dtype == np.float32
    np.testing.assert_allclose(output, convolved(audio, bank.filters)[16 : 16 + samples], atol=1e-4)


def test_the_step_scans_and_filtering_differentiates(rng):
    filters, audio = rng.normal(size=(8, 2, 1)), rng.normal(size=(60, 2))
    stream = jb.start_stream(jb.FilterBank(filters, 8000), block_size=12, dtype=float)
    _, blocks = jax.lax.scan(jb.stream_step, stream, audio.reshape(5, 12, 2))
    np.testing.assert_allclose(blocks.reshape(60, 1), convolved(audio, filters)[:60], atol=1e-12)

    def total(filters):
        return jnp.sum(jb.apply_filters(audio, jb.FilterBank(filters, 8000)))

    expected = np.cumsum(audio, axis=0)[::-1][:8, :, None]
    np.testing.assert_allclose(jax.jit(jax.grad(total))(filters), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        (np.ones((9, 3)), r"2 microphones, so audio must have shape \(samples, 2\)"),
        (np.ones((2, 9)), "transpose it"),
        (np.array([[0, 0], [0, np.nan]]), r"audio\[1, 1\] is NaN"),
        (np.ones((9, 2), complex), "real samples"),
    ],
)
def test_bad_audio(audio, message):
    with pytest.raises(ValueError, match=message):
        jb.apply_filters(audio, jb.FilterBank(np.ones((4, 2, 1)), 8000))


@given(st.lists(st.integers(0, 60), min_size=1), st.booleans())
def test_a_change_of_filters_is_a_cross_fade_of_two_convolutions(sizes, is_jax):
    rng = np.random.default_rng(1)
    old, new = (jb.FilterBank(rng.normal(size=(9, 2, 3)), 1000) for _ in range(2))
    sizes = [30] if is_jax else sizes
    audio = rng.normal(size=(60 + sum(sizes), 2))
    stream, first = jb.stream_step(jb.start_stream(old, dtype=float), audio[:30])
    stream, outputs = switch_filters(stream, new, fade=0.04), [first]
    if is_jax:
        outputs += list(jax.lax.scan(jb.stream_step, stream, audio[30:].reshape(2, 30, 2))[1])
    else:
        for block in np.split(audio[30:], np.cumsum(sizes)):
            stream, output = jb.stream_step(stream, block)
            outputs.append(output)
    share = np.sin(np.pi / 2 * np.clip((np.arange(len(audio)) - 29) / 40, 0, 1))[:, None] ** 2
    before, after = (convolved(audio, bank.filters)[: len(audio)] for bank in (old, new))
    expected = (1 - share) * before + share * after
    np.testing.assert_allclose(np.concatenate(outputs), expected, atol=1e-12)


def test_a_change_during_a_fade_makes_no_step():
    banks = [jb.FilterBank(np.full((1, 1, 1), gain), 1000) for gain in (1.0, -1.0, 0.5, 2.0)]
    stream, outputs = jb.start_stream(banks[0]), [[[1.0]]]
    for bank, samples in zip(banks[1:], (50, 30, 200), strict=True):
        stream = switch_filters(stream, bank, fade=0.1)
        stream, output = jb.stream_step(stream, np.ones((samples, 1)))
        outputs.append(output)
    assert np.abs(np.diff(np.concatenate(outputs)[:, 0])).max() < 2 * np.pi / 200 * 1.01
    assert outputs[-1][-1] == pytest.approx(2) and stream.leaving is None
    with pytest.raises(ValueError, match="design the new ones with taps=1"):
        switch_filters(stream, jb.FilterBank(np.ones((2, 1, 1)), 1000))
