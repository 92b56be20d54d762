"""Interest rates: one number, or a file of the US Treasury's or of FRED's."""

import re
from functools import partial
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.market.facts.rates import Rates
from letfarb.models.compiled import Floats
from letfarb.readers.formats.cells import Cells
from letfarb.readers.formats.table import Table, plain
from letfarb.readers.side_files.columns import DATE, dated, dated_rows, needed_roles, once, read_side, require_rows
from letfarb.readers.sources import Source
from letfarb.settings import ReadSettings

RATE = re.compile(r"(-?\d*\.?\d+(?:e-?\d+)?) ?(%?)")
_TENOR = re.compile(r"(dgs|dtb)?(\d+(?:[.,]\d+)?)\s*(wk|weeks?|mo?|months?|yr?|years?)?(couponequivalent)?")
_OVERNIGHT = ("effr", "dff", "fedfunds", "sofr")
_LARGEST_FRACTION = 0.25


class _Series(NamedTuple):
    """A column of rates for a term of so many ``years``.

    Its ``basis`` is bond, discount or overnight. An ``official`` series is in percent, with the month first.
    """

    years: float
    basis: str = "bond"
    official: bool = False

    def continuous(self, quoted: Floats) -> Floats:
        """Turn quoted rates, as fractions, into continuously compounded ones."""
        if self.basis == "discount":
            return -np.log1p(-quoted * self.years * 365 / 360) / self.years
        if self.basis == "overnight":
            return quoted * 365 / 360
        return 2 * np.log1p(quoted / 2)


def _series(header: str) -> _Series | None:
    """The series that a header names, or None. In the Treasury's bill files, only coupon equivalents count."""
    if plain(header) in ("rate", "yield", "riskfreerate"):
        return _Series(1.0)
    if plain(header) in _OVERNIGHT:
        return _Series(1 / 365, "overnight", official=True)
    found = _TENOR.fullmatch(header.strip().lower()) or _TENOR.fullmatch(plain(header))
    if not found:
        return None
    freds_code, count, unit, coupon_equivalent = found.groups()
    unit = unit or {"dgs": "years", "dtb": "months"}.get(freds_code)
    if not unit:
        return None
    years = float(count.replace(",", ".")) / {"w": 52, "m": 12, "y": 1}[unit[0]]
    if not years:
        return None
    basis = "discount" if freds_code == "dtb" else "bond"
    return _Series(years, basis, official=bool(freds_code or coupon_equivalent))


def _rows(table: Table, options: ReadSettings) -> pd.DataFrame:
    table = dated(table)
    roles = needed_roles(table, {"date": DATE}, ["date"], "Date,1 Mo,3 Mo,1 Yr")
    series = {}
    for position, header in enumerate(table.header):
        found = _series(header)
        if found:
            tenor = str(found.years)
            roles[tenor] = position
            series[tenor] = found
    if not series:
        raise InputError(
            f"{table.name}: no column of rates. Head it with its maturity, as in Date,1 Mo,3 Mo,1 Yr, or with 'rate'."
        )
    official = all(found.official for found in series.values())
    treasury = {"1mo", "3mo", "1yr", "10yr"} <= set(map(plain, table.header))
    cells = Cells(table, roles, options, numbers=series, dates=["date"], month_first=official or treasury)
    require_rows(cells)
    cells.drop_before_1970("date")
    if not len(cells.rows):
        raise InputError(f"{table.name}: every rate is from before 1970. Download the years that the chain covers.")
    read = {tenor: cells.numbers(tenor) for tenor in series}
    bare = np.concatenate([values[~percent] for values, percent in read.values()])
    if options.rate_unit is None and not official and 0 < np.nanmax(abs(bare), initial=0) <= _LARGEST_FRACTION:
        raise InputError(
            f"{table.name}: no rate is above {_LARGEST_FRACTION}, so they could be fractions or percent. "
            "Pass --rate-unit fraction or --rate-unit percent."
        )
    yields = {}
    for tenor, (values, percent) in read.items():
        quoted = values / np.where(percent | (options.rate_unit != "fraction"), 100, 1)
        cells.check(tenor, abs(quoted) > 0.5, "is not a believable yield. Correct it, or check --rate-unit")
        yields[tenor] = series[tenor].continuous(quoted)
    return dated_rows(cells, **yields).dropna(subset=list(series), how="all")


def is_a_rate(source: object) -> bool:
    """Whether a source of rates is one number, as opposed to a file or a table."""
    return isinstance(source, Real | str) and bool(RATE.fullmatch(str(source)))


def read_rates(source: Source | float | None, options: ReadSettings) -> Rates:
    """Read rates from a table, or from one number: a fraction, or a percentage with its sign."""
    if source is None:
        return Rates.none()
    if isinstance(source, int | float | str) and (found := RATE.fullmatch(str(source))):
        rate = float(found[1]) / (100 if found[2] or options.rate_unit == "percent" else 1)
        if not abs(rate) <= _LARGEST_FRACTION:
            raise InputError(f"Setting 'rates' cannot be {source}: expected a fraction such as 0.04, or 4%.")
        return Rates.flat(rate)
    rows = read_side(source, lambda name: name in DATE or bool(_series(name)), options, partial(_rows, options=options))
    name = "the rates table" if isinstance(source, pd.DataFrame) else str(source)
    if rows.empty:
        raise InputError(f"{name}: every rate is empty. Check the export.")
    tenors = rows.columns.difference(["day", "where"])
    by_tenor = [once(rows[["day", "where", tenor]].dropna(), ["day"]).set_index("day")[tenor] for tenor in tenors]
    curves = pd.concat(by_tenor, axis=1).sort_index().rename(columns=float).sort_index(axis=1)
    filled = curves.T.interpolate("index", limit_direction="both").T.to_numpy()
    return Rates(Path(name).name, curves.index.to_numpy(), curves.columns.to_numpy(float), filled)
