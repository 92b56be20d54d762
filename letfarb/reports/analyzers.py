"""backtrader analyzers that see contracts. They need an `OptionBroker`, and give their result at the end."""

from typing import Any

import backtrader as bt
import pandas as pd

from letfarb.broker.broker import account_of
from letfarb.reports.attribution import SOURCES
from letfarb.reports.ledger import Ledger, returns_of


def _names(rows: pd.DataFrame) -> list[str]:
    """The name of each row's instrument: a contract's terms, or the symbol of shares."""
    names = []
    for row in rows.itertuples():
        if row.right:
            names.append(f"{row.root} {row.expiry:%Y-%m-%d} {row.strike:g} {row.right}")
        else:
            names.append(row.symbol)
    return names


def _positions(ledger: Ledger) -> pd.DataFrame:
    """The value by date of each instrument that was ever held, and of the cash."""
    holdings = ledger.holdings
    days = ledger.equity.set_index("date")
    values = holdings.assign(name=_names(holdings)).pivot_table("value", "date", "name", aggfunc="sum")
    return values.reindex(days.index).fillna(0.0).assign(cash=days["cash"]).rename_axis(columns=None)


def _transactions(ledger: Ledger) -> pd.DataFrame:
    """The fills by date, in pyfolio's columns."""
    fills = ledger.fills
    names = _names(fills)
    price = fills["price"] * fills["multiplier"]
    columns = {
        "amount": fills["quantity"],
        "price": price,
        "sid": pd.factorize(pd.Series(names))[0],
        "symbol": names,
        "value": -fills["quantity"] * price,
    }
    return pd.DataFrame(columns).set_axis(fills["date"])


class _FromLedger(bt.Analyzer):
    """An analyzer that does nothing until the run ends, and then reads its result from the ledger."""

    def start(self) -> None:
        account_of(self.strategy.broker, type(self).__name__)  # refuses any other broker

    def stop(self) -> None:
        broker = self.strategy.broker
        self.rets = self._read(Ledger(broker.journal, broker.startingcash))

    def _read(self, ledger: Ledger) -> Any:
        raise NotImplementedError


class Fills(_FromLedger):
    """The ledger of fills: a DataFrame like ``fills.csv``.

    Returns
    -------
    pandas.DataFrame
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.Fills, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> found["quantity"].tolist()
    [-1.0]
    """

    def _read(self, ledger: Ledger) -> pd.DataFrame:
        return ledger.fills


class RoundTrips(_FromLedger):
    """A DataFrame with a row for each whole trade, where TradeAnalyzer counts single legs.

    Returns
    -------
    pandas.DataFrame
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.RoundTrips, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> list(found)
    ['trip', 'opened', 'closed', 'pnl', 'costs']
    """

    def _read(self, ledger: Ledger) -> pd.DataFrame:
        return ledger.trade_gains


class Exposure(_FromLedger):
    """A DataFrame by date of margin used, gross value and the book's greeks in dollars.

    Returns
    -------
    pandas.DataFrame
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.Exposure, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> bool((found["vega"] < 0).all())
    True
    """

    def _read(self, ledger: Ledger) -> pd.DataFrame:
        columns = ["margin", "gross_value", "dollar_delta", "dollar_gamma", "vega", "theta"]
        return ledger.daily.set_index("date")[columns]


class Attribution(_FromLedger):
    """A DataFrame by date of the gain from delta, gamma, vega, theta, costs, carry and the remainder.

    Returns
    -------
    pandas.DataFrame
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.Attribution, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> list(found)
    ['delta', 'gamma', 'vega', 'theta', 'costs', 'carry', 'remainder']
    """

    def _read(self, ledger: Ledger) -> pd.DataFrame:
        return ledger.daily.set_index("date")[[f"pnl_{name}" for name in SOURCES]].set_axis(SOURCES, axis=1)


class Transactions(_FromLedger):
    """As the stock analyzer, with contracts: ``[amount, price, sid, symbol, value]`` rows by datetime.

    A contract's price is that of the whole contract, so that value is minus amount times price.

    Parameters
    ----------
    headers
        Whether the first entry holds the columns' names. By default not.

    Returns
    -------
    dict
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.Transactions, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> [rows[0][0] for rows in found.values()]
    [-1.0]
    """

    params = (("headers", False),)

    def _read(self, ledger: Ledger) -> dict[Any, list[list[Any]]]:
        table = _transactions(ledger)
        header = {"date": [list(table.columns)]} if self.p.headers else {}
        return header | {day.to_pydatetime(): rows.to_numpy().tolist() for day, rows in table.groupby("date")}


class PositionsValue(_FromLedger):
    """As the stock analyzer, with a column for everything ever held: values by date.

    Parameters
    ----------
    headers
        Whether the first entry holds the columns' names. By default not.
    cash
        Whether to add a column of cash. By default not.

    Returns
    -------
    dict
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.PositionsValue, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> len(found)
    10
    """

    params = (("headers", False), ("cash", False))

    def _read(self, ledger: Ledger) -> dict[Any, list[Any]]:
        table = _positions(ledger).drop(columns=[] if self.p.cash else ["cash"])
        header = {"Datetime": list(table.columns)} if self.p.headers else {}
        return header | dict(zip(table.index.date, table.to_numpy().tolist(), strict=True))


class PyFolio(_FromLedger):
    """As the stock analyzer, with contracts, and with gross leverage that does not net longs and shorts.

    Returns
    -------
    dict
        From ``get_analysis()``.

    Examples
    --------
    >>> import backtrader as bt, letfarb
    >>> cerebro = bt.Cerebro()
    >>> cerebro.broker = letfarb.OptionBroker(cash=50_000)
    >>> feed = cerebro.adddata(letfarb.ChainFeed(letfarb.simulate(days=10), "SIMULATED"))
    >>> _ = cerebro.addstrategy(letfarb.strategies.ShortPut)
    >>> cerebro.addanalyzer(letfarb.reports.PyFolio, _name="found")
    >>> found = cerebro.run()[0].analyzers.found.get_analysis()
    >>> list(found)
    ['returns', 'positions', 'transactions', 'gross_lev']
    """

    def _read(self, ledger: Ledger) -> dict[str, Any]:
        daily = ledger.daily.set_index("date")
        return {
            "returns": returns_of(ledger.equity).set_axis(daily.index).rename(None),
            "positions": _positions(ledger),
            "transactions": _transactions(ledger),
            "gross_lev": daily["gross_value"] / daily["equity"],
        }

    def get_pf_items(self) -> tuple[pd.Series, pd.DataFrame, pd.DataFrame, pd.Series]:
        """Returns, positions, transactions and gross leverage, as pyfolio takes them."""
        return tuple(item.tz_localize("UTC") for item in self.rets.values())
