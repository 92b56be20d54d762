"""Alpha Vantage: a chain a request from 2008, with closes as traded, dividends and splits."""

import json
import os
import re
from typing import Any

import pandas as pd

from letfarb.errors import InputError
from letfarb.market.dates import to_date
from letfarb.market.facts.funds import underlying_of
from letfarb.readers.formats.stamps import now
from letfarb.readers.services.service import Limited, Part, Passing, Refused, Snapshot, Stopped, dated_values
from letfarb.readers.services.web import WebService

KEY = "ALPHAVANTAGE_API_KEY"
_COMPACT = 135  # calendar days that its short series of 100 closes surely spans
_ACTIONS = {"dividends": ("ex_dividend_date", "amount"), "splits": ("effective_date", "split_factor")}


class _ShortSeriesOnly(Refused):
    """The user's plan gives only the last 100 closes."""


class AlphaVantage(WebService):
    name = "Alpha Vantage"
    root = "https://www.alphavantage.co"
    rate = (1, 1.0)
    unreachable = "Check your connection, and --url if you gave one."

    def __init__(self, url: str | None = None, per_minute: float | None = None) -> None:
        super().__init__(url, per_minute)
        self.key = os.environ.get(KEY, "").strip()
        if not self.key:
            raise InputError(f"Alpha Vantage needs a paid key. Get one from its website, and put it in {KEY}.")

    def _content(self, status: int, text: str) -> dict[str, Any]:
        """A refusal comes with status 200, and only its wording tells its kind."""
        if status != 200:
            raise Stopped(f"Status {status}. {self._says(text)} Check {KEY}, and --url if you gave one.")
        try:
            reply = dict(json.loads(text))
        except (ValueError, TypeError):
            raise Passing(f"The reply is not JSON. {self._says(text)}") from None
        message = str(next((reply[key] for key in ("Error Message", "Information", "Note") if key in reply), ""))
        if not message and "premium" in str(reply.get("message")).lower():  # it comes with made-up quotes
            message = reply["message"]
        if not message:
            remark = str(reply.get("message", "success"))
            if reply.get("data") == [] and not re.search("success|no data|invalid|valid comb", remark, re.IGNORECASE):
                raise Passing(self._says(remark))
            return reply
        said = self._says(message)
        words = message.lower()
        if "is a premium endpoint" in words:  # first, since this notice names the plans by their requests per minute
            raise Stopped(f"Alpha Vantage gives chains only to a paid key. Check {KEY}, and its plan. {said}")
        if re.search("spreading out|burst|per (minute|second)|minute-level", words):
            raise Limited(f"{said} If your plan is slower, give --per-minute.")
        if "outputsize" in words:
            raise _ShortSeriesOnly(said)
        if "Error Message" in reply and not re.search("api ?key", words):
            raise Refused(f"{said} It may not know the symbol.")
        if re.search("per day|daily|rate limit", words):
            raise Stopped(f"{said} Today's allowance is spent.")
        raise Stopped(f"{said} Check {KEY}, and its plan.")

    def _ask(self, function: str, symbol: str, expected: str, **query: str) -> Any:
        def request() -> Any:
            asked = {"function": function, "symbol": symbol, "datatype": "json", "apikey": self.key} | query
            found = self._once("/query", asked).get(expected)
            if not isinstance(found, list | dict):
                raise Passing(f"Alpha Vantage's reply to {function} has no '{expected}'.")
            return found

        return self.persist(request)

    def chain(self, symbol: str, day: int) -> Snapshot | None:
        records = self._ask("HISTORICAL_OPTIONS", symbol, "data", date=str(to_date(day)))
        return self._end_of_day(pd.DataFrame(records), symbol, day)

    def _closes(self, symbol: str, size: str) -> pd.DataFrame:
        series = self._ask("TIME_SERIES_DAILY", symbol, "Time Series (Daily)", outputsize=size)
        return dated_values(series, [prices["4. close"] for prices in series.values()])

    def rows(self, part: Part) -> pd.DataFrame:
        symbol = underlying_of(part.symbol)
        if part.kind != "closes":
            records = self._ask(part.kind.upper(), symbol, "data")
            return dated_values(*([record[name] for record in records] for name in _ACTIONS[part.kind]))
        try:
            return self._closes(symbol, "compact" if now()[0] - part.first < _COMPACT else "full")
        except _ShortSeriesOnly:
            self.notes.append(
                "Your plan has only the last 100 closes, so earlier spots will be inferred by put-call parity. "
                "With a better plan, delete closes.csv and run this again."
            )
            return self._closes(symbol, "compact")
