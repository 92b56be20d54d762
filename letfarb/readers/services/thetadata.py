"""ThetaData's end-of-day reports, through version 3 of the terminal that runs on the user's machine."""

import io

import pandas as pd

from letfarb.market.dates import to_date
from letfarb.market.facts.funds import index_name, underlying_of
from letfarb.readers.services.service import Part, Passing, Refused, Snapshot, Stopped, dated_values
from letfarb.readers.services.web import WebService

_NO_DATA = 472
_NO_PERMISSION = (403, 471)
_MAY_PASS = (470, 474, 475)  # a general error, a lost connection to its servers, and a fault in parsing
_SPAN = 365  # days, at most, in one request


class ThetaData(WebService):
    name = "ThetaData"
    root = "http://127.0.0.1:25503"
    rate = (20, 60.0)
    unreachable = "Start version 3 of the Theta Terminal, or give its address with --url."

    def __init__(self, url: str | None = None, per_minute: float | None = None) -> None:
        super().__init__(url, per_minute)
        self.notes.append(
            "ThetaData has no dividends or splits. Add them to actions.csv in the folder, headed "
            "date,symbol,action,value. Without them, shares earn no dividends and a backtest stops at a split."
        )

    def _content(self, status: int, text: str) -> pd.DataFrame:
        said = f"Status {status}. {self._says(text)}"
        if status == _NO_DATA or "not available for the current day" in text[:300]:
            return pd.DataFrame()
        if status in _NO_PERMISSION:
            raise Refused(f"{said} Options, stocks and indices each have a plan, which may not reach back to --start.")
        if status in _MAY_PASS:
            raise Passing(said)
        if status != 200:
            raise Stopped(f"{said} Check that one terminal is running, of version 3, and logged in.")
        try:
            table = pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)
        except ValueError:
            table = pd.DataFrame()
        if "created" not in table and not text.startswith("No data"):
            raise Passing(f"The reply is not a table of prices. {self._says(text)}")
        return table

    def _report(self, of: str, symbol: str, first: int, last: int, **query: str) -> pd.DataFrame:
        start, end = (f"{to_date(day):%Y%m%d}" for day in (first, last))
        return self._get(f"/v3/{of}/history/eod", symbol=symbol, start_date=start, end_date=end, format="csv", **query)

    def chain(self, symbol: str, day: int) -> Snapshot | None:
        return self._end_of_day(self._report("option", symbol, day, day, expiration="*"), symbol, day)

    def parts(self, symbol: str, first: int, last: int) -> list[Part]:
        return [Part(symbol, "closes", max(end - _SPAN + 1, first), end) for end in range(last, first - 1, -_SPAN)]

    def rows(self, part: Part) -> pd.DataFrame:
        symbol = underlying_of(part.symbol)
        table = self._report("index" if index_name(symbol) else "stock", symbol, part.first, part.last)
        return dated_values(table.get("created", []), table.get("close", []))
