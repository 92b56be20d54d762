"""Telling which of the positions in a list of holdings belong to one trade."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import TypeAlias

from letfarb.readers.side_files.pasts import UNNAMED
from letfarb.readers.side_files.positions import LEFT_BY, Held

Group: TypeAlias = list[Held]  # the positions of one trade, oldest first


def options_of(group: Group) -> Group:
    """The options among the positions."""
    return [held for held in group if held.terms]


def shares_of(group: Group, symbol: str) -> float:
    """The shares of that symbol among the positions, added up."""
    return sum(held.quantity for held in group if not held.terms and held.symbol == symbol)


def symbol_of(group: Group) -> str:
    """The underlying of a trade's options or, if it has none, the symbol of its shares."""
    return (options_of(group) or group)[0].symbol


def may_be_one_trade(holdings: Sequence[Held]) -> bool:
    """Whether no two options that lack a trade's label, in one symbol and account, have the same name."""
    named = [held for held in holdings if held.leg not in ("", UNNAMED) and not held.trade]
    names = [(held.symbol, held.account, held.leg) for held in named]
    return len(names) == len(set(names))


def _kinds(group: Group) -> tuple[tuple[str, bool], ...]:
    """The right of each option and whether it is long, in a fixed order."""
    return tuple(sorted((held.terms.right, held.quantity > 0) for held in group if held.terms))


def has_one_of_each_kind(options: Group) -> bool:
    """Whether no two of these options have both their right and their side in common."""
    kinds = _kinds(options)
    return len(kinds) == len(set(kinds))


def may_be_pieces(trades: Sequence[Group], one_expiry: bool) -> set[int]:
    """The places of the trades that were told apart only by their days, and came out in different shapes.

    If rules have opened legs on later days, these are likely pieces of trades, and nothing says which go together.
    """
    alike = defaultdict(list)
    for place, options in enumerate(map(options_of, trades)):
        if options and not options[0].trade:
            first = options[0]
            alike[first.symbol, first.account, first.terms.expiry if first.terms and one_expiry else 0].append(place)
    mixed = [places for places in alike.values() if len({_kinds(trades[place]) for place in places}) > 1]
    return {place for places in mixed for place in places}


def _split_by_day(groups: dict[Hashable, Group], may_span_days: Callable[[Group], bool]) -> dict[Hashable, Group]:
    """The groups again, with one for each day of opening in place of any that cannot be one trade."""
    split: dict[Hashable, Group] = defaultdict(list)
    for key, group in groups.items():
        is_one_trade = bool(group[0].trade) or may_span_days(group)
        for held in group:
            split[key if is_one_trade else (key, held.opened)].append(held)
    return split


def _join_delivered_shares(groups: dict[Hashable, Group]) -> None:
    """Put shares that are only marked as delivered with the options that have the same mark, if there are any."""
    for key, shares in list(groups.items()):
        if not shares[0].trade.startswith(LEFT_BY):
            continue
        mark = shares[0].symbol, shares[0].account, shares[0].past.pending_exit
        for group in groups.values():
            marks = {(held.symbol, held.account, held.past.pending_exit) for held in options_of(group)}
            if mark in marks and not group[0].trade:
                group += groups.pop(key)
                break


def _by_label_or_expiry(holdings: Sequence[Held], one_expiry: bool, hedge_with: str | None) -> dict[Hashable, Group]:
    """The options and the labelled shares by underlying, account and label. The expiry may stand in for a label."""
    groups: dict[Hashable, Group] = defaultdict(list)
    underlying_of = {(held.account, held.trade): held.symbol for held in holdings if held.terms}
    for held in sorted(holdings, key=lambda held: held.opened):
        if not (held.terms or held.trade):
            continue
        symbol = held.symbol
        if symbol == hedge_with and not held.terms:
            symbol = underlying_of.get((held.account, held.trade), symbol)
        expiry = held.terms.expiry if held.terms and one_expiry else 0
        groups[symbol, held.account, held.trade or expiry].append(held)
    return groups


def group_holdings(
    holdings: Sequence[Held],
    one_expiry: bool,
    lacking: Callable[[Group], float],
    shares_hedge: bool,
    *,
    may_span_days: Callable[[Group], bool] = lambda _: False,
    hedge_with: str | None = None,
) -> list[Group]:
    """The holdings by trade, oldest first.

    They are grouped as the file labels them, or else by symbol, account and day of opening. If a trade has only
    ``one_expiry``, that tells trades apart too. Shares without a label go to the trades that are ``lacking`` them. The
    rest stand alone, or join the newest trade if all ``shares_hedge``. The day does not count among options that
    ``may_span_days``. Shares of the symbol ``hedge_with`` take the place of each trade's own underlying's.
    """
    groups = _by_label_or_expiry(holdings, one_expiry, hedge_with)
    groups = _split_by_day(groups, may_span_days)
    _join_delivered_shares(groups)

    with_options = [group for group in groups.values() if options_of(group)]
    for shares in holdings:
        if shares.terms or shares.trade:
            continue
        in_its_symbol = [group for group in with_options if (hedge_with or symbol_of(group)) == shares.symbol]
        rest = _hand_out(shares, in_its_symbol, lacking)
        if not rest:
            continue
        home = in_its_symbol[-1] if shares_hedge and in_its_symbol else groups[shares.symbol, "shares"]
        home.append(shares._replace(quantity=rest))
    return sorted(groups.values(), key=lambda group: group[0].opened)


def _hand_out(shares: Held, groups: list[Group], lacking: Callable[[Group], float]) -> float:
    """Give each trade of their account the shares that it lacks, and return those that are left.

    A trade that opened on the same day as the shares is served first.
    """
    left = shares.quantity
    for group in sorted(groups, key=lambda group: group[0].opened != shares.opened):
        if group[0].account != shares.account:
            continue
        wanted = lacking(group)
        if wanted * left > 0:  # both are long, or both short
            part = math.copysign(min(abs(wanted), abs(left)), left)
            group.append(shares._replace(quantity=part))
            left -= part
    return left
