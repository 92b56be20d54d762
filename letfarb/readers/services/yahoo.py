"""Yahoo, through yfinance: the latest session's chain, and two years of closes, dividends and splits."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.calendar import closing_time
from letfarb.market.dates import to_date
from letfarb.readers.chains.chain import read_chain
from letfarb.readers.formats.cells import tidy_symbol
from letfarb.readers.formats.stamps import sessions, stamps_of, unix_time
from letfarb.readers.services.service import Limited, Part, Passing, Service, Snapshot, two_sided
from letfarb.readers.side_files.actions import read_actions
from letfarb.readers.side_files.closes import read_prices
from letfarb.settings import ReadSettings
from letfarb.words import listing

_SETTLED = 30 * 60  # seconds after the close: some options trade for 15 minutes more, and quotes are 15 minutes late


def _check_bids(chain: pd.DataFrame) -> None:
    """Refuse a chain whose bids are mostly zero. It is judged in the money, where a true bid never is."""
    in_the_money = (chain["strike"] < chain["spot"]) == (chain["right"] == "C")
    quoted = two_sided(chain[in_the_money] if in_the_money.any() else chain)
    if quoted.mean() < 0.5:
        raise InputError(
            f"{1 - quoted.mean():.0%} of the bids are zero, as Yahoo's are overnight. Download soon after the close."
        )


def _snapshot(symbol: str, replies: list[Any], lacks: str) -> Snapshot:
    quote = replies[len(replies) // 2].underlying
    moment = quote.get("regularMarketTime")
    if not (moment and quote.get("regularMarketPrice")):
        raise InputError("Yahoo sent no price or time for the underlying. Try again.")
    days, seconds = sessions(*stamps_of(pd.to_datetime([moment], unit="s", utc=True), np.array([moment // 86_400])))
    day = int(days[0])
    close = closing_time(day)
    tables = [table for reply in replies for table in (reply.calls, reply.puts) if len(table)]
    if not tables:
        raise InputError("Yahoo sent no quotes. Try again.")
    rows = pd.concat(tables, ignore_index=True).assign(date=str(to_date(day)), spot=quote["regularMarketPrice"])
    chain = read_chain(rows, symbol=tidy_symbol(symbol))
    _check_bids(chain)
    last_trade = max((stamp.timestamp() for stamp in rows["lastTradeDate"].dropna()), default=0)
    moments = (moment, last_trade, min(time.time(), unix_time(day, close + _SETTLED)))
    return Snapshot(chain, day, tuple(map(int, moments)), bool(seconds[0] >= close - 60), lacks)


def _ticker(symbol: str) -> Any:
    import yfinance

    return yfinance.Ticker(symbol)


class Yahoo(Service):
    name = "Yahoo"
    has_history = False

    def __init__(self, url: str | None = None, per_minute: float | None = None) -> None:
        super().__init__()
        if url is not None or per_minute is not None:
            raise InputError("--url and --per-minute do not apply to Yahoo. Leave them out, or name a --source.")
        self._histories: dict[str, pd.DataFrame] = {}

    def _ask(self, request: Callable[[], Any], is_empty: Callable[[Any], bool], complaint: str) -> Any:
        """Make a request until its reply is not empty: yfinance gives such a reply for some failures, as for a 401."""
        from yfinance.exceptions import YFRateLimitError

        def once() -> Any:
            try:
                reply = request()
            except YFRateLimitError:
                raise Limited("Yahoo is limiting requests. Try again later, or with fewer symbols.") from None
            except Exception as error:  # yfinance passes on whatever its HTTP client or its parsing raises
                raise Passing(f"Yahoo's reply failed ({type(error).__name__}: {error}). Try again.") from error
            if is_empty(reply):
                raise Passing(complaint)
            return reply

        return self.persist(once)

    def chain(self, symbol: str, day: int) -> Snapshot:
        """Fetch the latest chain. It stops after three expiries fail, and keeps those that came, which cannot wait."""
        ticker = _ticker(symbol)
        replies = {}
        faults = []
        no_options = "Yahoo lists no options for it. Check the symbol; an index is written as ^SPX."
        expiries = self._ask(lambda: ticker.options, lambda listed: not listed, no_options)
        for expiry in expiries:
            try:
                request = partial(ticker.option_chain, expiry)
                replies[expiry] = self._ask(request, lambda reply: reply.calls is None, "Yahoo sent none. Try again.")
            except Passing as error:
                faults.append(error)
                if len(faults) == 3:
                    break
        if not replies:
            raise faults[0]
        missing = [expiry for expiry in expiries if expiry not in replies]
        lacks = f"No quotes for the expiry of {listing(missing)}. {faults[0]}" if missing else ""
        return _snapshot(symbol, list(replies.values()), lacks)

    def rows(self, part: Part) -> pd.DataFrame:
        name = tidy_symbol(part.symbol)
        options = ReadSettings()
        if name not in self._histories:
            request = partial(_ticker(part.symbol).history, period="2y", auto_adjust=False)
            none = "Yahoo sent no closes, splits or dividends. The next download will add them."
            self._histories[name] = self._ask(request, lambda table: table.empty, none).assign(symbol=name)
        if part.kind == "closes":
            (closes,) = read_prices(self._histories[name], [name], options).values()
            closes = closes.dropna(subset="close")
            return pd.DataFrame({"date": closes.index, "value": closes["restored"].to_numpy().round(4)})
        actions = [action for own in read_actions(self._histories[name], options).values() for action in own]
        found = [(action.day, action.value) for action in actions if f"{action.kind}s" == part.kind]
        return pd.DataFrame(found, columns=["date", "value"])
