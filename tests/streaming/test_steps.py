"""`separation_step` and `tracker_step`."""

import functools
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import jaxbeam as jb
from tests.separation.scenes import LOOKS, MICS, RATE, in_room, level, sdr, speech, under_echo

slow = pytest.mark.slow
DRY = np.array([speech(0, 24), speech(1, 24)])


@functools.cache
def start(are_given=True, **options):
    """A state can be used again, since no step changes it."""
    places = {"directions": LOOKS} if are_given else {"sources": 2}
    return jb.start_separation(MICS, RATE, **places, **options)


@functools.cache
def room():
    return in_room(*DRY).astype("f")


@functools.cache
def midway():
    """The state after 8 s, and the output so far."""
    return jb.separation_step(start(), room()[: 8 * RATE])


def scores(output, end, seconds=4, order=(0, 1)):
    """Of an output that ends `end` seconds into `DRY`."""
    late, count = start().latency, seconds * RATE
    dry = DRY[:, : end * RATE - late][:, -count:]
    return np.array([sdr(dry[j], output[-count:, n]) for j, n in enumerate(order)])


@functools.cache
def undisturbed():
    return jb.separation_step(midway()[0], room()[8 * RATE :])[1]


def test_the_tracker_is_pure_and_finds_the_talker():
    audio, first = in_room(DRY[0, : 3 * RATE]), jb.start_tracker(MICS, RATE)
    state, _ = jb.tracker_step(first, audio[:RATE])
    (once,), (again,) = (jb.tracker_step(state, audio[RATE:])[1] for _ in range(2))
    np.testing.assert_equal(vars(once), vars(again))
    assert once.is_talker and abs(jb.angles(once.direction)[0] - 40) < 8
    assert jb.tracker_step(first, audio[:0])[1] == []


@slow
def test_it_starts_as_the_fixed_beam_and_ends_far_better():
    output, late = midway()[1], start().latency
    beams = jb.apply_filters(room(), jb.beam_filters(MICS, LOOKS, RATE))
    assert late == 0.032 * RATE and output.dtype == np.float32
    assert level(output[late : 2 * RATE] - beams[: 2 * RATE - late], beams[: 2 * RATE]) < -10
    fixed = [sdr(DRY[j, -4 * RATE :], beams[-4 * RATE :, j]) for j in (0, 1)]
    assert min(scores(undisturbed(), 24) - fixed) > 12
    assert abs(level(undisturbed()[-4 * RATE :], DRY[:, -4 * RATE :])) < 2


@slow
def test_it_is_causal_and_the_same_however_it_is_cut_or_run(rng):
    audio, whole = room()[: 8 * RATE].copy(), midway()[1]
    moment = 5 * RATE + 123
    audio[moment:] = rng.normal(size=audio[moment:].shape) * audio.std()
    with ThreadPoolExecutor(3) as threads:
        state, outputs = jb.start_separation(MICS, RATE, LOOKS, executor=threads), []
        for block in np.split(audio, np.sort(rng.integers(0, len(audio), 60))):
            state, output = jb.separation_step(state, block)
            outputs.append(output)
    errors = abs(np.concatenate(outputs) - whole) / whole.std()
    assert errors[:moment].max() < 1e-4 and errors[moment:].max() > 1 and not state.skipped


