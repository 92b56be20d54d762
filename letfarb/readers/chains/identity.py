"""Which contract each row quotes, and when: from its columns, its option symbol, and the table's titles and name."""

from typing import Any

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.calendar import last_trading_days
from letfarb.market.dates import to_date, to_day
from letfarb.market.facts.funds import INDEX_ROOTS, underlying_of
from letfarb.market.terms import MAX_STRIKE
from letfarb.readers.formats import titles
from letfarb.readers.formats.cells import Cells, tidy_symbol, words
from letfarb.readers.formats.stamps import DAY, NO_DAY, NO_TIME, OPEN, describe, parse_day, sessions
from letfarb.readers.formats.symbology import symbol_terms
from letfarb.readers.formats.table import Table, plain
from letfarb.readers.request import ReadLog
from letfarb.readers.vendors import GENERIC, Layout
from letfarb.settings import ReadSettings

_RIGHTS = {"c": 0, "call": 0, "calls": 0, "p": 1, "put": 1, "puts": 1}
_NONSTANDARD = ["1", "1.0", "n", "true"]
_QUIET_DAYS = 10  # no chain goes longer than this without a trade


def _either(first: pd.Categorical, second: pd.Categorical, use_second: np.ndarray) -> pd.Categorical:
    codes = np.where(use_second, second.codes.astype(np.int32) + len(first.categories), first.codes)
    return words(codes, [*first.categories, *second.categories])


