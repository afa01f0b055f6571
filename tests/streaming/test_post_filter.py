import numpy as np

from jaxbeam.streaming import post_filter
from jaxbeam.streaming.post_filter import post_filter_step, start_post_filter
from tests.separation.scenes import RATE, level, voice


def filtered(audio, cuts=()):
    state, outputs = start_post_filter(RATE, 16, audio.shape[1]), []
    for block in np.split(audio, cuts):
        state, output = post_filter_step(state, block)
        outputs.append(output)
    return np.concatenate(outputs)


def test_with_gains_of_one_it_is_a_delay_of_two_hops(rng, monkeypatch):
    monkeypatch.setattr(post_filter, "wiener_gains", lambda powers, _: np.ones_like(powers.own))
    audio = rng.normal(size=(500, 2))
    np.testing.assert_allclose(filtered(audio, [1, 2, 40, 333])[32:], audio[:-32], atol=1e-9)


def test_noise_and_leak_go_and_silence_stays_silent(rng):
    dry = voice(0)[:, None] * (np.arange(6 * RATE)[:, None] % RATE > RATE / 2) * [1, 0]
    noise = 0.3 * dry.std() * rng.normal(size=dry.shape) + 0.1 * dry[:, ::-1]
    output = filtered(np.pad(dry + noise, ((500, 32), (0, 0))))
    assert not output[:500].any()
    errors, is_pause = (output[532:] - dry)[2 * RATE :], dry[2 * RATE :, 0] == 0
    assert level(errors[is_pause, 0], noise[:, 0]) < -10 and level(errors[:, 1], noise[:, 1]) < -15
    assert level(errors[~is_pause, 0], noise[:, 0]) < 2
