"""Through yfinance's own parsing, with replies written here in the shape of Yahoo's."""

import json
import re
from types import SimpleNamespace

import pandas as pd
import pytest
import yfinance
from yfinance.data import YfData
from yfinance.exceptions import YFRateLimitError

import letfarb

NAMES = {"SIMULATED": "SPY", "SIMULATED2X": "SSO"}


def unix(date, time="16:00"):
    return int(pd.Timestamp(f"{date:%Y-%m-%d} {time}", tz="America/New_York").timestamp())


class Service:
    """Serves the simulated market as of ``today``. ``fault`` may raise, or change a reply."""

    def __init__(self):
        chain = letfarb.simulate(days=14, seed=3, noise=0.004, mispricing=0.02)
        self.chain = chain.assign(symbol=chain["symbol"].astype(str).map(NAMES))
        self.dates = list(chain["date"].drop_duplicates())
        self.today, self.time, self.events, self.waits = self.dates[0], "16:00", {}, []
        self.fault = lambda url, reply: None

    def contracts(self, rows):
        return [
            {
                "contractSymbol": f"{row.symbol}{row.expiry:%y%m%d}{row.right}{round(row.strike * 1000):08d}",
                "lastTradeDate": unix(self.dates[0]) - 30 * 86400,
                "strike": row.strike,
                "bid": row.bid,
                "ask": row.ask,
                "impliedVolatility": 1e-5,
            }
            for row in rows.itertuples()
        ]

    def options(self, rows, expiry):
        rows = rows[rows["date"] == self.today]
        stamps = rows["expiry"].map(lambda date: int(date.timestamp()))
        rows = rows[stamps == int(expiry or stamps.min())]
        sides = {side: self.contracts(rows[rows["right"] == side[0].upper()]) for side in ("calls", "puts")}
        quote = {"regularMarketTime": unix(self.today, self.time), "regularMarketPrice": rows["spot"].iloc[0]}
        return {"expirationDates": sorted(set(stamps)), "quote": quote, "options": [sides]}

    def chart(self, rows):
        closes = rows[rows["date"] <= self.today].groupby("date")["spot"].first()
        prices = {name: list(closes) for name in ("open", "high", "low", "close")} | {"volume": [1] * len(closes)}
        hours = {"timezone": "EST", "gmtoffset": -18000, "start": unix(self.today, "09:30"), "end": unix(self.today)}
        meta = {
            "currency": "USD",
            "instrumentType": "ETF",
            "exchangeTimezoneName": "America/New_York",
            "priceHint": 2,
            "validRanges": ["1d", "2y"],
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), hours),
        }
        return {
            "meta": meta,
            "timestamp": [unix(date, "09:30") for date in closes.index],
            "events": self.events,
            "indicators": {"quote": [prices], "adjclose": [{"adjclose": [0.9 * close for close in closes]}]},
        }

    def get(self, url, **_):
        kind, symbol, expiry = re.search(r"/(options|chart)/(\w+)(?:\?date=(\d+))?", url).groups()
        rows = self.chain[self.chain["symbol"] == symbol]
        result = [self.options(rows, expiry) if kind == "options" else self.chart(rows)] if len(rows) else []
        self.fault(url, result)
        text = json.dumps({"optionChain" if kind == "options" else "chart": {"result": result, "error": None}})
        return SimpleNamespace(text=text, status_code=200, json=lambda: json.loads(text))


@pytest.fixture
def service(monkeypatch, tmp_path_factory):
    served = Service()
    yfinance.set_tz_cache_location(str(tmp_path_factory.getbasetemp() / "yfinance"))
    for name in ("get", "cache_get", "_make_request"):
        monkeypatch.setattr(YfData, name, staticmethod(served.get), raising=False)
    monkeypatch.setattr("letfarb.readers.services.service.time", SimpleNamespace(sleep=served.waits.append))
    return served


def raising(error, pattern):
    def fault(url, _):
        if re.search(pattern, url):
            raise error

    return fault


