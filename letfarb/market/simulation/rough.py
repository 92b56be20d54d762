"""Gives a simulated market the faults of real chains, about as often as they have them, and splits."""

import math
from typing import Any

import numpy as np
import pandas as pd

from letfarb.market.dates import YEAR, to_date
from letfarb.market.facts.actions import Action
from letfarb.market.simulation.shocks import Shocks
from letfarb.models.compiled import Bools, Floats

# The fractions of the quotes that have each fault.
_BLOWN_OUT = 0.004
_EMPTY = 0.01
_STALE = 0.015
_ABSENT = 0.002
# The fractions of the days that do.
_LOST_BY_ALL = 0.02
_LOST_BY_ONE = 0.01
_MISTIMED = 0.2

_SPOT_ERROR = 0.004  # the deviation of the base's spot from its close, on a mistimed day
_WING = 0.0005  # what each side of a quote gives way in the wings, as a share of the base's spot
_ON_A_JUMP = 7.0  # the median multiple of the usual spread
_AFTER_A_JUMP = 5.0
_STALE_DAYS = 10
_SPLITS_A_DAY = 0.0034  # so a third of 60-day markets have one
_REVERSE = 0.25  # the fraction of splits that are reverse ones
_REVERSE_RATIO = 0.25
_LIKE_A_SPLIT = 0.29  # a move in the log of the spot
_SECOND_ROOT_DAYS = 50  # before an expiry, from which a second root lists it too


class Roughness:
    """Roughens each symbol of one market. They share its jumps, its mistimed days and most of its lost ones."""

    def __init__(self, shocks: Shocks, rng: np.random.Generator) -> None:
        self._shocks = shocks
        self._days = shocks.days
        self._rng = rng
        size = len(shocks.days)
        jumped = shocks.jumps > 0
        self._lost = rng.random(size) < _LOST_BY_ALL
        self._spot_error = rng.normal(0, _SPOT_ERROR, size) * (rng.random(size) < _MISTIMED)
        self._panic = np.select([jumped, np.append(False, jumped[:-1])], [_ON_A_JUMP, _AFTER_A_JUMP], 1.0)

    def apply(self, chain: pd.DataFrame, leverage: float) -> tuple[pd.DataFrame, list[dict[str, Any]]]:
        """One symbol's rows as a vendor might give them, and its rows of the actions table. Dates are day numbers."""
        symbol = chain["symbol"].iloc[0]
        place = self._days.searchsorted(chain["date"])
        closes = chain.groupby("date")["spot"].first().to_numpy()
        spots = closes * np.exp(leverage * self._spot_error)
        lost = self._lost | (self._rng.random(len(closes)) < _LOST_BY_ONE)
        lost[[0, -1]] = False
        lost[np.isin(self._days, chain["expiry"].unique())] = False  # no prices file could say how those settled

        chain = self._frozen(self._widened(chain, leverage, self._panic[place]), leverage)
        chain.loc[self._rng.random(len(chain)) < _EMPTY, ["bid", "ask"]] = 0.0
        present = ~lost[place] & (self._rng.random(len(chain)) >= _ABSENT)
        chain = chain.assign(spot=spots[place], root=symbol)

        actions = self._actions(closes, spots, lost, chain["strike"].to_numpy())
        split = next((action for action in actions if action.kind == "split" and action.value != 1), None)
        chain = _restated(chain, split, present) if split else chain[present]
        if leverage == 1 and not split:
            chain = pd.concat([chain, _second_root(chain)])
        records = [{"date": str(to_date(a.day)), "symbol": symbol, "action": a.kind, "value": a.value} for a in actions]
        return _in_cents(chain), records

    def _widened(self, chain: pd.DataFrame, leverage: float, panic: Floats) -> pd.DataFrame:
        """Each side gives way by an amount of its own, so the mid moves but the true price stays inside."""
        bid, ask, spot, strike = chain[["bid", "ask", "spot", "strike"]].to_numpy().T
        years = np.maximum((chain["expiry"] - chain["date"]).to_numpy(), 1) / YEAR
        deviations = np.log(strike / spot) / (0.2 * leverage * np.sqrt(years))
        wing = _WING * abs(leverage) * spot * np.minimum(deviations**2 / 4, 1)
        half = (ask - bid) / 2 + wing * self._rng.lognormal(0, 0.4, len(chain))
        blown = np.where(self._rng.random(len(chain)) < _BLOWN_OUT, 20.0, 1.0)
        factor = np.maximum(panic, blown)
        down, up = np.maximum(factor * self._rng.lognormal(0, 1.0 * (factor > 1), (2, len(chain))), 1) * half
        return chain.assign(bid=(bid + ask) / 2 - down, ask=(bid + ask) / 2 + up)

    def _frozen(self, chain: pd.DataFrame, leverage: float) -> pd.DataFrame:
        """Blocks of neighbouring strikes keep one day's quotes for the rest of a spell."""
        chain = chain.assign(
            spell=self._days.searchsorted(chain["date"]) // _STALE_DAYS,
            block=np.log(chain["strike"]) // (0.1 * leverage),
        )
        block = chain.groupby(["spell", "expiry", "right", "block"]).ngroup().to_numpy()
        stale = chain[(self._rng.random(block.max() + 1) < _STALE)[block]]
        first = stale.groupby(["spell", "expiry", "right", "strike"])[["bid", "ask"]].transform("first")
        chain.loc[stale.index, ["bid", "ask"]] = first
        return chain.drop(columns=["spell", "block"])

    def _actions(self, closes: Floats, spots: Floats, lost: Bools, strikes: Floats) -> list[Action]:
        """Dividends, at most one split, and a split of 1 on each day whose real move could be taken for one."""
        days = self._days[~lost]
        moves = np.diff(np.log(np.maximum(spots[~lost].round(2), 0.01)))
        splits = dict.fromkeys(days[1:][abs(moves) > _LIKE_A_SPLIT].tolist(), 1.0)

        # Draw the real split. Its day mostly falls beyond the market's last.
        place = int(self._rng.geometric(_SPLITS_A_DAY))
        is_reverse = self._rng.random() < _REVERSE
        would_leave_half_a_cent = (np.rint(strikes * 100) % 2).any()
        ratio = _REVERSE_RATIO if is_reverse or would_leave_half_a_cent else 2.0
        day = int(self._days[place]) if place < len(self._days) else math.inf
        if day < math.inf and day not in splits and spots[place:].min() > 1:
            splits[int(day)] = ratio
        else:
            ratio = 1.0

        actions = [Action(when, "split", value) for when, value in splits.items()]
        for ex_day, cash in self._shocks.dividends(closes).items():
            new_shares = ratio if ex_day >= day else 1
            actions.append(Action(ex_day, "dividend", round(cash / new_shares, 6)))
        return sorted(actions, key=lambda action: action.order)


