"""The broker's journal as tables: fills, holdings, trades, and each day's gain and its sources."""

from collections import Counter
from collections.abc import Callable, Mapping
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.carry import INTEREST
from letfarb.broker.journal import FORCED, Close, Fill, Flow, Journal, Listing
from letfarb.market.calendar import periods_a_year
from letfarb.market.carry.costs import rate_on
from letfarb.market.dates import YEAR, to_date, to_days
from letfarb.models.inference.significance import sharpe
from letfarb.reports.records import table_of, table_of_exposures, table_of_holdings
from letfarb.reports.trades.log import describe_trades

SOURCES = ("delta", "gamma", "vega", "theta", "costs", "carry", "remainder")
_DUST = 1e-6  # dollars: the rounding error in a difference of equities
_CENT = 0.005


def drawdown(gains: pd.Series) -> pd.Series:
    """Dollars below the highest equity so far, the starting cash included."""
    total = gains.cumsum()
    return total - total.cummax().clip(lower=0)


def trading_gains(gains: pd.Series, interest: pd.Series) -> pd.Series:
    """Daily gains less their interest, without the rounding error of the difference."""
    return (gains - interest).mask((interest != 0) & ((gains - interest).abs() < _DUST), 0.0)


def without_interest(daily: pd.DataFrame) -> pd.DataFrame:
    """The ``date``, ``equity`` and ``pnl`` that trading alone gave. Whatever measures skill starts from these.

    The account's interest is taken out, and the positions are charged the day's rate on the money that they hold.
    """
    nothing = pd.Series(0.0, daily.index)
    no_skill = daily.get("interest", nothing) + daily.get("financing", nothing)
    return daily[["date"]].assign(equity=daily["equity"] - no_skill.cumsum(), pnl=trading_gains(daily["pnl"], no_skill))


def yearly_sharpe(gains: pd.Series, dates: pd.Series | pd.Index) -> float:
    return float(sharpe(gains.to_numpy())) * periods_a_year(dates) ** 0.5


def _over(gains: np.ndarray, equity: np.ndarray) -> np.ndarray:
    """Gains as returns on that equity, and zero where there is none."""
    return np.divide(gains, equity, out=np.zeros(len(equity)), where=equity > _DUST)


def returns_of(daily: pd.DataFrame) -> pd.Series:
    """Each day's gain over the equity before it, as quantstats takes returns. Zero once the equity is gone.

    Money comes and goes at the close. So on a day with a deposit or a withdrawal, the market's move counts on the
    equity before it, and the costs of the day's trades on the larger of the equity before and after.
    """
    gains = daily["pnl"].to_numpy()
    after_deposits = daily["equity"].to_numpy() - gains
    before_deposits = np.concatenate([after_deposits[:1], daily["equity"].to_numpy()[:-1]])
    costs = daily["pnl_costs"].to_numpy() if "pnl_costs" in daily else np.zeros(len(daily))
    by_the_market = _over(gains - costs, before_deposits)
    by_trading = _over(costs, np.maximum(before_deposits, after_deposits) + gains - costs)
    money_moved = abs(after_deposits - before_deposits) > _CENT
    returns = np.where(money_moved, (1 + by_the_market) * (1 + by_trading) - 1, _over(gains, after_deposits))
    return pd.Series(returns, pd.DatetimeIndex(daily["date"]).as_unit("ns"), name="Strategy")


def growth_of(daily: pd.DataFrame) -> pd.Series:
    """The return from the start to each day: the daily returns compounded, which no deposit changes.

    An account that had none may lose more than everything, and the figure then goes on below -100%.
    """
    first_equity = daily["equity"].iloc[0] - daily["pnl"].iloc[0]
    gains = daily["pnl"].cumsum()
    had_deposits = (daily["equity"] - gains - first_equity).abs().max() > _CENT
    if had_deposits or first_equity <= _DUST:
        return (1 + returns_of(daily)).cumprod().set_axis(daily.index) - 1
    return gains / first_equity


