"""Each trade's days: its gain by source and its exposure, as daily.csv has them for the whole account."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from letfarb.broker.journal import Journal, Trade
from letfarb.market.dates import to_days
from letfarb.market.history import History
from letfarb.models.compiled import Floats, Ints
from letfarb.reports.attribution import SOURCES, Greeks, Leverages
from letfarb.reports.records import table_of, table_of_holdings
from letfarb.reports.trades.lots import HeldLots


class _Rows:
    """The rows of the table: for each trade in turn, every close from its first to its last.

    Trades are known by their place in the journal, and closes by their place among the dates. Both are taken from
    ``seen``, which has pairs of such arrays.
    """

    def __init__(self, trades: int, seen: Sequence[tuple[Ints, Ints]]) -> None:
        first = np.full(trades, np.iinfo(np.int32).max)
        last = np.full(trades, -1)
        for trade, close in seen:
            np.minimum.at(first, trade, close)
            np.maximum.at(last, trade, close)
        lengths = np.maximum(last - first + 1, 0)
        self._offsets = lengths.cumsum() - lengths - first
        self.trade = np.arange(trades).repeat(lengths)
        self.close = np.arange(len(self.trade)) - self._offsets[self.trade]

    def sum(self, amounts: Floats, trade: Ints, close: Ints) -> Floats:
        """For each row, the sum of the amounts of its trade and close. Unknown ones count as nothing."""
        totals = np.bincount(self._offsets[trade] + close, np.nan_to_num(amounts), len(self.trade))
        return totals.astype(float)


class TradeDays:
    """It shares out the gains of the ``dates`` among the trades. The rest is the ledger's."""

    def __init__(
        self,
        journal: Journal,
        dates: pd.Series,
        fills: pd.DataFrame,
        flows: pd.DataFrame,
        greeks: Greeks,
        lots: HeldLots,
    ) -> None:
        self._journal = journal
        self._dates = dates
        self._days = to_days(dates)
        self._numbers = pd.Index([trade.number for trade in journal.trades], dtype=np.int64)
        self._fills = fills
        self._lots = lots
        self._flows = flows[flows["trip"].notna()]
        self._greeks = [greeks]
        if journal.offsetting:
            self._greeks.append(Greeks(journal.offsetting, table_of_holdings(journal.offsetting), dates))

        self._open = [one for one in journal.open_trades if one.date >= self._days[0]]
        self._skipped = len(journal.open_trades) - len(self._open)  # those from before the first date
        self._open_trade = self._numbers.get_indexer([one.trip for one in self._open])
        self._open_close = self._days.searchsorted([one.date for one in self._open])
        self._is_carried = self._open_close + 1 < len(dates)  # false at the last close
        carried = self._open_trade[self._is_carried], self._open_close[self._is_carried] + 1
        seen = [(self._open_trade, self._open_close), carried, self._places(fills), self._places(self._flows)]
        self._rows = _Rows(len(self._numbers), seen)

    def _places(self, records: pd.DataFrame) -> tuple[Ints, Ints]:
        """The trade of each fill or payment, and the first close that counts it."""
        trade = self._numbers.get_indexer(records["trip"].to_numpy(np.int64))
        close = self._days.searchsorted(to_days(records["date"]))
        return trade, close.clip(max=len(self._days) - 1)

    def _gains(self) -> tuple[Floats, Floats, Floats]:
        """Each row's whole gain, the costs in it, and its income."""
        rows = self._rows
        fills = self._fills
        of_fills = self._places(fills)
        proceeds = -fills["quantity"] * fills["price"] * fills["multiplier"] - fills["fees"]
        costs = rows.sum((fills["fees"] + fills["spread_cost"]).to_numpy(), *of_fills)
        income = rows.sum(self._flows["amount"].to_numpy(), *self._places(self._flows))

        values = np.array([one.value for one in self._open], dtype=float)
        carried = self._is_carried
        worth = rows.sum(values, self._open_trade, self._open_close)
        worth_before = rows.sum(values[carried], self._open_trade[carried], self._open_close[carried] + 1)
        gains = worth - worth_before + rows.sum(proceeds.to_numpy(), *of_fills) + income
        return gains, 0.0 - costs, income

    def _by_greeks(self, leverages: Mapping[str, Leverages]) -> tuple[dict[str, Floats], dict[str, Floats]]:
        """Each row's gains by the greeks of the close before, and its exposures: its share of each holding's."""
        lots = self._lots
        is_counted = lots.open_trade >= self._skipped
        open_trade = lots.open_trade[is_counted] - self._skipped
        holding = lots.holding[is_counted]
        share = lots.share[is_counted]
        trade = self._open_trade[open_trade]
        close = self._open_close[open_trade]
        carried = self._is_carried[open_trade]

        def of_each_lot(parts: list[dict[str, pd.Series]]) -> dict[str, Floats]:
            return {name: np.concatenate([part[name] for part in parts])[holding] * share for name in parts[0]}

        overnight = of_each_lot([greeks.overnight_gains for greeks in self._greeks])
        exposed = of_each_lot([greeks.exposure_of_each({}) for greeks in self._greeks])
        strategies = np.array([one.strategy for one in self._journal.trades], dtype=object)
        for strategy in filter(leverages.get, leverages):
            is_its_own = strategies[trade] == strategy
            weighted = of_each_lot([greeks.exposure_of_each(leverages[strategy]) for greeks in self._greeks])
            exposed = {name: np.where(is_its_own, weighted[name], plain) for name, plain in exposed.items()}
        next_close = trade[carried], close[carried] + 1
        gains = {name: self._rows.sum(amounts[carried], *next_close) for name, amounts in overnight.items()}
        return gains, {name: self._rows.sum(amounts, trade, close) for name, amounts in exposed.items()}

    def lot_deltas(self) -> pd.DataFrame:
        """The ``date``, ``trip``, ``symbol`` and unweighted ``dollar_delta`` of each lot at each close."""
        lots = self._lots
        journal = self._journal
        of_trades = table_of([(one.date, one.trip) for one in journal.open_trades], ["date", "trip"])
        symbols = np.array([one.listing.symbol for one in (*journal.holdings, *journal.offsetting)], dtype=object)
        deltas = np.concatenate([greeks.exposure_of_each({})["dollar_delta"] for greeks in self._greeks])
        table = of_trades.take(lots.open_trade).reset_index(drop=True)
        return table.assign(symbol=symbols[lots.holding], dollar_delta=np.nan_to_num(deltas[lots.holding]) * lots.share)

    def _prices(self, histories: Sequence[History]) -> dict[str, Floats]:
        """Each row's price of its trade's first underlying, and the shares that one of its first day has become."""
        rows = self._rows
        symbols = np.array(list(map(_first_symbol, self._journal.trades)), dtype=object)[rows.trade]
        first_close = rows.close[rows.trade.searchsorted(rows.trade)]
        spot = np.full(len(rows.trade), np.nan)
        split_ratio = np.ones(len(rows.trade))
        for history in histories:
            own = np.flatnonzero(symbols == history.symbol)
            if not len(own):
                continue
            days = self._days.tolist()
            spots = np.array([_spot_if_known(history, day) for day in days])
            ratios = np.array([history.underlying.split_ratio(days[0], day) for day in days], dtype=float)
            spot[own] = spots[rows.close[own]]
            split_ratio[own] = ratios[rows.close[own]] / ratios[first_close[own]]
        return {"spot": spot, "split_ratio": split_ratio}

    def table(self, leverages: Mapping[str, Leverages]) -> pd.DataFrame:
        """The table of trade_days.csv. A trade's exposures are weighted by the leverages under its strategy's name."""
        gains, costs, income = self._gains()
        parts, exposures = self._by_greeks(leverages)
        parts["costs"] = costs
        parts["carry"] += income
        parts["remainder"] = gains - sum(parts.values())
        columns = {
            "trip": pd.array(self._numbers[self._rows.trade], dtype="Int64"),
            "date": self._dates.to_numpy()[self._rows.close],
            "pnl": gains,
            **{f"pnl_{source}": parts[source] for source in SOURCES},
            **exposures,
            **self._prices(self._journal.histories),
        }
        return pd.DataFrame(columns)


def _spot_if_known(history: History, day: int) -> float:
    return np.nan if history.close_on(day) is None else history.spot_on(day)


def _first_symbol(trade: Trade) -> str:
    return trade.fills[0].symbol