@slow
def test_filters_change_without_a_click():
    tone = 0.1 * np.sin(2 * np.pi * 200 * np.arange(3 * RATE) / RATE)[:, None] * np.arange(1, 7)
    with warnings.catch_warnings(action="ignore"):
        output = jb.separation_step(midway()[0], tone)[1][RATE // 2 :, 0]
    spectrum = abs(np.fft.rfft(output * np.hanning(len(output)))) ** 2
    assert np.ptp(abs(output.reshape(-1, 100)).max(axis=1)) > 0.3 * abs(output).max()
    assert spectrum[len(spectrum) // 4 :].sum() < 1e-8 * spectrum.sum()


@slow
def test_a_stream_that_cannot_wait_goes_on_with_its_old_filters():
    go = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        state = jb.start_separation(MICS, RATE, LOOKS, executor=thread, wait=False)
        thread.submit(go.wait, 200)
        state, output = jb.separation_step(state, np.tile(room()[:RATE], (5, 1)))
        go.set()
    assert state.skipped == 3
    np.testing.assert_allclose(output[-RATE:], output[RATE : 2 * RATE], atol=1e-5)


@slow
@pytest.mark.parametrize("mishap", ["silence", "constant", "nan", "clipping", "dead channel"])
def test_it_is_back_within_3_db_in_ten_seconds(mishap):
    state, (during, after) = midway()[0], np.split(room()[8 * RATE :].copy(), [3 * RATE])
    if mishap == "dead channel":
        after[:, 2] = 0
    elif mishap == "clipping":
        during = np.clip(during / during.std(), -1, 1)
    else:
        fill = {"silence": 0, "constant": 0.5, "nan": np.nan}[mishap]
        during = np.full((60 * RATE, len(MICS)), fill, "f")
    with warnings.catch_warnings(record=True, action="always") as caught:
        output = jb.separation_step(state, np.vstack([during, after]))[1]
    told = {"dead channel": "channel 3 (counting from 1) is dead from about 11", "clipping": "clip"}
    assert [told[mishap] in str(each.message) for each in caught] == [True] * (mishap in told)
    assert np.isfinite(output).all()
    assert min(scores(output, 24, 3) - scores(undisturbed(), 24, 3)) > -3


@slow
def test_a_newcomer_takes_a_free_channel_at_once_and_keeps_it():
    time = np.arange(24 * RATE) / RATE
    audio = in_room(DRY[0] * (time > 6) * (abs(time - 15) > 4), DRY[1] * (abs(time - 8) > 3))
    state, seen, outputs = start(False), set(), []
    for block in np.split(audio, 96):
        state, output = jb.separation_step(state, block)
        seen |= {(each.channel, (LOOKS @ each.direction).argmax()) for each in state.sources}
        outputs.append(output)
    output = np.concatenate(outputs)
    assert {each for each in seen if each[0] is not None} == {(0, 1), (1, 0)}
    assert output[: RATE // 2, 0].any() and not output[: 6 * RATE, 1].any()
    assert output[: 7 * RATE, 1].any() and min(scores(output, 24, order=(1, 0))) > 10


@slow
def test_a_talker_who_changes_seats_takes_the_channel_that_is_silent():
    turned = np.roll(in_room(DRY[0]), 4, axis=1)  # the ring has six, so by 240°
    audio = np.vstack([room()[: 8 * RATE], (turned + in_room(0 * DRY[0], DRY[1]))[8 * RATE :]])
    output = jb.separation_step(start(False), audio)[1]
    before = [scores(output[: 8 * RATE], 8, 2, order).min() for order in ((0, 1), (1, 0))]
    assert min(scores(output, 24, order=((0, 1), (1, 0))[np.argmax(before)])) > 10


@slow
def test_the_loudspeaker_is_cancelled_and_is_never_a_talker():
    played = DRY[1] * (abs(np.arange(24 * RATE) / RATE - 12) > 1)
    audio = under_echo(DRY[0], played, 1777)
    state, seen, outputs = start(False, playback_channels=1, denoise=True), [], []
    for block, sent in zip(np.split(audio, 96), np.split(played, 96), strict=True):
        state, output = jb.separation_step(state, block, playback=sent)
        seen += [(LOOKS @ each.direction).argmax() for each in state.sources if each.is_talker]
        outputs.append(output)
    output = np.concatenate(outputs)
    assert state.latency == start().latency and set(seen) == {0} and not output[:, 1].any()
    assert scores(output, 24, 10, order=[0])[0] > 10
    with pytest.raises(ValueError, match=r"needs a playback of shape \(5, 1\), not \(5, 0\)"):
        jb.separation_step(state, audio[:5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"latency": 32}, "from 4 to 128 ms, not 32000 ms; in Python it is in seconds"),
        ({"latency": np.nan}, "from 4 to 128 ms"),
        ({"playback_channels": 3}, "mono or stereo"),
        ({"wait": False}, "give executor="),
        ({"directions": LOOKS, "sources": 2}, "not both"),
        ({"directions": LOOKS[[0, 0]]}, "cannot tell talkers 1, 2 apart"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        jb.start_separation(MICS, RATE, **options)
