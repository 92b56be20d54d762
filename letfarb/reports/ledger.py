"""The broker's journal as tables: fills, holdings, trades, and each day's gain and its sources."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from letfarb.broker.carry import INTEREST
from letfarb.broker.journal import FORCED, Fill, Flow, Journal
from letfarb.feeds.contract import Listing
from letfarb.market.dates import to_dates
from letfarb.models.compiled import Floats, Ints
from letfarb.reasons.events import Kind
from letfarb.reports.attribution import SOURCES, Greeks, Leverages
from letfarb.reports.records import table_of, table_of_holdings
from letfarb.reports.summary import (
    Balances,
    Outcomes,
    Tally,
    daily_returns,
    drawdowns,
    gains_less,
    growth,
    summaries,
    yearly_sharpes,
)
from letfarb.reports.trades.days import TradeDays
from letfarb.reports.trades.hedges import leverages_of_hedges
from letfarb.reports.trades.log import describe_trades, first_symbols
from letfarb.reports.trades.lots import HeldLots, plan_columns


def drawdown(gains: pd.Series) -> pd.Series:
    """The dollars by which each day is below the highest equity so far, the starting cash included."""
    return pd.Series(drawdowns(gains.to_numpy()), gains.index, name=gains.name)


def excess_over_cash(daily: pd.DataFrame) -> pd.DataFrame:
    """The ``date``, ``equity`` and ``pnl`` that trading gave beyond cash. Whatever measures skill starts from these.

    The account's ``interest`` is taken out. So is ``financing``, the day's rate on the money that the positions hold.
    """
    nothing = pd.Series(0.0, daily.index)
    as_cash = daily.get("interest", nothing) + daily.get("financing", nothing)
    gains = gains_less(daily["pnl"].to_numpy(), as_cash.to_numpy())
    return daily[["date"]].assign(equity=daily["equity"] - as_cash.cumsum(), pnl=gains)


def yearly_sharpe(gains: pd.Series, dates: pd.Series | pd.Index) -> float:
    """The Sharpe ratio of these gains, scaled to a year by how far apart their dates are."""
    return float(yearly_sharpes(gains.to_numpy(), dates))


def _gains_equity_and_costs(daily: pd.DataFrame) -> tuple[Floats, Floats, Floats | float]:
    costs = daily["pnl_costs"].to_numpy() if "pnl_costs" in daily else 0.0
    return daily["pnl"].to_numpy(), daily["equity"].to_numpy(), costs


def returns_of(daily: pd.DataFrame) -> pd.Series:
    """The `daily_returns` of a table of days, as quantstats takes returns."""
    returns = daily_returns(*_gains_equity_and_costs(daily))
    return pd.Series(returns, pd.DatetimeIndex(daily["date"]).as_unit("ns"), name="Strategy")


def growth_of(daily: pd.DataFrame) -> pd.Series:
    """The `growth` of a table of days."""
    return pd.Series(growth(*_gains_equity_and_costs(daily)), daily.index)


def _sum_since_the_close_before(amounts: list[tuple[int, float]], closes: Ints) -> Floats:
    """For each of the ``closes``, the sum of the dated amounts since the one before. The first has all earlier."""
    days, dollars = np.array(amounts, float).reshape(-1, 2).T
    return np.bincount(closes.searchsorted(days), dollars, len(closes))[: len(closes)].astype(float)


class Ledger:
    """The account of one run, from day number ``first`` on.

    Each strategy's exposures are weighted by the ``leverages`` under its name, which outside a portfolio is empty.
    In its tables, the column ``trip`` is the number of a trade.
    """

    def __init__(
        self, journal: Journal, cash: float, first: int = 0, leverages: Mapping[str, Leverages] | None = None
    ) -> None:
        self.cash = float(cash)
        self._journal = journal
        self._first = first
        self._leverages = {
            name: leverages_of_hedges(journal, name) | dict((leverages or {}).get(name, {}))
            for name in journal.strategies
        }

    def with_strategy(self, table: pd.DataFrame, trips: str = "trip") -> pd.DataFrame:
        """The table with the name of each row's strategy, if this is a portfolio's. It is empty without a trade."""
        if not self._journal.sleeves:
            return table
        names = {trade.number: trade.strategy for trade in self._journal.trades}
        return table.assign(strategy=table[trips].map(names).fillna("").astype(str))

    @cached_property
    def fills(self) -> pd.DataFrame:
        return table_of(self._journal.fills, Fill._fields)

    @cached_property
    def option_fills(self) -> pd.DataFrame:
        """The option fills made in the market, as opposed to by expiry or assignment."""
        return self.fills[(self.fills["right"] != "") & ~self.fills["reason"].isin(FORCED)]

    @cached_property
    def flows(self) -> pd.DataFrame:
        return table_of(self._journal.flows, Flow._fields)

    @cached_property
    def events(self) -> pd.DataFrame:
        rows = [(event.date, event.kind.value, event.detail) for event in self._journal.events]
        table = table_of(rows, ["date", "kind", "detail"])
        if self._journal.sleeves:
            table["strategy"] = pd.Series([event.strategy for event in self._journal.events], dtype=str)
        return table

    @cached_property
    def event_counts(self) -> Counter[Kind]:
        """The number of events of each kind."""
        return Counter(event.kind for event in self._journal.events)

    @cached_property
    def holdings(self) -> pd.DataFrame:
        return table_of_holdings(self._journal.holdings)

    def positions(self, columns: list[str]) -> pd.DataFrame:
        """Those columns of the holdings. They are net, unless the strategy needs to know which belong together.

        Under a plan of conditions or rules, further columns have all that those need to know of each trade's past.
        """
        journal = self._journal
        follows_a_plan = journal.follows_a_plan
        if not (journal.itemises or follows_a_plan):
            return self.holdings[columns]
        lots = self._lots
        holdings = self.holdings[columns]
        if journal.offsetting:
            holdings = pd.concat([holdings, table_of_holdings(journal.offsetting)[columns]], ignore_index=True)
        table = holdings.take(lots.holding).reset_index(drop=True)
        numbers = np.array([one.trip for one in journal.open_trades], int)[lots.open_trade]
        opened = self.trade_gains.set_index("trip")["opened"]
        own = {
            "quantity": lots.size,
            "value": table["value"] * lots.share,
            "opened": opened.to_numpy()[opened.index.get_indexer(numbers)],
            "open_price": lots.open_price,
        }
        if not follows_a_plan:
            return table.assign(**own, round_trip=numbers)
        # Shares keep the account's average price, which is what ``basis`` means.
        own["open_price"] = table["open_price"].where(table["right"] == "", lots.open_price)
        return table.assign(**own, round_trip=numbers).join(plan_columns(journal, lots))

    @cached_property
    def _lots(self) -> HeldLots:
        return HeldLots.of(self._journal)

    @cached_property
    def ever_held(self) -> set[tuple[Listing, bool]]:
        """Each instrument that was held at some close, and whether it was short."""
        return {(holding.listing, holding.quantity < 0) for holding in self._journal.holdings}

    @cached_property
    def marks(self) -> Counter[str]:
        """The holdings, counted by what they were marked by."""
        return Counter(map(attrgetter("marked_by"), self._journal.holdings))

    @cached_property
    def trade_gains(self) -> pd.DataFrame:
        """Each trade's dates, gain and costs, hedge and dividends included. One still open counts at its marks."""
        rows = [(one.number, one.opened, one.closed, one.gain, one.costs) for one in self._journal.trades]
        return table_of(rows, ["trip", "opened", "closed", "pnl", "costs"])

    @cached_property
    def _is_idle(self) -> np.ndarray:
        """Which rows of `trade_gains` are only shares that were held between two trades."""
        return np.array([trade.is_idle for trade in self._journal.trades], dtype=bool)

    @cached_property
    def closed_trades(self) -> pd.DataFrame:
        """The rows of `trade_gains` that the count of trades and the win rate rest on."""
        return self.trade_gains[self.trade_gains["closed"].notna() & ~self._is_idle]

    @cached_property
    def trades(self) -> pd.DataFrame:
        """`trade_gains`, with what each trade opened with, what it could gain and lose, and why it ended."""
        return self.trade_gains.join(describe_trades(self._journal)).assign(idle=self._is_idle)

    @cached_property
    def by_symbol(self) -> pd.DataFrame:
        """The trades in all, by the underlying that each began with. A hedge in another counts with its trade."""
        trades = self.trades.assign(won=(self.closed_trades["pnl"] > 0).astype(float), counts=~self._is_idle)
        groups = trades.groupby(first_symbols(trades).astype(str))
        totals = groups.agg(
            trades=("counts", "sum"), pnl=("pnl", "sum"), costs=("costs", "sum"), win_rate=("won", "mean")
        )
        return totals.reset_index()

    @cached_property
    def balances(self) -> Balances:
        """The account at each close, as arrays of one row. Earlier interest counts on the first day."""
        journal = self._journal
        closes = [close for close in journal.closes if close.date >= self._first]
        days = np.array([close.date for close in closes], np.int64)
        costs = [(fill.date, fill.fees + fill.spread_cost) for fill in journal.fills]
        interest = [(flow.date, flow.amount) for flow in journal.flows if flow.kind == INTEREST]
        return Balances(
            days,
            journal.histories,
            self.cash,
            equity=np.array([[close.equity for close in closes]], float),
            cash=np.array([[close.cash for close in closes]], float),
            margin=np.array([[close.margin for close in closes]], float),
            interest=_sum_since_the_close_before(interest, days)[None],
            costs=0.0 - _sum_since_the_close_before(costs, days)[None],  # a plain minus would show no costs as -0
            deposited=np.array([[close.deposited for close in closes]], float),
        )

    @cached_property
    def equity(self) -> pd.DataFrame:
        """Each day's date, equity, gain, cash and margin, and the costs and interest in that gain."""
        balances = self.balances
        columns = {
            "date": to_dates(balances.days),
            "equity": balances.equity,
            "pnl": balances.gains,
            "cash": balances.cash,
            "margin": balances.margin,
            "pnl_costs": balances.costs,
            "interest": balances.interest,
        }
        return pd.DataFrame({name: np.ravel(cells) for name, cells in columns.items()})

    def overnight(self, dollars: pd.Series, rate: float | None = None) -> np.ndarray:
        """For each day, what the dollars of the close before earn until then: at ``rate``, or else at the day's."""
        return self.balances.overnight(dollars.to_numpy(), rate)

    @property
    def money_held(self) -> pd.Series:
        """What the positions are worth at each close. It is negative where they brought in more than they cost."""
        return self.equity["equity"] - self.equity["cash"]

    @cached_property
    def financed(self) -> pd.DataFrame:
        """`equity`, with ``financing``: the day's rate on the money that the positions held. No one is paid it."""
        return self.equity.assign(financing=self.balances.financing[0])

    @cached_property
    def trading(self) -> pd.DataFrame:
        """Each day's date, equity and gain, without interest and after financing."""
        return excess_over_cash(self.financed)

    @cached_property
    def _greeks(self) -> Greeks:
        return Greeks(self._journal.holdings, self.holdings, self.equity["date"])

    def _shared_out(self) -> TradeDays:
        return TradeDays(self._journal, self.equity["date"], self.fills, self.flows, self._greeks, self._lots)

    @cached_property
    def trade_days(self) -> pd.DataFrame:
        """A row for each trade and day, with the gain by source and the exposure as `daily` has them."""
        return self._shared_out().table(self._leverages)

    @property
    def lot_deltas(self) -> pd.DataFrame:
        """A row for each position of each trade at each close, with its delta in dollars of its own symbol."""
        return self._shared_out().lot_deltas()

    def _exposures(self) -> dict[str, np.ndarray]:
        """The columns of `daily` that describe the positions at each close."""
        exposures = self._greeks.exposures(self._leverages.get("", {}))
        if self._journal.sleeves and any(self._leverages.values()):
            # Two strategies may weigh one holding differently, so the account's greeks are the sums of its trades'.
            greeks = self.trade_days.columns.intersection(list(exposures))
            sums = self.trade_days.groupby("date")[greeks].sum().reindex(self.equity["date"], fill_value=0.0)
            exposures |= {name: sums[name].to_numpy() for name in greeks}
        return exposures

    @cached_property
    def daily(self) -> pd.DataFrame:
        """`financed`, with the gain by source (``pnl_*``) and the exposure at the close."""
        greeks = self._greeks
        gains = greeks.gains_by_source(self.equity, self.flows)
        # The two columns that are dropped come back further right, where daily.csv has them.
        return self.equity.drop(columns=["pnl_costs", "interest"]).assign(
            **{f"pnl_{source}": gains[source] for source in SOURCES},
            **self._exposures(),
            interest=self.equity["interest"],
            financing=self.financed["financing"],
        )

    @cached_property
    def _tally(self) -> Tally:
        """What all the trades add up to, as arrays of one item."""
        shares = np.array([Tally(), *map(Tally.of, self._journal.trades)], float)
        return Tally(*shares.sum(axis=0)[:, None])

    @property
    def shares_traded(self) -> float:
        """The shares' worth of options traded, which is the dollars lost for each dollar of half-spread."""
        return float(self._tally.shares_traded[0])

    def _gain_by_model(self) -> float:
        """What the holdings gained on the days on which a model marked them."""
        gains = [holding.next_value - holding.value for holding in self._journal.holdings if holding.next_by_model]
        return float(np.nansum(gains))

    def _final_value_by_model(self) -> float:
        """The gross value of those last holdings that a model marked."""
        holdings = self._journal.held_on(self._journal.closes[-1].date)
        return float(np.nansum([abs(holding.value) for holding in holdings if holding.by_model]))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures of summary.json that the account alone decides."""
        journal = self._journal
        worst = min([trade.gain for trade in journal.trades if not trade.is_idle], default=np.nan)
        outcomes = Outcomes(
            self._tally,
            worst_trade=np.array([worst]),
            events={kind: np.array([count]) for kind, count in self.event_counts.items()},
            gain_by_model=np.array([self._gain_by_model()]),
            final_value_by_model=np.array([self._final_value_by_model()]),
        )
        return summaries(self.balances, outcomes, journal.ruined_on)[0]