class Identity:
    """``columns`` gets date, symbol, root, expiry, strike and right as far as they are known, and ``moment``."""

    def __init__(self, table: Table, cells: Cells, layout: Layout, options: ReadSettings, log: ReadLog) -> None:
        self._table, self._cells, self._layout, self._options, self._log = table, cells, layout, options, log
        self._roles, self._count = cells.roles, len(cells.rows)
        self._two_sided = any(role.startswith(("call_", "put_")) for role in self._roles)
        in_symbol = symbol_terms(*cells.words("symbol")) if "symbol" in self._roles else {}
        self._names_symbol = "symbol" in self._roles and not in_symbol
        self._coded_in = "symbol" if in_symbol else "contract"
        self.coded = in_symbol or (symbol_terms(*cells.words("contract")) if "contract" in self._roles else {})
        self.columns: dict[str, Any] = dict(self.coded)
        self._read_terms()
        self._read_symbol()
        self._read_date()
        self._name_unused_settings()
        if cells.order_assumed:
            first = "month" if cells.order == "mdy" else "day"
            self._infer(f"Dates such as 1/4/2016 are read with the {first} first")

    def _infer(self, what: str, value: str = "") -> None:
        self._log.infer(what, f"{self._table.name}: {value}" if value else self._table.name)

    def _name_unused_settings(self) -> None:
        """A reading setting is for the files that need it. This says of each other file that it was not applied."""
        options, headers = self._options, set(map(plain, self._table.header))
        if options.date and "date" in self._roles and (self.columns["date"] != to_day(options.date)).any():
            self._infer("The setting date is not used for a file that has dates", str(options.date))
        for role, header in options.column.items():
            if plain(header) not in headers:
                self._infer(f"The column {role}={header} is not used for a file that has no such header")
        if "contract" in options.column and "contract" in self._roles and not self.coded:
            self._infer("The column of contracts is not used, as its spelling is unknown")

    def _same(self, word: str) -> pd.Categorical:
        return words(np.zeros(self._count, dtype=np.int8), [word])

    def _expiries(self) -> np.ndarray:
        cells, expiry = self._cells, self._cells.days("expiry")
        if cells.order_assumed and self.coded and (abs(expiry - self.coded["expiry"]) > 2).any():
            cells.order = "dmy"
            if (abs(cells.days("expiry") - self.coded["expiry"]) > 2).any():
                cells.order = "mdy"
        return cells.days("expiry") if cells.order_assumed else expiry

    def _read_terms(self) -> None:
        cells, roles, out = self._cells, self._roles, self.columns
        if self.coded and not (roles.keys() >= {"expiry", "strike"} and ("right" in roles or self._two_sided)):
            cells.check(self._coded_in, out["expiry"] == NO_DAY, "is not an OCC symbol such as SPY240119C00470000")
        if "contract" in roles and not self.coded and "strike" not in roles:
            cells.fail(
                "contract",
                np.arange(self._count) == 0,
                "is an option symbol in an unknown spelling. Write them as the OCC does, such as SPY240119C00470000, "
                "or add the columns expiry, strike and right",
            )
        if "expiry" in roles:
            self._reconcile("expiry", self._expiries())
        elif "expiry" not in out and (stated := titles.stated_day(self._table, cells.order, expiry=True)):
            out["expiry"] = np.full(self._count, stated[0][0], dtype=np.int32)
            self._infer(f"The expiry is taken from {stated[1]}", str(to_date(stated[0][0])))
        if "strike" in roles:
            strikes = cells.amounts("strike") * self._layout.strike_unit
            self._reconcile("strike", strikes.round(3, out=strikes))
        if "strike" in out:
            listed = (out["strike"] > 0) & (out["strike"] < MAX_STRIKE * 1000)
            cells.check(
                "strike" if "strike" in roles else self._coded_in,
                ~listed,
                "is no strike. Correct it, or remove the row",
            )
        if "right" in roles:
            codes, spellings = cells.words("right")
            right = np.array([_RIGHTS.get(text, -1) for text in spellings], dtype=np.int8)[codes]
            cells.check("right", right < 0, "is neither call nor put. Write C or P")
            self._reconcile("right", right)
        elif "right" not in out and not self._two_sided and (right_name := titles.stated_right(self._table)):
            out["right"] = np.full(self._count, _RIGHTS[right_name], dtype=np.int8)
            self._infer("The right is taken from a file's name", right_name)

    def _reconcile(self, role: str, stated: np.ndarray) -> None:
        """The option's symbol beats a column, since it is the exchange's own."""
        self.columns[role] = stated
        if not self.coded:
            return
        coded = self.coded[role]
        differs = (self.coded["expiry"] != NO_DAY) & ~(abs(stated - coded) < 0.006)
        if role == "expiry" and differs.any():  # a Saturday in the symbol may be its Friday in the column
            differs[differs] = last_trading_days(coded[differs]) != stated[differs]
        if differs.any():
            self.columns[role] = np.where(differs, coded, stated)
            self._log.counts[f"rows whose {role} disagrees with their option symbol, which is followed"] += int(
                differs.sum()
            )
            what = f"The {role} column disagrees with the option symbols, which are followed"
            self._infer(what, f"first in row {self._cells.rows[differs.argmax()]}")

    def _read_symbol(self) -> None:
        cells, out = self._cells, self.columns
        for role in ("symbol", "root"):
            if role in self._roles and (role == "root" or self._names_symbol):
                codes, spellings = cells.words(role)
                stated = words(codes, [tidy_symbol(text) for text in spellings])
                out[role] = _either(stated, out[role], stated == "") if role in out else stated
        if self._options.symbol and not self._names_symbol:
            out["symbol"] = self._same(self._options.symbol)
        elif "symbol" not in out and "root" in out:
            out["symbol"] = words(out["root"].codes, [root.rstrip("0123456789") for root in out["root"].categories])
        elif "symbol" not in out and (symbol := titles.stated_symbol(self._table)):
            out["symbol"] = self._same(symbol)
            self._infer("The underlying is taken from a title or a file's or folder's name", symbol)
        if "symbol" not in out:
            return
        if source := next((role for role in ("symbol", "contract", "root") if role in self._roles), None):
            cells.check(source, np.asarray(out["symbol"] == ""), "names no underlying. Correct it, or remove the row")
        self._join_roots()
        if "nonstandard" in self._roles:
            codes, spellings = cells.words("nonstandard")
            self._mark_adjusted(np.isin(spellings, _NONSTANDARD)[codes])

    def _roots(self) -> pd.Categorical:
        symbol = self.columns["symbol"]
        root = self.columns.get("root", symbol)
        return _either(root, symbol, root == "")

    def _join_roots(self) -> None:
        """A root such as SPXW belongs to its underlying, and so does a vendor's spelling such as _SPX."""
        symbol = self.columns["symbol"]
        names = list(map(underlying_of, symbol.categories))
        if names != list(symbol.categories):
            roots = [old if old in INDEX_ROOTS else new for old, new in zip(symbol.categories, names, strict=True)]
            self.columns["symbol"] = words(symbol.codes, roots)
            self.columns |= {"root": self._roots(), "symbol": words(symbol.codes, names)}

    def _mark_adjusted(self, marked: np.ndarray) -> None:
        if marked.any():
            root = self._roots()
            numbered = words(root.codes, [name if name[-1:].isdigit() else f"{name}1" for name in root.categories])
            self.columns["root"] = _either(root, numbered, marked)
            self._log.counts["rows that the vendor marks as non-standard contracts"] += int(marked.sum())

    def _read_date(self) -> None:
        if "date" in self._roles:
            self._date_from_column()
        elif self._options.date:
            self.columns["date"] = np.full(self._count, to_day(self._options.date), dtype=np.int32)
        elif "expiry" in self.columns:
            self._date_from_titles()

    def _date_from_column(self) -> None:
        if self._layout.one_snapshot:
            self._cells.fill_zeros("date")
        days, seconds = self._cells.stamps("date")
        if "milliseconds" in self._roles:
            seconds = np.nan_to_num(self._cells.amounts("milliseconds") // 1000).astype(np.int64)
            seconds[seconds <= 0] = NO_TIME
        if self._layout.one_snapshot:
            latest = np.full(self._count, np.lexsort((days if seconds is None else seconds, days))[-1])
            days, seconds = days[latest], None if seconds is None else seconds[latest]
        self.columns["date"] = days
        own_table = self._layout is GENERIC and plain(self._table.header[self._roles["date"]]) == "date"
        if seconds is not None or (not own_table and _weekend(days).any()):
            session, self.columns["moment"] = sessions(days, seconds)
            as_written = ~_weekend(days) & (self.columns["moment"] % DAY >= OPEN)  # a holiday is cleaning's affair
            self.columns["date"] = np.where(as_written, days, session)
            if (moved := self.columns["date"] != days).any():
                first = int(moved.argmax())
                stamp = describe(days[first], NO_TIME if seconds is None else seconds[first])
                self._infer("A weekend or overnight stamp stands for the session before", stamp)

    def _date_from_titles(self) -> None:
        expiries = np.unique(self.columns["expiry"]).tolist()
        order = self._cells.order or ("mdy" if self._layout.month_first else None)
        if not (stated := titles.stated_day(self._table, order, other_than=expiries * (len(expiries) == 1))):
            return
        (day, seconds), where = stated
        session, moment = sessions(np.array([day]), np.array([seconds]))
        self._require_recent_trades(day, where)
        self.columns |= {"date": np.repeat(session, self._count), "moment": np.repeat(moment, self._count)}
        since = "" if session[0] == day else f", the session before {describe(day, seconds)}"
        self._infer(f"The date is taken from {where}", f"{to_date(session[0])}{since}")

    def _require_recent_trades(self, day: int, where: str) -> None:
        """A date in a name may be anything, so it must fit the contracts' last trades."""
        if "last_trade" not in self._roles:
            return
        latest = max(parse_day(text, None) or NO_DAY for text in self._cells.words("last_trade")[1])
        if latest != NO_DAY and not (latest <= day + 1 and (day <= latest + _QUIET_DAYS or self._count < 50)):
            raise InputError(
                f"{self._table.name}: {where} says {to_date(day)}, but its latest trade is of {to_date(latest)}. "
                f"Give the day of the quotes, such as --date {to_date(latest)}."
            )


def _weekend(days: np.ndarray) -> np.ndarray:
    return (days + 3) % 7 >= 5
