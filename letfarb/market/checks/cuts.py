"""Days on which every strike falls by one amount, and whether the listed actions account for them."""

import numpy as np

from letfarb.errors import InputError
from letfarb.market import terms
from letfarb.market.checks.listings import FEW, MOST, Change, followed, found
from letfarb.market.facts.actions import Action
from letfarb.market.history import History
from letfarb.market.quotes import Quotes
from letfarb.models.compiled import Ints

_LADDER = 3  # strikes of one expiry and right. With fewer, as in a log of trades, they may just follow the spot


def _cut(before: Quotes, rows: Ints, after: Quotes) -> float | None:
    """The amount by which these rows' strikes fell, if they all did and it is no mere change of listing."""
    keys = before.key[rows]
    middle = rows[len(rows) // 2]
    drop = before.spot - after.spot
    # The candidates are the distances from one middle strike down to each of the next day's in its smile.
    amounts = before.strike[middle] - after.strike[terms.smiles(after.key) == terms.smiles(before.key)[middle]]
    amounts = amounts[amounts > 0].round(2)
    shares = np.array([found(keys, after, amount) for amount in amounts])
    if not (shares >= MOST).any():
        return None
    likeliest = amounts[shares == shares.max()]
    cut = float(likeliest[abs(likeliest - drop).argmin()])
    off_the_grid = len(rows) >= 3 and cut % 0.5 > 0
    fits_the_spot = abs(drop - cut) < 0.25 * cut
    return cut if off_the_grid or fits_the_spot else None


def _reconciled(history: History, index: int, listed: list[Action], restless: bool) -> list[Action]:
    """The actions since the day before, with a distribution taken as what the strikes show it to be.

    A history is ``restless`` if its contracts often change from one day to the next.
    """
    before = history.quotes(index - 1)
    after = history.quotes(index)
    rows = followed(before, after)
    if not len(rows) or any(action.kind in ("split", "delist") for action in listed):
        return listed
    keys = before.key[rows]
    stated = history.underlying.strike_cut(before.number, after.number)
    if stated and found(keys, after, stated) > FEW:
        return listed

    # If the strikes have stayed, a distribution that should have cut them is an ordinary dividend.
    kept = found(keys, after)
    if kept > FEW:
        if not stated or kept < MOST:
            return listed
        history.warnings.append(
            f"{history.symbol}'s strikes do not fall on {after.date}, so its special distribution counts as a dividend."
        )
        return [action._replace(kind="dividend") if action.cuts_strikes else action for action in listed]

    # If they have fallen by a listed dividend, that was a special one.
    for dividend in (action for action in listed if action.kind == "dividend"):
        if found(keys, after, dividend.value) >= MOST:
            return [action._replace(kind="special") if action is dividend else action for action in listed]

    # If they have fallen by an amount that is not listed, the user must say why.
    cut = _cut(before, rows, after)
    if cut is None:
        return listed
    _, strikes_by_smile = np.unique(terms.smiles(before.key), return_counts=True)
    is_thin = strikes_by_smile.max() < _LADDER
    if is_thin and (restless or cut % 1 == 0):
        return listed
    raise InputError(
        f"All of {history.symbol}'s strikes fall by {cut:g} on {after.date}, as after a special distribution, but "
        f"none of that amount is listed. Add the line '{after.date},{history.symbol},special,{cut:g}' to an actions "
        "file headed 'date,symbol,action,value' and pass it with --actions. If there was none, list a split of 1."
    )


def _pays_into_a_new_root(history: History, index: int, listed: list[Action]) -> bool:
    """Whether a large payment is listed on a day when the contracts move to an adjusted root.

    They then deliver the payment too, which is worth the same as a cut in their strikes.
    """
    paid = sum(action.value for action in listed if action.is_payment)
    fall = history.spots[index - 1] - history.spots[index]
    is_special = any(action.cuts_strikes for action in listed)
    return not any(action.kind == "split" for action in listed) and (is_special or paid > abs(fall) / 2)


def follow_strike_cuts(history: History, changes: list[Change]) -> None:
    """Make the history's actions agree with its strikes, or stop: held contracts would lose their quotes."""
    underlying = history.underlying
    days = history.days.tolist()
    actions = [action for action in underlying.actions if not days[0] < action.day <= days[-1]]
    stay = [change.kept > FEW for change in changes]
    restless = stay.count(False) > 2
    for index in range(1, len(days)):
        listed = underlying.actions_between(days[index - 1], days[index])
        if changes[index].new_root and _pays_into_a_new_root(history, index, listed):
            actions += [action._replace(kind="special") if action.kind == "dividend" else action for action in listed]
            continue
        as_listed = stay[index] and not any(action.cuts_strikes for action in listed)
        actions += listed if as_listed else _reconciled(history, index, listed, restless)
    history.restate(sorted(actions, key=lambda action: action.order))
