"""Tonight's orders as tickets: plain data that says what to enter at a broker, at what price, and why."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from letfarb.broker.journal import HEDGE, Fill, Journal
from letfarb.feeds.contract import Listing
from letfarb.jobs.signal.combinations import (
    USUAL_RATIO,
    Leg,
    combinations,
    held_before,
    is_beyond_the_usual_ratio,
    spreads_in,
)
from letfarb.jobs.signal.limits import limit_for
from letfarb.market.dates import to_date, to_day
from letfarb.readers.formats.symbology import occ_symbol
from letfarb.reasons.plan_log import Step
from letfarb.reports.pages.signal import amount, ticket_text
from letfarb.strategies.trades.rules import ROLL
from letfarb.words import listing, money

_LEAST_BIAS_SHOWN = 0.05  # volatility points
_LEAST_GIVEN_UP = 100  # dollars a spread: a limit that is nearer the mid than this needs no note
_BEYOND_THE_USUAL_RATIO = (
    f"Not every exchange takes a ratio beyond {USUAL_RATIO} to 1. If it is refused, trade the legs apart, and buy "
    "before you sell."
)


def _plain(quantity: float) -> float:
    """A whole number as an integer, which is what a broker's interface takes."""
    return int(quantity) if quantity == int(quantity) else quantity


def _name(leg: Leg) -> str:
    return str(leg.quote.terms) if leg.quote else leg.listing.symbol


def _net_credit(legs: Sequence[Leg], prices: Sequence[float]) -> float:
    """What one spread brings in at these prices, for a share. A hundred shares count as one contract of a hundred."""
    dollars = -sum(leg.quantity * leg.multiplier * price for leg, price in zip(legs, prices, strict=True))
    credit = dollars / legs[0].multiplier / spreads_in(legs)
    return round(credit, 9) + 0.0  # adding zero turns -0 into 0


def _effect(quantity: float, held: float) -> str:
    """Whether an order opens or closes. A broker goes by the account's net position, and knows nothing of trades."""
    held = round(held, 9)
    if quantity * held >= 0:
        return "to open"
    if abs(quantity) <= abs(held):
        return "to close"
    return f"to close {amount(held)} and open {amount(quantity + held)}"


def _forecast_words(leg: Mapping[Any, Any]) -> str:
    """The forecast on which an option is opened, if there is one."""
    if pd.isna(leg["gap"]):
        return ""
    words = f"implied volatility {leg['iv']:.1%}, forecast {leg['forecast_iv']:.1%}, gap {100 * leg['gap']:+.1f} points"
    bias = 100 * (leg["forecast_iv"] - leg["iv"] - leg["gap"])
    if abs(bias) >= _LEAST_BIAS_SHOWN:
        words += f" after the usual {bias:+.1f} is taken off"
    return words


def _picks(opened: pd.DataFrame) -> dict[tuple[str, Listing], str]:
    """The options that each strategy chose to open, by its name and the option, with their forecasts in words."""
    picks = {}
    for leg in opened.to_dict("records"):
        option = Listing(leg["symbol"], to_day(leg["expiry"]), leg["strike"], leg["right"], leg["root"])
        picks[leg.get("strategy", ""), option] = _forecast_words(leg)
    return picks


def _quote_notes(leg: Leg) -> Iterator[str]:
    """What is amiss with the quote behind an option's mid."""
    quote = leg.quote
    if quote is None:
        return
    if quote.terms.last_day <= quote.number:
        yield f"{_name(leg)} expires today. After the close it settles, so leave it out and allow for any shares."
    if quote.quoted and not quote.ask > 0:
        spread = "" if leg.price == leg.mid else ", and its part of the limit rests on an assumed spread"
        yield f"{_name(leg)} has no bid and ask, so its closing price stands for its mid{spread}."
    elif quote.bid > 0 and not quote.ask > 0:
        yield f"{_name(leg)} has no ask, so its bid stands for its mid."
    elif not quote.quoted:
        yield f"{_name(leg)} has no bid and ask, so it counts as worthless. If no one will buy it, leave it out."
    elif leg.quantity < 0 and not quote.bid > 0:
        yield f"{_name(leg)} has no bid. If no one will buy it, leave it out."
    elif quote.doubt:
        yield f"The quote of {_name(leg)} is doubtful ({quote.doubt}), and so is the mid."