def zero_bids(share):
    def fault(url, result):
        for side in result[0].get("options", [{}])[0].values():
            for contract in side[: round(share * len(side))]:
                contract["bid"] = 0

    return fault


@pytest.mark.filterwarnings("ignore:The window")
@pytest.mark.slow
def test_nightly_downloads_make_a_folder_that_every_command_reads(service, cli, tmp_path):
    paid = unix(service.dates[0], "09:30")
    service.events = {"dividends": {str(paid): {"amount": 0.25, "date": paid}}}
    for number, date in enumerate(service.dates):
        service.today = date
        service.fault = raising(KeyboardInterrupt, r"SSO\?date" if number == 12 else "never")
        assert cli("download", "SPY", "sso", "--out", "chains")[0] == (number == 12)
    served = service.chain.query("not (symbol == 'SSO' and date == @service.dates[12])")
    read = letfarb.read_chain(tmp_path / "chains")
    assert len(read) == len(served)
    assert read[["bid", "ask", "spot"]].sum().tolist() == pytest.approx(served[["bid", "ask", "spot"]].sum().tolist())
    assert pd.read_csv("chains/actions.csv")["value"].tolist() == [0.25, 0.25]
    assert not list(tmp_path.rglob(".letfarb*"))
    assert json.loads(cli("inspect", "chains", "--json")[1])["symbols"]["SSO"]["days"] == 13
    assert cli("scan", "chains", "--out", "scan")[0] == 0
    assert letfarb.backtest("chains", window=10).summary["periods"] > 0


def test_a_day_is_replaced_only_by_a_better_one(service, tmp_path):
    def bids(time, zeros):
        service.time, service.fault = time, zero_bids(zeros)
        failed = letfarb.download("SSO", out=tmp_path).failed
        return int((letfarb.read_chain(tmp_path)["bid"] > 0).sum()), failed

    noon, _ = bids("12:00", 0.2)
    assert not (tmp_path / "closes.csv").exists()
    close, _ = bids("16:00", 0)
    assert close > noon
    assert bids("16:00", 0.3) == bids("13:00", 0) == (close, {})
    kept, failed = bids("16:00", 1)
    assert kept == close
    assert "100% of the bids are zero" in failed["SSO"]


def test_quotes_that_were_still_delayed_give_way_to_later_ones_and_not_the_reverse(service, tmp_path):
    def asks(last_trade, lift, zeros):
        def fault(url, result):
            zero_bids(zeros)(url, result)
            for contract in (c for side in result[0].get("options", [{}])[0].values() for c in side):
                contract.update(lastTradeDate=unix(service.today, last_trade), ask=contract["ask"] + lift)

        service.fault = fault
        letfarb.download("SSO", out=tmp_path)
        return letfarb.read_chain(tmp_path)["ask"].mean()

    delayed = asks("15:50", 1, 0)
    assert asks("16:00", 0, 0.05) == pytest.approx(delayed - 1) == asks("15:50", 1, 0)


def test_a_half_day_closes_at_one(service, tmp_path):
    service.today, service.time = pd.Timestamp("2020-11-27"), "13:00"
    shift = service.today - service.dates[0]
    service.chain = service.chain.assign(date=service.chain["date"] + shift, expiry=service.chain["expiry"] + shift)
    assert "before the close" not in letfarb.download("SSO", out=tmp_path).done["SSO"]
    assert pd.read_csv(tmp_path / "closes.csv")["date"].tolist() == ["2020-11-27"]


