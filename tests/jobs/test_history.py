"""`download` from the services with history, against local servers."""

import logging
import subprocess
import sys
import time
from types import SimpleNamespace

import pandas as pd
import pytest

import letfarb
from letfarb import InputError
from tests.services import KEY, AlphaVantage, ThetaData

NAMES = {"SIMULATED": "SPY", "SIMULATED2X": "SSO"}
RUN = {"strategy": "covered-call", "base": "SSO", "params": {"days": 90}}
pytestmark = pytest.mark.filterwarnings("ignore:The window")
only_alpha = pytest.mark.parametrize("server", [AlphaVantage], indirect=True)
only_theta = pytest.mark.parametrize("server", [ThetaData], indirect=True)


@pytest.fixture(scope="module")
def chain():
    made = letfarb.simulate(days=12, seed=3, noise=0.004, mispricing=0.02)
    symbols = made["symbol"].astype(str).map(NAMES)
    return made.assign(symbol=symbols, root=symbols).drop(columns="iv", errors="ignore")


@pytest.fixture
def clock(monkeypatch):
    """Time that passes only in pauses."""
    state = SimpleNamespace(waits=[])
    state.sleep, state.monotonic = state.waits.append, lambda: sum(state.waits)
    for module in ("service", "web"):
        monkeypatch.setattr(f"letfarb.readers.services.{module}.time", state)
    return state


@pytest.fixture(params=[AlphaVantage, ThetaData])
def server(request, chain, clock, monkeypatch):
    monkeypatch.setenv("ALPHAVANTAGE_API_KEY", KEY)
    dates = chain["date"].drop_duplicates().tolist()
    paid = [{"date": dates[5], "symbol": "SSO", "action": "dividend", "value": 0.05}]
    with request.param(chain, paid if request.param is AlphaVantage else []) as running:
        running.dates = dates
        running.flags = ["--source", running.source, "--url", running.url, "--out", "chains"]
        running.flags += ["--start", f"{dates[0]:%F}", "--end", f"{dates[-1]:%F}"]
        yield running
        running.shutdown()


def assert_whole(server, folder):
    assert len(server.served) == len(set(server.served)) == 2 * len(server.dates)
    actions = pd.DataFrame(server.actions) if server.actions else None
    for run in (RUN, {"window": 8, "factors": 1}):
        served = letfarb.backtest(server.chain, actions=actions, **run).pnl
        assert letfarb.backtest(folder, **run).pnl == pytest.approx(served, abs=0.005) != 0


def is_chain_of(query, date):
    return f"{date:%F}" == query.get("date") or ("expiration" in query and f"{date:%Y%m%d}" == query["start_date"])


@pytest.mark.slow
def test_a_download_whose_allowance_ends_is_taken_up_again_and_gives_the_served_gain(server, cli, tmp_path, caplog):
    caplog.set_level(logging.DEBUG)
    server.fault = lambda query: server.spent if len(server.served) >= 9 else None
    status, out, err = cli("download", "SPY", "SSO", *server.flags)
    assert err.startswith(f"{24 + (6 if server.actions else 2)} requests to ")
    assert (status, f"Left to fetch: 7 days from {server.dates[0]:%F} to {server.dates[6]:%F}" in err) == (1, True)
    assert ("no dividends or splits" in out) == (not server.actions)
    server.fault = lambda query: None
    again = cli("download", "SPY", "SSO", *server.flags)
    assert (again[0], again[2][:12], cli("download", "SSO", *server.flags)[2][:11]) == (
        0,
        "15 requests ",
        "0 requests ",
    )
    assert_whole(server, tmp_path / "chains")
    files = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()).decode("latin-1")
    assert "K3Y" not in f"{out}{err}{again}{caplog.text}{files}"


@pytest.mark.slow
def test_so_is_one_that_was_killed(server, cli, tmp_path):
    words = ["download", "SPY", "SSO", *server.flags, "--per-minute", "6000"]
    job = subprocess.Popen([sys.executable, "-m", "letfarb", *words], cwd=tmp_path)
    server.fault = lambda query: (job.kill(), (500, ""))[1] if len(server.served) == 7 else None
    assert job.wait(60)
    (tmp_path / "chains" / "SPY" / (".letfarb-" + "0" * 32)).write_text("half a chain")
    server.fault = lambda query: None
    assert (cli(*words)[0], list(tmp_path.rglob(".letfarb-*"))) == (0, [])
    assert_whole(server, tmp_path / "chains")