def _limit_notes(mid: float, limit: float, multiplier: float) -> Iterator[str]:
    """Yield a warning if the limit is worse than the mid by over half of the mid, and by a sum that matters."""
    given_up = (mid - limit) * multiplier
    if mid - limit > abs(mid) / 2 and given_up >= _LEAST_GIVEN_UP:
        yield (
            f"The market is very wide: this limit gives up {money(given_up)} a spread against the mid. The backtest "
            "pays that, but you need not. Begin at the mid, and consider waiting for a narrower market."
        )


def _trades_of(legs: Sequence[Leg]) -> set[int]:
    return {fill.trip for leg in legs for fill in leg.fills}


def _numbered(numbers: Sequence[int]) -> str:
    noun = "ticket" if len(numbers) == 1 else "tickets"
    return f"{noun} {listing(map(str, numbers))}"


def _crossed(legs: Sequence[Leg], others: Sequence[Leg]) -> list[str]:
    """The names of what the other legs trade in the opposite direction to these."""
    sizes = {leg.listing: leg.quantity for leg in legs}
    return [_name(leg) for leg in others if leg.quantity * sizes.get(leg.listing, 0) < 0]


def _sequence_notes(number: int, orders: Mapping[int, Sequence[Leg]]) -> Iterator[str]:
    """How the order of that number depends on the other ``orders`` of its strategy."""
    legs = orders[number]
    with_options = {other: own for other, own in orders.items() if other != number and own[0].quote}
    if legs[0].quote is None:
        related = [other for other, own in with_options.items() if _trades_of(own) & _trades_of(legs)]
        if related:
            yield f"The number of shares counts on {_numbered(related)} being filled."
        return

    partners = [other for other, own in with_options.items() if own[0].source == legs[0].source]
    if partners:
        yield f"It is one trade with {_numbered(partners)}, but they cannot go as one order. Fill all or none."

    for other, own in with_options.items():
        crossed = _crossed(legs, own)
        if crossed and other < number:
            yield f"Send it only after ticket {other} has filled, which trades {listing(crossed)} the other way."


