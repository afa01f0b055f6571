import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from jaxbeam.streaming.chores import Chore, cut_at_ticks


def test_late_work_is_skipped_and_counted_and_then_gets_all_that_it_missed():
    go = threading.Event()

    def work(state, audio):
        assert go.wait(60)
        return [*state, audio.tolist()]

    with ThreadPoolExecutor(1) as thread:
        chore = Chore(work, [], 2)
        for block in np.arange(6).reshape(3, 2):
            chore = chore.hearing(block).collected(False).started(thread)
        assert (chore.late, chore.state) == (2, [])
        go.set()
        chore = chore.hearing(np.array([6, 7])).collected(True).started(thread).collected(True)
    assert (chore.late, chore.state) == (2, [[0, 1], [2, 3, 4, 5, 6, 7]])


def test_blocks_are_cut_where_the_stream_ticks():
    assert [len(part) for part in cut_at_ticks(np.zeros(11), 7, 4)] == [1, 4, 4, 2]
    assert list(cut_at_ticks(np.zeros(0), 8, 4)) == []