@pytest.mark.parametrize("error", [TimeoutError(), ValueError("a status of 500"), None])
def test_a_fault_is_tried_again_and_the_expiries_that_came_are_kept(service, error, tmp_path):
    served = service.chain.query("symbol == 'SSO' and date == @service.today")
    last, faults = served["expiry"].max(), []

    def fault(url, result):
        if f"date={int(last.timestamp())}" in url and len(faults) < 6:
            faults.append(result.clear())  # as yfinance sees a status of 401
            if error:
                raise error

    service.fault = fault
    assert f"expiry of {last:%F}" in letfarb.download("SSO", out=tmp_path).failed["SSO"]
    assert len(letfarb.read_chain(tmp_path)) == (served["expiry"] < last).sum()
    assert not letfarb.download("SSO", out=tmp_path).failed
    assert (len(letfarb.read_chain(tmp_path)), service.waits) == (len(served), [1, 4, 15, 1, 4])


def test_rate_limits_are_waited_out_a_bounded_number_of_times(service, cli, tmp_path):
    service.fault = raising(YFRateLimitError(), "SPY")
    status, out, err = cli("download", "SPY", "NOPE", "SSO", "--out", "chains")
    assert (status, service.waits) == (1, [15, 60, 180, 1, 4, 15])
    assert re.findall(r"error: (\w+: \w+ \w+ \w+)", err) == ["SPY: Yahoo is limiting", "NOPE: Yahoo lists no"]
    assert out.startswith("SSO: ")
    assert list(letfarb.read_chain(tmp_path / "chains")["symbol"].unique()) == ["SSO"]


@pytest.mark.parametrize(("sep", "mark", "style"), [(",", ".", "%m/%d/%Y"), (";", ",", "%d.%m.%Y")])
def test_a_close_corrected_in_a_spreadsheet_and_a_corrected_ex_date_stay_and_are_named(
    service, tmp_path, sep, mark, style
):
    paid = unix(service.dates[2], "09:30")
    service.events, service.today = {"dividends": {str(paid): {"amount": 0.25, "date": paid}}}, service.dates[10]
    letfarb.download("SSO", out=tmp_path)
    closes, actions = (pd.read_csv(tmp_path / name, parse_dates=["date"]) for name in ("closes.csv", "actions.csv"))
    closes.loc[0, "close"] = 101.5
    closes.to_csv(tmp_path / "closes.csv", index=False, sep=sep, decimal=mark, date_format=style, encoding="utf-8-sig")
    actions.assign(date=service.dates[3]).to_csv(tmp_path / "actions.csv", index=False)
    service.today = service.dates[11]
    said = letfarb.download("SSO", out=tmp_path).done["SSO"]
    assert f"closes.csv about {service.dates[0]:%F}," in said
    assert f"actions.csv about {service.dates[3]:%F}," in said
    after = pd.read_csv(tmp_path / "closes.csv")
    assert (list(after["close"][:-1]), len(pd.read_csv(tmp_path / "actions.csv"))) == (list(closes["close"]), 1)


def test_a_users_file_under_the_name_of_tonights_is_kept(service, tmp_path):
    (tmp_path / "SSO").mkdir()
    pd.DataFrame({"bid": [1.0], "ask": 2.0}).to_parquet(path := tmp_path / "SSO" / f"{service.today:%F}.parquet")
    assert "is kept" in letfarb.download("SSO", out=tmp_path).failed["SSO"]
    assert len(pd.read_parquet(path)) == 1


def test_a_users_corrections_outlast_the_next_download(service, tmp_path):
    paid = unix(service.today, "09:30")
    service.events = {"dividends": {str(paid): {"amount": 0.25, "date": paid}}}
    own = ["date,symbol,action,value", "2001-01-02,SSO,leverage,-2.0", f"{service.today:%Y-%m-%d},SSO,special,0.3"]
    (tmp_path / "actions.csv").write_text("\n".join(own))
    assert not letfarb.download(["SSO", "SPY"], out=tmp_path).failed
    assert (tmp_path / "actions.csv").read_text().split() == [
        own[0],
        f"{service.today:%Y-%m-%d},SPY,dividend,0.25",
        *own[1:],
    ]


def test_a_symbol_is_no_path(tmp_path):
    with pytest.raises(letfarb.InputError, match="is no symbol"):
        letfarb.download(["../SPY"], out=tmp_path)