class Ledger:
    """The account of one run, from day number ``first`` on. Exposures are weighted by ``leverages``, by symbol."""

    def __init__(
        self,
        journal: Journal,
        cash: float,
        first: int = 0,
        leverages: Mapping[str, Callable[[int], float]] | None = None,
    ) -> None:
        self._leverages = dict(leverages or {})
        self._journal, self.cash, self._first = journal, float(cash), first

    @cached_property
    def fills(self) -> pd.DataFrame:
        return table_of(self._journal.fills, Fill._fields)

    @cached_property
    def flows(self) -> pd.DataFrame:
        return table_of(self._journal.flows, Flow._fields)

    @cached_property
    def events(self) -> pd.DataFrame:
        rows = [(event.date, event.kind.value, event.detail) for event in self._journal.events]
        return table_of(rows, ["date", "kind", "detail"])

    @cached_property
    def holdings(self) -> pd.DataFrame:
        return table_of_holdings(self._journal.holdings)

    def positions(self, names: list[str]) -> pd.DataFrame:
        """Net, unless the strategy needs to know which positions belong together."""
        if not self._journal.itemises:
            return self.holdings[names]
        table = table_of_holdings([holding for _, holding in self._journal.by_trade])
        return table[names].assign(round_trip=np.array([number for number, _ in self._journal.by_trade], int))

    @cached_property
    def ever_held(self) -> set[tuple[Listing, bool]]:
        """Each instrument that was held at some close, and whether short."""
        held = {(holding.listing, holding.quantity < 0) for holding in self._journal.holdings}
        return {(Listing(*listing), short) for listing, short in held}

    @cached_property
    def marks(self) -> Counter[str]:
        """The holdings, counted by what they were marked by."""
        return Counter(map(attrgetter("marked_by"), self._journal.holdings))

    @cached_property
    def option_trades(self) -> pd.DataFrame:
        """The option fills made in the market, as opposed to by expiry or assignment."""
        return self.fills[(self.fills["right"] != "") & ~self.fills["reason"].isin(FORCED)]

    @cached_property
    def trips(self) -> pd.DataFrame:
        """A row for each trade, hedge and dividends included. One still open counts at its marks."""
        rows = [(trip.number, trip.opened, trip.closed, trip.open_value) for trip in self._journal.trades]
        trips, fills = table_of(rows, ["trip", "opened", "closed", "pnl"]), self.fills

        def total(amounts: pd.Series, trip: pd.Series) -> pd.Series:
            return trips["trip"].map(amounts.groupby(trip).sum()).astype(float).fillna(0.0)

        cash = -fills["quantity"] * fills["price"] * fills["multiplier"] - fills["fees"]
        trips["pnl"] += total(cash, fills["trip"]) + total(self.flows["amount"], self.flows["trip"])
        trips["costs"] = total(fills["fees"] + fills["spread_cost"], fills["trip"])
        return trips

    @cached_property
    def _idle(self) -> np.ndarray:
        """Which rows of `trips` are only shares that were held between two trades."""
        return np.array([trip.is_idle for trip in self._journal.trades], dtype=bool)

    @cached_property
    def closed_trips(self) -> pd.DataFrame:
        """The rows of `trips` that the count of trades and the win rate rest on."""
        return self.trips[self.trips["closed"].notna() & ~self._idle]

    @cached_property
    def trades(self) -> pd.DataFrame:
        """`trips`, with what each opened with, what it could gain and lose, and why it ended."""
        return self.trips.join(describe_trades(self._journal)).assign(idle=self._idle)

    @cached_property
    def by_symbol(self) -> pd.DataFrame:
        """The trades in all, by the underlying that each began with. A hedge in another counts with its trade."""
        trades = self.trades.assign(won=(self.closed_trips["pnl"] > 0).astype(float), counts=~self._idle)
        groups = trades.groupby(trades["symbol"].map(lambda names: names.partition(" ")[0]).astype(str))
        columns = {
            "trades": ("counts", "sum"),
            "pnl": ("pnl", "sum"),
            "costs": ("costs", "sum"),
            "win_rate": ("won", "mean"),
        }
        return groups.agg(**columns).reset_index()

    @cached_property
    def equity(self) -> pd.DataFrame:
        """Date, equity, gain, cash, margin, and the costs and interest in that gain.

        Earlier interest counts on the first day.
        """
        closes = [close for close in self._journal.closes if close.date >= self._first]
        daily = table_of(closes, Close._fields)
        daily.insert(2, "pnl", np.diff(daily["equity"] - daily.pop("deposited"), prepend=self.cash))

        def by_day(amounts: pd.Series, dates: pd.Series) -> np.ndarray:
            days = daily["date"].searchsorted(dates)
            return np.bincount(days, amounts, len(daily))[: len(daily)].astype(float)

        paid = self.flows[self.flows["kind"] == INTEREST]
        costs = by_day(self.fills["fees"] + self.fills["spread_cost"], self.fills["date"])
        return daily.assign(pnl_costs=0.0 - costs, interest=by_day(paid["amount"], paid["date"]))

    def overnight(self, dollars: pd.Series, rate: float | None = None) -> np.ndarray:
        """For each day, what the dollars of the close before earn until then: at ``rate``, or else at the day's."""
        days = to_days(self.equity["date"])
        amounts = dollars.to_numpy()
        earned = np.zeros(len(days))
        for night in np.flatnonzero(abs(amounts[:-1]) > _DUST).tolist():
            yearly = rate_on(self._journal.histories, days.item(night)) if rate is None else rate
            earned[night + 1] = amounts[night] * yearly * (days[night + 1] - days[night]) / YEAR
        return earned

    @property
    def money_held(self) -> pd.Series:
        """What the positions are worth at each close. It is negative where they brought in more than they cost."""
        return self.equity["equity"] - self.equity["cash"]

    @cached_property
    def financed(self) -> pd.DataFrame:
        """`equity`, with ``financing``: the day's rate on the money that the positions held. No one is paid it."""
        return self.equity.assign(financing=self.overnight(self.money_held))

    @cached_property
    def trading(self) -> pd.DataFrame:
        """Date, equity and gain, without interest and after financing."""
        return without_interest(self.financed)

    @cached_property
    def daily(self) -> pd.DataFrame:
        """`equity`, with the gain by source (``pnl_*``) and the exposure at the close."""
        held = self.holdings.join(table_of_exposures(self._journal.holdings))
        daily = self.equity.drop(columns=["pnl_costs", "interest"])
        dates = daily["date"]

        def by_day(amounts: Any, when: pd.Series) -> np.ndarray:
            place = pd.Index(dates).get_indexer(when) + 1  # 0 for any other day
            return np.bincount(place, np.nan_to_num(np.asarray(amounts, dtype=float)), len(dates) + 1)[1:]

        size = held["underlying"].abs() * held["basis"]
        side = np.sign(held["quantity"])
        delta, gamma = side * held["delta"], side * held["gamma"] / size
        vega, theta = side * held["vega"] * size, side * held["theta"] * size
        move = held["next_underlying"].abs() * held["next_basis"] - size
        tomorrow = held["date"].map(pd.Series(dates.shift(-1).to_numpy(), dates)).astype("datetime64[s]")
        income = self.flows["amount"].where(self.flows["kind"] != "deposit")
        parts = {
            "delta": by_day(delta * move, tomorrow),
            "gamma": by_day(gamma * (move + size * held["forward_shift"]) ** 2 / 2, tomorrow),
            "vega": by_day(vega * (held["next_iv"] - held["iv"]), tomorrow),
            "theta": by_day(theta * (tomorrow - held["date"]).dt.days / YEAR, tomorrow),
            "costs": self.equity["pnl_costs"].to_numpy(),
            "carry": by_day(income, self.flows["date"]) + by_day(delta * size * held["forward_shift"], tomorrow),
        }
        parts["remainder"] = daily["pnl"].to_numpy() - sum(parts.values())
        times = np.ones(len(held))
        for symbol, leverage in self._leverages.items():
            rows = np.flatnonzero(held["symbol"] == symbol)
            times[rows] = [leverage(self._journal.holdings[row].date) for row in rows.tolist()]
        return daily.assign(
            **{f"pnl_{name}": parts[name] for name in SOURCES},
            dollar_delta=by_day(delta * size * times, held["date"]),
            dollar_gamma=by_day(gamma * (size * times) ** 2 / 100, held["date"]),
            vega=by_day(vega * abs(times) / 100, held["date"]),
            theta=by_day(theta / YEAR, held["date"]),
            gross_value=by_day(held["value"].abs(), held["date"]),
            marked_by_model=by_day(held["by_model"], held["date"]).astype(int),
            interest=self.equity["interest"],
            financing=self.financed["financing"],
        )

    @cached_property
    def shares_traded(self) -> float:
        """Shares' worth of options traded: the dollars lost for each dollar of half-spread."""
        return float((self.option_trades["quantity"].abs() * self.option_trades["multiplier"]).sum())

    @cached_property
    def summary(self) -> dict[str, Any]:
        daily, fills = self.equity, self.fills
        closed, held = self.closed_trips, self._journal.holdings
        last = self._journal.held_on(self._journal.closes[-1].date)
        ruined_on = self._journal.ruined_on
        pnl, peak = float(daily["pnl"].sum()), float(daily["margin"].max())
        traded = float(trading_gains(daily["pnl"], daily["interest"]).sum())
        at_mid = traded + float(self.option_trades["spread_cost"].sum())
        quoted = self.option_trades.dropna(subset="quoted_half_spread")
        half = np.average(quoted["quoted_half_spread"], weights=quoted["quantity"].abs()) if len(quoted) else None
        return {
            "periods": len(closed),
            "pnl": pnl,
            "interest": float(daily["interest"].sum()),
            "financing": float(self.financed["financing"].sum()),
            "start": daily["date"].iloc[0].date(),
            "end": daily["date"].iloc[-1].date(),
            "days": len(daily),
            "cash": self.cash,
            "return_on_cash": float(growth_of(daily).iloc[-1]),
            "peak_margin": peak,
            "mean_margin": float(daily["margin"].mean()),
            "return_on_margin": traded / peak if peak else None,
            "sharpe": yearly_sharpe(self.trading["pnl"], daily["date"]),
            "max_drawdown": float(abs(drawdown(daily["pnl"]).min())),
            "win_rate": float((closed["pnl"] > 0).mean()) if len(closed) else None,
            "average_win": closed.loc[closed["pnl"] > 0, "pnl"].mean(),
            "average_loss": closed.loc[closed["pnl"] < 0, "pnl"].mean(),
            "worst_trade": self.trips.loc[~self._idle, "pnl"].min(),
            "fees": float(fills["fees"].sum()),
            "spread_cost": float(fills["spread_cost"].sum()),
            "break_even_half_spread": max(at_mid, 0.0) / self.shares_traded if self.shares_traded else None,
            "quoted_half_spread": half,
            "fills": len(fills),
            "rejected_orders": int((self.events["kind"] == "rejected").sum()),
            "open_at_end": int(self.trips["closed"].isna().sum()),
            "orders_waited": int((self.events["kind"] == "waited").sum()),
            "orders_never_filled": int((self.events["kind"] == "never filled").sum()),
            "held_back": int((self.events["kind"] == "held back").sum()),
            "not_opened": int(self.events["kind"].isin(["not opened", "no room"]).sum()),
            "pnl_by_model": float(np.nansum([one.next_value - one.value for one in held if one.next_by_model])),
            "final_value_by_model": float(np.nansum([abs(one.value) for one in last if one.by_model])),
            "wiped_out": None if ruined_on is None else to_date(ruined_on),
        }
