"""A caller's garbage collector is handed back as it was, with nothing left to collect."""

import gc
import weakref

import pytest

from letfarb.garbage import collected_at_the_end


class Knot:
    def __init__(self):
        self.itself = self


@pytest.fixture(autouse=True)
def callers_thresholds():
    before = gc.get_threshold()
    gc.set_threshold(123, 7, 9)
    yield gc.get_threshold()
    gc.set_threshold(*before)


def test_garbage_outlasts_many_allocations_and_goes_at_the_end(callers_thresholds):
    with collected_at_the_end():
        knot = weakref.ref(Knot())
        others = [[] for _ in range(1000)]
        assert knot() and others
    assert (knot(), gc.get_threshold()) == (None, callers_thresholds)


def test_an_error_does_not_leave_collecting_put_off(callers_thresholds):
    with pytest.raises(KeyboardInterrupt), collected_at_the_end():
        raise KeyboardInterrupt
    assert gc.get_threshold() == callers_thresholds


def test_blocks_that_overlap_as_in_threads_hand_back_the_callers_thresholds(callers_thresholds):
    first, second = collected_at_the_end(), collected_at_the_end()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    second.__exit__(None, None, None)
    assert gc.get_threshold() == callers_thresholds
