"""What valuing a day costs, beside the last version that had neither cash dividends nor American greeks."""

import numpy as np

from benchmarks import work
from benchmarks.common import RATE, wide_chain
from benchmarks.timing import at_commit, race, rows, this_version
from letfarb import read_chain
from letfarb.market.dates import to_day
from letfarb.models.pricing.american import chain_prices
from letfarb.models.pricing.dividends import drops

BEFORE = "3d53d2b"
TARGET = round(1 / 1.2, 2)  # at most a fifth slower
DAYS_TO_EX_DATE = 10


def american_day(leverage, dividend):
    """The second day of a simulated chain, with its quotes made American."""
    day = wide_chain(2, 20, 250, leverage).query("date > date.min()")
    spot, strike = day["spot"].iloc[0], day["strike"].to_numpy(copy=True)
    years = (day["expiry"] - day["date"]).dt.days.to_numpy() / 365
    sign = np.where(day["right"] == "C", 1.0, -1.0)
    vols = leverage * (0.2 - 0.15 * np.log(strike / spot) / leverage)
    dividends = np.array([[DAYS_TO_EX_DATE / 365, dividend]])[: bool(dividend)]
    carries = drops(spot, years, dividends) / years
    mid = chain_prices(vols, spot, strike, years, np.full(len(day), RATE), carries, sign, True, dividends)
    return read_chain(day.assign(bid=(mid - 0.03).clip(0).round(2), ask=(mid + 0.03).round(2)))


def _race(name, day, rate, dividend):
    ex_day = to_day(day["date"].iloc[0]) + DAYS_TO_EX_DATE
    arguments = day, rate, [(ex_day, "dividend", dividend)] if dividend else []
    contenders = [version.self_timed(work.value_a_day, *arguments) for version in (this_version(), at_commit(BEFORE))]
    (ours, theirs), _ = race(*contenders, rounds=40)
    return rows(f"Valuing {name}, {len(day):,} quotes", ours, (BEFORE, theirs, TARGET))


def simulated_days():
    yield from _race("a simulated day at 20%", american_day(1, 0), RATE, 0)
    yield from _race("the same with a dividend", american_day(1, 1.0), RATE, 1.0)
    yield from _race("a simulated day at 60%", american_day(3, 0), RATE, 0)


def real_days(folder):
    for file, symbol, dividend in (
        ("spx_spy_2026.parquet", "SPY", 0),
        ("spx_spy_2026.parquet", "SPY", 1.0),
        ("gld_2026.parquet", "GLD", 0),
        ("qqq_tqqq_2025.csv.gz", "TQQQ", 0),
        ("ewy_koru_2026.parquet", "KORU", 0),
    ):
        day = read_chain(folder / file).query("symbol == @symbol").query("date == date.min()")
        yield from _race(f"a day of {symbol}{' with a made-up dividend' if dividend else ''}", day, None, dividend)