@pytest.mark.slow
def test_it_keeps_to_the_rate_and_tries_again_what_may_pass(server, clock, cli):
    faults, times = [(503, "busy"), server.slower, (200, "<html>a proxy</html>")], []
    server.fault = lambda query: times.append(clock.monotonic()) or (faults.pop() if faults else None)
    assert cli("download", "SPY", "SSO", *server.flags)[0] == 0
    count, seconds = (1, 1) if server.source == "alphavantage" else (20, 60)
    assert min(later - earlier for earlier, later in zip(times, times[count:], strict=False)) >= seconds
    assert len(server.served) == 24


def test_a_day_that_always_fails_does_not_hold_up_the_others(server, cli):
    server.fault = lambda query: (500, f"no: {KEY}") if is_chain_of(query, server.dates[4]) else None
    status, _, err = cli("download", "SPY", *server.flags)
    assert (status, len(server.served), f"1 day from {server.dates[4]:%F}" in err) == (1, 11, True)
    assert "K3Y" not in err or server.source == "thetadata"


@pytest.mark.parametrize("reply", [(500, ""), (200, "")])
def test_days_that_always_fail_are_tried_last_next_time(server, reply, cli):
    server.fault = lambda query: reply if any(is_chain_of(query, date) for date in server.dates[-4:-1]) else None
    assert [(cli("download", "SPY", *server.flags)[0], len(server.served)) for _ in range(2)] == [(1, 1), (1, 9)]


@only_theta
def test_a_plan_that_does_not_reach_back_gives_the_closes_of_the_days_it_has(server, cli):
    server.fault = lambda query: server.spent if query["start_date"] < f"{server.dates[6]:%Y%m%d}" else None
    assert (cli("download", "SPY", *server.flags)[0], len(server.served), len(pd.read_csv("chains/closes.csv"))) == (
        1,
        6,
        6,
    )


@only_alpha
def test_notes_a_moved_ex_date_and_dates_from_a_spreadsheet_outlast_a_longer_download(server, cli, tmp_path):
    assert cli("download", "SSO", *server.flags[:-1], f"{server.dates[6]:%F}")[0] == 0
    closes = pd.read_csv("chains/closes.csv", parse_dates=["date"]).assign(Note=["Checked", *[""] * 6])
    (tmp_path / "chains/closes.csv").write_text(closes.to_csv(index=False, date_format="%d/%m/%Y") + "# Mine\n")
    moved = f"date,symbol,action,value\n{server.dates[11]:%F},SSO,dividend,0.05\n"
    (tmp_path / "chains/actions.csv").write_text(moved)
    status, out, _ = cli("download", "SSO", *server.flags)
    assert (status, "disagrees with actions.csv" in out, (tmp_path / "chains/actions.csv").read_text()) == (
        0,
        True,
        moved,
    )
    header, first, *rest, last = (tmp_path / "chains/closes.csv").read_text().splitlines()
    assert (header, first[:10], first[-7:], len(rest), last) == (
        "date,symbol,close,Note",
        "2021-01-04",
        "Checked",
        11,
        "# Mine",
    )


def test_a_past_day_without_data_is_asked_for_once_and_a_recent_one_again(server, cli, monkeypatch):
    old, recent = server.dates[1], server.dates[-1]
    monkeypatch.setattr(time, "time", lambda: recent.timestamp() + 2 * 86_400)
    whole, server.chain = server.chain, server.chain[~server.chain["date"].isin([old, recent])]
    status, out, err = cli("download", "SPY", *server.flags)
    assert (status, f"no quotes of {old:%F}" in out, "not published yet" in err) == (1, True, True)
    server.chain, server.asked = whole, []
    assert cli("download", "SPY", *server.flags)[0] == 0
    assert [any(is_chain_of(query, date) for query in server.asked) for date in (old, recent)] == [False, True]
    assert f"{recent:%F}" in pd.read_csv("chains/closes.csv")["date"].tolist()


def test_holidays_are_skipped_and_a_wrong_symbol_costs_few_requests(server, tmp_path):
    how = {"source": server.source, "url": server.url, "out": tmp_path}
    found = letfarb.download("NOPE", start="2024-07-03", end="2024-07-07", **how)
    assert "0 of 2 trading days" in found.done["NOPE"]
    server.asked.clear()
    assert "Check the symbol" in letfarb.download("NOPE", start="2023-01-01", end="2023-12-30", **how).failed["NOPE"]
    assert len(server.asked) <= 6


