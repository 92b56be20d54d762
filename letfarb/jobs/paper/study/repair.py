"""From the authors' MATLAB files to chain tables, mending the faults that the files are known to have."""

import io
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

SPLIT_DAY = "2015-05-20"
_TENORS = ["1 Mo", "3 Mo", "6 Mo", "1 Yr", "2 Yr", "3 Yr", "5 Yr", "7 Yr", "10 Yr", "20 Yr", "30 Yr"]
_MATLAB_EPOCH = 719_529
_NAMED_X = b"\1\0\1\0x\0\0\0"  # the element of a MAT file that names an array "x"
_SDS_STRIKES = 31  # the last columns of SDS's arrays. The others belong to another series
_DECIMALS = 6  # the files carry noise in the last binary digit


@dataclass(frozen=True)
class Repaired:
    """``originals`` are SPY's and SSO's tables less exact repeats. ``tables`` are the converted files by name."""

    originals: dict[str, pd.DataFrame]
    tables: dict[str, pd.DataFrame]
    repairs: list[str]


def _excel_dates(serials: pd.Series | np.ndarray) -> pd.Series:
    return pd.Series(pd.to_datetime(serials, unit="D", origin="1899-12-30"))


def _matlab_table(path: Path) -> pd.DataFrame:
    """The one table in one of the authors' files, whose bytes are known by their checksum.

    SciPy hands a table over as raw bytes, which hold an unnamed cell array. Given a header and a name, it reads
    that too. The library that does this in general would raise every user's lowest NumPy to 2.2.
    """
    workspace = loadmat(path)["__function_workspace__"].tobytes()
    array = workspace[workspace.index(b"FileWrapper__") + 16 :]
    end = 8 + int.from_bytes(array[4:8], "little")
    named = path.read_bytes()[:128] + array[:40] + _NAMED_X + array[48:end]
    names, columns = loadmat(io.BytesIO(named), simplify_cells=True)["x"][4:6]
    return pd.DataFrame(dict(zip(names, columns, strict=True)))


def _chain(table: pd.DataFrame, symbol: str) -> pd.DataFrame:
    """Make a chain of one of the authors' tables, with true expiries and with SSO's early strikes doubled back."""
    date = _excel_dates(table["t"])
    month = (_excel_dates(table["T"]) - pd.Timedelta(days=1)).to_numpy().astype("datetime64[M]")
    third_friday = np.busday_offset(month.astype("datetime64[D]"), 2, "forward", weekmask="Fri")
    was_halved = (symbol == "SSO") & (date < SPLIT_DAY)
    strike = table["K"] * np.where(was_halved, 2, 1)
    columns = {"date": date, "symbol": symbol, "expiry": third_friday, "strike": strike, "right": "C"}
    table = table.round(_DECIMALS)
    chain = pd.DataFrame(columns | {"price": table["C"], "iv": table["IV"], "spot": table["L_t"]})
    return chain.sort_values(["date", "expiry", "strike"], ignore_index=True)


def _five_funds(path: Path) -> pd.DataFrame:
    """Make one chain table of the five funds' volatilities, which the file holds by day and strike."""
    data = loadmat(path, simplify_cells=True)
    dates = pd.to_datetime(data["dates"] - _MATLAB_EPOCH - 1, unit="D")  # the file's are a day late
    frames = []
    for symbol in ("SPY", "SSO", "UPRO", "SDS", "SPXU"):
        fund = data[symbol.lower()]
        first = -_SDS_STRIKES if symbol == "SDS" else 0
        strike = fund["strikes"][:, first:]
        iv = fund["iv"][:, first:]
        day, column = np.nonzero(np.isfinite(iv))
        columns = {
            "date": dates[day],
            "symbol": symbol,
            "expiry": pd.Timestamp("2016-01-15"),
            "strike": strike[day, column].astype(float),
            "right": "C",
            "iv": iv[day, column].round(_DECIMALS),
            "spot": fund["underl"][day],
        }
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames).sort_values(["symbol", "date", "strike"], ignore_index=True)


def repair(folder: Path) -> Repaired:
    """Convert the four files in that folder, and list what was mended."""
    raw = {symbol: _matlab_table(folder / f"{symbol}FULL.mat") for symbol in ("SPY", "SSO")}
    originals = {symbol: table.drop_duplicates(ignore_index=True) for symbol, table in raw.items()}
    yields = loadmat(folder / "yrates1415.mat")["yrates1415"]
    rates = pd.DataFrame(yields[:, 1 : 1 + len(_TENORS)], columns=_TENORS)
    rates.insert(0, "Date", _excel_dates(yields[:, 0]))
    tables = {symbol.lower(): _chain(table, symbol) for symbol, table in originals.items()}
    tables |= {"five_funds": _five_funds(folder / "ivplotdata.mat"), "rates": rates}
    tables["actions"] = pd.DataFrame({"date": [SPLIT_DAY], "symbol": "SSO", "action": "split", "value": 2})
    repeats = " and ".join(f"{len(raw[symbol]) - len(table):,} of {symbol}" for symbol, table in originals.items())
    repairs = [
        f"Rows that repeat another exactly are dropped: {repeats}.",
        (
            f"SSO's {(tables['sso']['date'] < SPLIT_DAY).sum():,} strikes before its split of {SPLIT_DAY} were halved"
            " while prices and spot were not, which shifts log-moneyness by ln 2. They are doubled back."
        ),
        "The files' expiries are month-end placeholders. Each becomes its month's third Friday, which is an inference.",
        "The files' rate column is a long bond yield. The Treasury curve is used instead.",
        (
            "The five-fund file is dated one day late, and is moved back. Of its SDS columns only the last"
            f" {_SDS_STRIKES} are kept, as the rest belong to another, unlabelled series."
        ),
    ]
    return Repaired(originals, tables, repairs)