class _Writer:
    """Writes one night's tickets in order, and follows the account's positions from each to the next."""

    def __init__(self, journal: Journal, day: int, opened: pd.DataFrame, exits: Mapping[int, Sequence[str]]) -> None:
        self._trades = {trade.number: trade for trade in journal.trades}
        self._exits = exits
        self._held = held_before(journal, day)
        self._picks = _picks(opened)
        self._last_steps = {step.trip: step for step in journal.plan.steps if step.fills}
        names = journal.strategies
        self.orders = dict(enumerate((legs for name in names for legs in combinations(journal, day, name)), 1))

    def _strategy(self, leg: Leg) -> str:
        """The name of a leg's strategy, which is empty outside a portfolio."""
        return self._trades[leg.fills[0].trip].strategy

    def _notes_on_others(self, number: int) -> Iterator[str]:
        """How the order of that number depends on its strategy's others, and which of another's it would cross."""
        legs = self.orders[number]
        strategy = self._strategy(legs[0])
        own = {other: its_legs for other, its_legs in self.orders.items() if self._strategy(its_legs[0]) == strategy}
        yield from _sequence_notes(number, own)
        for other, its_legs in self.orders.items():
            crossed = _crossed(legs, its_legs)
            if crossed and other not in own:
                first, second = sorted([number, other])
                yield (
                    f"Ticket {other}, for {self._strategy(its_legs[0])}, trades {listing(crossed)} in the opposite "
                    f"direction, and a broker would refuse the two as a cross. Send ticket {second} only after ticket "
                    f"{first} has filled, or trade only the difference."
                )

    def _reasons_for(self, fill: Fill) -> Sequence[str]:
        """The rules behind a fill. Its trade often knows more than its own reason says."""
        trade = self._trades[fill.trip]
        if fill.reason == "open" and trade.rolls:
            return [ROLL]
        if fill.reason in ("close", ROLL):
            return self._exits.get(fill.trip) or [trade.exit_reason or fill.reason]
        return [str(fill.reason)]

    def _reason(self, legs: Sequence[Leg]) -> str:
        step = legs[0].source
        if isinstance(step, Step) and step is self._last_steps[step.trip]:
            exit_reason = self._trades[step.trip].exit_reason
            if exit_reason == f"rule: {step.rule.when}":  # it closed the last leg
                return exit_reason
        reasons = [reason for leg in legs for fill in leg.fills for reason in self._reasons_for(fill)]
        return ", ".join(dict.fromkeys(reasons))

    def _purpose(self, leg: Leg) -> str:
        """What a leg is there for, where the ticket's reason does not say."""
        reasons = {fill.reason for fill in leg.fills}
        if reasons == {HEDGE}:
            return "the hedge"
        if leg.quote and "open" in reasons:
            # The arbitrage opens nothing else that it has not picked.
            return self._picks.get((self._strategy(leg), leg.listing), "the vega hedge")
        return ""

    def _leg(self, leg: Leg) -> dict[str, Any]:
        """A leg as plain data. Shares go by their symbol."""
        symbol, expiry, strike, right, root = leg.listing
        effect = _effect(leg.quantity, self._held[leg.listing])
        self._held[leg.listing] += leg.quantity
        quote = leg.quote
        return {
            "occ": occ_symbol(quote.terms) if quote else symbol,
            "quantity": _plain(leg.quantity),
            "effect": effect,
            "symbol": symbol,
            "root": root,
            "expiry": to_date(expiry).isoformat() if expiry else None,
            "strike": strike,
            "right": right,
            "bid": quote.bid if quote and quote.bid >= 0 else None,
            "ask": quote.ask if quote and quote.ask > 0 else None,
            "mid": round(leg.mid, 9),
            "purpose": self._purpose(leg),
        }

    def ticket(self, number: int) -> dict[str, Any]:
        """The ticket of that number, which must be the next."""
        legs = self.orders[number]
        mid = _net_credit(legs, [leg.mid for leg in legs])
        fill = _net_credit(legs, [leg.price for leg in legs])
        limit = limit_for(legs, mid, fill)
        notes = [note for leg in legs for note in _quote_notes(leg)]
        notes += _limit_notes(mid, limit, legs[0].multiplier)
        if isinstance(step := legs[0].source, Step):
            notes.insert(0, f"By the rule: when {step.rule.when}, {step.rule.action}.")
        if is_beyond_the_usual_ratio(legs):
            notes.append(_BEYOND_THE_USUAL_RATIO)
        ticket = {
            "number": number,
            "reason": self._reason(legs),
            "legs": [self._leg(leg) for leg in legs],
            "spreads": _plain(spreads_in(legs)),
            "multiplier": legs[0].multiplier,
            "mid": mid,
            "fill": fill,
            "limit": limit,
            "notes": [*notes, *self._notes_on_others(number)],
        }
        strategy = self._strategy(legs[0])
        if strategy:
            ticket["strategy"] = strategy
        return ticket | {"text": ticket_text(ticket)}


def tickets(
    journal: Journal, day: int, opened: pd.DataFrame, exits: Mapping[int, Sequence[str]]
) -> list[dict[str, Any]]:
    """The tickets for the fills of that day number.

    ``opened`` is the table of options that the strategy picks, with any forecasts. ``exits`` gives the rules
    that close legs, by the number of their trade, where the journal does not have them.
    """
    writer = _Writer(journal, day, opened, exits)
    return [writer.ticket(number) for number in writer.orders]