@only_alpha
def test_a_refused_key_and_made_up_quotes_stop_it(server, cli, monkeypatch, tmp_path):
    sample = {"message": "This is a premium endpoint. The data below is made up", "data": [{"symbol": "XXYYZZ"}]}
    server.fault = lambda query: (200, sample) if "date" in query else None
    status, _, err = cli("download", "SPY", *server.flags)
    assert (status, "its plan" in err, list(tmp_path.rglob("*.parquet"))) == (1, True, [])
    server.fault = lambda query: None
    monkeypatch.setenv("ALPHAVANTAGE_API_KEY", "WRONGKEY")
    status, _, err = cli("download", "SPY", *server.flags)
    assert (status, "[your key]" in err, "wrongkey" in err.lower(), len(server.asked)) == (1, True, False, 2)


@only_alpha
@pytest.mark.parametrize("field", ["message", "Information"])
def test_a_free_key_is_stopped_by_its_first_request_without_waiting(server, clock, cli, field):
    notice = "This is a premium endpoint. Subscribe to the 600 requests per minute plan."
    server.fault = lambda query: (200, {field: notice}) if "date" in query else None
    status, _, err = cli("download", "SPY", "SSO", *server.flags)
    assert (status, "only to a paid key" in err, len(server.asked), clock.waits) == (1, True, 1, [])


@only_theta
@pytest.mark.parametrize("first_allowed", [1, 5, 11, 12])
@pytest.mark.slow
def test_closes_reach_as_far_back_as_the_plan_for_stocks_though_chains_reach_farther(server, cli, first_allowed):
    allowed = [f"{date:%Y%m%d}" for date in server.dates[first_allowed:]]
    refusal = 403, "Requires a higher subscription."
    server.fault = lambda query: refusal if "stock" in query["path"] and query["start_date"] not in allowed else None
    status, out, _ = cli("download", "SPY", *server.flags)
    closes = pd.read_csv("chains/closes.csv") if allowed else []
    assert (status, len(server.served), len(closes)) == (0, 12, 12 - first_allowed)
    assert f"no closes of SPY up to {server.dates[first_allowed - 1]:%F}" in " ".join(out.split())
    assert len(server.asked) <= 12 + 3 + 4  # the chains, the whole span and its two ends, and halving nine days


@only_alpha
def test_a_plan_with_few_closes_is_named(server, cli):
    premium = 200, {"Information": "The outputsize=full parameter value is a premium feature."}
    server.fault = lambda query: premium if query.get("outputsize") == "full" else None
    status, out, _ = cli("download", "SPY", *server.flags)
    assert (status, "last 100 closes" in out) == (0, True)


@only_theta
def test_a_terminal_that_is_not_running_is_named_at_once(server, clock, cli):
    server.shutdown()
    server.server_close()
    status, _, err = cli("download", "SPY", *server.flags)
    assert (status, "Start version 3" in err, clock.waits) == (1, True, [])


@pytest.mark.parametrize("name", ["closes.csv", "actions.csv", "SPY", "SPY/{:%F}.parquet", ".downloads.json"])
@only_alpha
def test_a_users_file_stops_it_before_any_request(server, name, cli, tmp_path):
    (path := tmp_path / "chains" / name.format(server.dates[3])).parent.mkdir(parents=True)
    path.write_text("mine")
    status, _, err = cli("download", "SPY", *server.flags)
    assert (status, path.name in err, path.read_text(), server.asked) == (2, True, "mine", [])


@pytest.mark.parametrize(
    ("options", "why"),
    [
        ({"start": "2024-01-02"}, "only the latest"),
        ({"source": "theta"}, "Did you mean 'thetadata'"),
        ({"source": "alphavantage"}, "ALPHAVANTAGE_API_KEY"),
        ({"source": "thetadata", "url": "localhost:25503"}, "--url must be"),
        ({"source": "thetadata", "start": "2024-02-01", "end": "2024-01-01"}, "No session"),
    ],
)
def test_a_wrong_request_is_refused(options, why, tmp_path, monkeypatch):
    monkeypatch.delenv("ALPHAVANTAGE_API_KEY", raising=False)
    with pytest.raises(InputError, match=why):
        letfarb.download("SPY", out=tmp_path, **options)