def _second_root(chain: pd.DataFrame) -> pd.DataFrame:
    """Contracts under another root, as SPXW lists the monthly expiries of SPX, for every other month.

    Their strikes and quotes lie halfway between those of the first root, so that either may be the nearer to a wish.
    """
    months = chain["expiry"].to_numpy().astype("datetime64[D]").astype("datetime64[M]").astype(int)
    is_near = (chain["expiry"] - chain["date"]).between(1, _SECOND_ROOT_DAYS)
    listed = chain[is_near & (months % 2 == 1)].sort_values(["date", "expiry", "right", "strike"], ignore_index=True)
    prices = ["strike", "bid", "ask"]
    next_strikes = listed.groupby(["date", "expiry", "right"])[prices].shift(-1)
    halfway = (listed[prices] + next_strikes) / 2
    return listed.assign(**halfway, root=listed["root"] + "W").dropna(subset="strike")


def _restated(chain: pd.DataFrame, split: Action, present: Bools) -> pd.DataFrame:
    """The rows that are ``present``, in new shares from the split on.

    A reverse split also leaves the contracts that were listed before it, under an adjusted root. They keep their
    strikes and prices, and deliver fewer shares.
    """
    after = chain["date"] >= split.day
    ratio = np.where(after, split.value, 1.0)
    restated = chain.assign(**{name: chain[name] / ratio for name in ("strike", "bid", "ask", "spot")})
    if split.value > 1:
        return restated[present]
    older = chain.groupby(["expiry", "strike"])["date"].transform("min") < split.day
    adjusted = chain.assign(root=chain["root"] + "1", spot=restated["spot"])
    return pd.concat([restated[present], adjusted[present & after & older]])


def _in_cents(chain: pd.DataFrame) -> pd.DataFrame:
    """Round a chain's prices to cents, and its quotes outwards."""
    return chain.assign(
        strike=chain["strike"].round(2),
        bid=np.maximum(np.floor(chain["bid"] * 100 + 1e-6), 0) / 100,
        ask=abs(np.ceil(chain["ask"] * 100 - 1e-6)) / 100,
        spot=np.maximum(chain["spot"].round(2), 0.01),
    )
