"""A run collects garbage seldom, and gives the caller's settings back."""

import gc

import pytest

import letfarb
from tests.helpers import priced_days


@pytest.fixture
def thresholds():
    before = gc.get_threshold()
    yield
    gc.set_threshold(*before)


@pytest.mark.usefixtures("thresholds")
@pytest.mark.parametrize(("callers", "during"), [(700, 50_000), (200_000, 200_000), (0, 0)])
def test_the_callers_settings_return_even_after_an_error(callers, during):
    class Failing(letfarb.OptionStrategy):
        def next(self):
            seen.append(gc.get_threshold()[0])
            raise ZeroDivisionError

    seen = []
    gc.set_threshold(callers, 7, 9)
    before = gc.get_threshold()
    with pytest.raises(ZeroDivisionError):
        letfarb.backtest(priced_days([100, 101]), strategy=Failing)
    assert (seen, gc.get_threshold()) == ([during], before)
