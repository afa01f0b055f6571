"""The callbacks' side is played by the test."""

from types import SimpleNamespace

import numpy as np
import pytest

from jaxbeam.io.audio import device_queues
from jaxbeam.io.audio.device_queues import InputQueue, OutputQueue

RATE = 1000
FINE = SimpleNamespace(input_overflow=False, output_underflow=False)
LOST = SimpleNamespace(input_overflow=True, output_underflow=True)


def played(queue, samples, status=FINE):
    queue.callback(block := np.full((samples, 1), np.nan), samples, None, status)
    return block[:, 0].tolist()


def test_an_output_is_late_by_its_spare_samples_and_again_after_a_dropout():
    queue = OutputQueue(RATE, 2)
    queue.buffered = 60  # so that a busy machine is no stall
    queue.put(np.array([[1.0], [2], [3]]))
    assert played(queue, 4) + played(queue, 3) == [0, 0, 1, 2, 3, 0, 0] and not queue.dropouts
    queue.put(np.array([[4.0], [5]]))
    assert played(queue, 3) == [0, 0, 4] and queue.dropouts == 1
    assert played(queue, 1, LOST) == [5]
    queue.put(np.array([[6.0]]))
    assert played(queue, 1) == [6] and queue.dropouts == 2


def test_an_input_is_copied_in_order_and_each_loss_counts_once(monkeypatch):
    monkeypatch.setattr(device_queues, "_BACKLOG", 6 / RATE)
    queue, block = InputQueue(RATE), np.zeros((2, 1))
    queue.buffered = 60
    for number, status in enumerate([FINE, LOST, FINE, FINE, FINE]):
        block[:] = number
        queue.callback(block, 2, None, status)
    assert queue.get()[:, 0].tolist() == [0, 0, 1, 1, 2, 2] and queue.dropouts == 2


def test_a_device_that_calls_no_more_is_given_up(monkeypatch):
    monkeypatch.setattr(device_queues, "PATIENCE", 0.01)
    with pytest.raises(TimeoutError):
        InputQueue(RATE).get()
