"""What a result assumes about its market data, in plain sentences."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from letfarb.market.checks.doubts import missing_days
from letfarb.market.dates import to_date
from letfarb.market.facts.funds import is_simulated, known_fund
from letfarb.market.history import History
from letfarb.reports.stakes import EVERYTHING, worth
from letfarb.words import counted, listing


def forward_used(history: History, last: float = math.inf) -> str:
    """The word "implied" if any day's forwards came from its quotes, else "assumed"."""
    return "implied" if any(day.forwards for day in history.implied(last)) else "assumed"


def _forward_caveats(histories: Sequence[History], last: float) -> Iterator[str]:
    implied = [history for history in histories if forward_used(history, last) == "implied"]
    if implied:
        yield f"Forwards of {listing(h.symbol for h in implied)} are implied by each expiry's calls and puts."
    for history in implied:
        if thin := sum(not day.forwards for day in history.implied(last)):
            yield f"On {counted(thin, 'day')} the forwards of {history.symbol} are assumed: too few quotes agree."
    if assumed := [history for history in histories if history not in implied]:
        why = ", as too few calls and puts share a strike" if assumed[0].underlying.implied_forwards else ""
        yield f"Forwards of {listing(h.symbol for h in assumed)} are assumed from the rate, fee and yield{why}."


def _rate_caveats(histories: Sequence[History], last: float) -> Iterator[str]:
    days = [day for h in histories if not h.underlying.rates.given for day in h.implied(last)]
    if rates := [day.rate for day in days if day.rate is not None]:
        yield f"No interest rates were given. The quotes imply about {np.median(rates):.1%}, a rough estimate."
    elif not all(day.forwards for day in days) and not all(is_simulated(h.symbol) for h in histories):
        yield "Interest rates are taken as zero, which biases implied volatilities. A file of rates would mend that."
    elif any(day.forwards for day in days):
        yield "No interest rates were given, and no expiry is long enough to show one. The forwards' growth stands in."
    dated = [history for history in histories if history.underlying.rates.days[-1]]
    stale = max((history.days[-1] - history.underlying.rates.days[-1] for history in dated), default=0)
    if stale > 10:
        yield f"The rates end {stale} days before the quotes do. The last curve stands in."


def _uses_built_in_yield(history: History, last: float) -> bool:
    underlying, built_in = history.underlying, known_fund(history.symbol)
    if not (built_in and 0 < built_in.dividend_yield == underlying.fund.dividend_yield):
        return False
    assumed = (day for day, own in zip(history.days, history.implied(last), strict=False) if not own.forwards)
    return any(not underlying.actions_between(day - 365, day, "dividend") for day in assumed)


def _fund_caveats(history: History, last: float) -> Iterator[str]:
    symbol, eras = history.symbol, history.underlying.eras
    if _uses_built_in_yield(history, last):
        yield (
            f"{symbol}'s yield is taken as {eras[-1].fund.dividend_yield:.2%}, a built-in figure from 2015. "
            "A list of its dividends would replace it."
        )
    first, last = history.days[0], min(history.days[-1], last)
    ends = [era.first_day for era in eras[1:]] + [math.inf]
    met = [era for era, end in zip(eras, ends, strict=True) if era.first_day <= last and first < end]
    for caveat in dict.fromkeys(era.caveat for era in met if era.caveat):
        yield f"{symbol} {caveat}."
    for before, era in itertools.pairwise(met):
        if era.fund.leverage != before.fund.leverage:
            change = f"from {before.fund.leverage:g} to {era.fund.leverage:g}"
            yield f"{symbol}'s leverage changes {change} on {to_date(era.first_day)}."


def gap_caveats(histories: Sequence[History], first: int, last: int, a_day: float = 0.0) -> Iterator[str]:
    """The trading days that the data lacks, from day number ``first`` to ``last``. ``a_day`` is a typical gain."""
    gaps = {history.symbol: tuple(missing_days(history, first, last)) for history in histories}
    for days in filter(None, dict.fromkeys(gaps.values())):
        yield worth(
            a_day * math.sqrt(len(days)),
            f"The data of {listing(symbol for symbol in gaps if gaps[symbol] == days)} is missing "
            f"{counted(len(days), 'trading day')}: {listing(days, 4)}. No exit is checked on such a day, and its gain "
            "counts on the next. Yearly figures allow for that.",
        )


def data_caveats(histories: Sequence[History], last: float = math.inf, a_day: float = 0.0) -> Iterator[str]:
    """For the days up to day number ``last``. ``a_day`` is a typical day's gain."""
    if any(is_simulated(history.symbol) for history in histories):
        yield worth(EVERYTHING, "The market is simulated. This says nothing about any real fund.")
    if not all(history.underlying.clean for history in histories):
        yield worth(
            EVERYTHING, "Cleaning is off: holidays and impossible quotes are fitted and traded like any others."
        )
    yield from dict.fromkeys(note for history in histories for note in history.notes)
    yield from _forward_caveats(histories, last)
    yield from _rate_caveats(histories, last)
    for history in histories:
        yield from _fund_caveats(history, last)
        replaced = np.flatnonzero(history.spots_by_quotes & (history.days <= last))
        if len(replaced):
            first = replaced[0]
            yield (
                f"{history.symbol}'s spot disagrees with its own calls and puts on {counted(len(replaced), 'day')}, "
                f"and theirs is used: on {to_date(history.days[first])}, {history.spots[first]:.2f} in place of "
                f"{history.stated_spots[first]:g}."
            )
        if history.inferred_spots.any():
            days = counted(int(history.inferred_spots.sum()), "day")
            yield worth(
                a_day, f"{history.symbol}'s spot is inferred by put-call parity on {days}, which have no close."
            )
