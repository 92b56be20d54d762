"""Print the time and peak memory of every command and public function, at one size and at ten times that size.

python -m benchmarks.doors [--chains DIR] [--inputs DIR] [--rounds N] [NAME...]

A time is the processor's, with that of any child, and is the best of the rounds. This needs Linux. --chains is a folder
of real chains, without which their rows are left out. --inputs keeps the simulated inputs for the next run.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
os.environ.update(LOKY_MAX_CPU_COUNT="1", MPLBACKEND="Agg")  # no second core, so one process holds all the memory
os.environ["PYTHONDONTWRITEBYTECODE"] = ""  # an installed package has its bytecode

import argparse
import contextlib
import gc
import multiprocessing
import pickle
import re
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import backtrader as bt
import numpy as np
import pandas as pd

import letfarb
from benchmarks.door_inputs import BASE, FUND, WINDOW, YEAR, Inputs
from benchmarks.timing import COMMAND, ROOT, seconds
from benchmarks.work import ManyLegs
from letfarb import memo, models, reports
from letfarb.strategies.recipes import RECIPES
from tests.services import ThetaData

FORK = multiprocessing.get_context("fork")
STATUS = Path("/proc/self/status")
GLD, SPX, KORU = "gld_2026.parquet", "spx_spy_2026.parquet", "ewy_koru_2026.parquet"
TQQQ = "qqq_tqqq_2025.csv.gz"
CONDORS = {"base": BASE, "strategy": "iron-condor", "params": {"every": 3, "target": 0.6, "stop": 2.5}, "cash": 2e6}
ARBITRAGE = {"base": BASE, "letf": FUND, "window": WINDOW}


def processor_seconds():
    usages = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def peak_megabytes(status):
    return int(re.search(r"VmHWM:\s*(\d+) kB", status)[1]) / 1000


def set_aside_what_exists():
    """Leave the garbage collector only the objects that are made from now on, as a command does with its imports.

    A full collection goes through all that was imported. It comes so seldom that it would fall on size 10 alone.
    """
    gc.unfreeze()
    gc.collect()
    gc.freeze()
    gc.collect()  # the next full collection is timed by how many objects this one finds


def flags(settings):
    """The command line's form of a function's keywords."""
    given = dict(settings)
    params = [f"--param={name}={value}" for name, value in given.pop("params", {}).items()]
    return [f"--{name.replace('_', '-')}={value}" for name, value in given.items()] + params


class Meter:
    """Keeps the seconds and megabytes of each door, by its name. In a rehearsal, it starts no command."""

    def __init__(self, is_rehearsal=False):
        self.costs, self._is_rehearsal = {}, is_rehearsal

    @contextlib.contextmanager
    def __call__(self, door):
        """Measure a block of Python, which gains nothing from earlier calls on the same data."""
        memo.forget_all()
        set_aside_what_exists()
        Path("/proc/self/clear_refs").write_text("5")  # the peak starts again from what is in use
        start = processor_seconds()
        yield
        self.costs[door] = processor_seconds() - start, peak_megabytes(STATUS.read_text())

    def command(self, name, *arguments, of=""):
        """Measure a command in a new process, with its imports."""
        if self._is_rehearsal:
            return
        program = [sys.executable, "-c", f"{COMMAND}; print(open('{STATUS}').read())", name, *map(str, arguments)]
        start = processor_seconds()
        done = subprocess.run(program, env=os.environ | {"PYTHONPATH": str(ROOT)}, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(done.stderr)
        self.costs[f"`letfarb {name}`{of}"] = processor_seconds() - start, peak_megabytes(done.stdout)


GROUPS = {}


def grows(what):
    """Add a group of doors to the table. It is called with a size of 1 or 10, in an empty folder."""

    def add(group):
        GROUPS[group.__name__] = group, what
        return group

    return add


@grows("One size")
def demo(size, inputs, timed):
    if size == 1:
        timed.command("demo")
        with timed("`demo`"):
            letfarb.demo(seed=41)


@grows("50 simulated days, and 500")
def simulate(size, inputs, timed):
    timed.command("simulate", f"--days={50 * size}", "--seed=41", "--out=market.parquet")
    with timed("`simulate`, rough"):
        letfarb.simulate(days=50 * size, seed=41, rough=True)


@grows("25 days from a local stand-in, and 250")
def download(size, inputs, timed):
    chain = pd.read_parquet(inputs.pair(25 * size)).assign(root=lambda rows: rows["symbol"])
    server = ThetaData(chain, [])
    days = {"start": f"{chain['date'].min():%F}", "end": f"{chain['date'].max():%F}"}
    asked = {"source": "thetadata", "url": server.url, "per_minute": 1e6} | days
    timed.command("download", BASE, *flags(asked), "--out=chains")
    with timed("`download`"):
        letfarb.download(BASE, **asked, out="function")


@grows("60 daily CSV files, and 600")
def files(size, inputs, timed):
    folder = inputs.daily_files(60 * size)
    timed.command("inspect", folder)
    timed.command("convert", folder, "--out=chain.parquet")
    timed.command("ingest", folder, "--out=store")
    with timed("`read_chain`"):
        letfarb.read_chain(folder)


@grows("A year, and ten")
def data(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(size))
    last = chain["date"] == chain["date"].max()
    with timed("`inspect`"):
        letfarb.inspect(chain)
    with timed("`convert`, to CSV"):
        letfarb.convert(chain, out="chain.csv")
    with timed("`ingest`"):
        letfarb.ingest(chain[~last], out="store")
    with timed("`ingest`, one more day"):
        letfarb.ingest(chain[last], out="store")
    with timed("`signal`, from that store"):
        letfarb.signal("store", **CONDORS)


@grows("A condor every third day for a year, and for ten")
def result(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(size))
    timed.command("backtest", inputs.years(size), *flags(CONDORS), "--out=command")
    with timed("`backtest`"):
        run = letfarb.backtest(chain, **CONDORS)
    with timed("`Result`: all its tables, summary and caveats"):
        for name in ("daily", "trades", "trade_days", "fills", "positions", "events", "cash_flows", "adjustments"):
            getattr(run, name)
        run.summary, run.caveats, run.returns, run.benchmark  # noqa: B018
    with timed("`Result.story`, of every tenth trade"):
        for trip in run.trades["trip"][::10]:
            str(run.story(trip))
    with timed("`Result.plot`"):
        run.plot()
    with timed("`Result.tearsheet`"):
        run.tearsheet("tearsheet.html")
    with timed("`Result.save`"):
        run.save("run")
    with timed("`Result`, pickled and back"):
        pickle.loads(pickle.dumps(run))
    with timed("`load`"):
        loaded = letfarb.load("run")
    with timed("`compare`"):
        letfarb.compare([run, loaded])
    timed.command("compare", "command", "run", "--out=comparison")
    timed.command("signal", inputs.years(size), *flags(CONDORS), "--positions=run/positions.csv", "--out=tonight")
    with timed("`audit`"):
        letfarb.audit(chain, **CONDORS)


class RankedCondors(letfarb.strategies.IronCondor):
    def __init__(self):
        super().__init__()
        self.rank = letfarb.IVRank(period=10)


@grows("Those condors in a Cerebro of one's own")
def cerebro(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(size))
    with timed("`cerebro`, and its run"):
        engine = letfarb.cerebro(chain, cash=2e6)
        engine.addstrategy(letfarb.strategies.IronCondor, **CONDORS["params"])
        engine.run()
    with timed("`ChainFeed`, `OptionBroker`, `IVRank` and every analyzer"):
        engine = bt.Cerebro()
        engine.broker = letfarb.OptionBroker(cash=2e6)
        engine.adddata(letfarb.ChainFeed(chain))
        engine.addstrategy(RankedCondors, **CONDORS["params"])
        for name in reports.__all__:
            engine.addanalyzer(getattr(reports, name))
        strategies = engine.run()
    with timed("`report`, with its summary"):
        letfarb.report(strategies).summary  # noqa: B018


class Browser(letfarb.OptionStrategy):
    """Calls each day on what a feed, a contract, a spread and a strategy offer."""

    def __init__(self):
        self.level = letfarb.ImpliedVolatility()
        self.setsizer(letfarb.strategies.VegaSizer(vega=50))

    def next(self):
        self.data.quotes, self.data.expiries, self.data.history(2), self.greeks()
        put, call = (self.data.select(right, days=40, delta=0.3) for right in "PC")
        if put is None or call is None:
            return
        put.iv, put.mark, put.gamma, self.data.contract(put.expiry, put.strike, "C")
        for spread in self.spreads:
            if spread.days_held > 10 or spread.gain > spread.max_gain / 2:
                spread.close()
        if len(self) % 5 == 0:
            self.open_spread({put: -1, call: -1})
        if len(self) % 20 == 0:
            self.combo({put: 1, call: 1})
            self.buy(call)
        self.hedge()


@grows("Other strategies for half a year, and for five")
def recipes(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(size / 2))
    asked = {"base": BASE, "cash": 2e6}
    with timed("`backtest` of each named recipe, in a loop"):
        for name in RECIPES:
            params = {"legs": [{"quantity": -1, "right": "P", "delta": 0.3}]} if name == "legs" else {}
            letfarb.backtest(chain, strategy=name, params=params, **asked)
    with timed("`backtest` of a plan with conditions and a rule"):
        rule = {"when": "tested.delta > 0.3 and untested.delta < 0.1", "roll": "untested", "delta": 0.25}
        plan = {"enter": "iv > 0.05", "exit": ["gain >= 0.5 * credit", "dte <= 21"], "rules": [rule]}
        letfarb.backtest(chain, strategy="strangle", params=plan, **asked)
    with timed("`backtest` of a plan that reads `skew` each day"):
        letfarb.backtest(chain, strategy="short-put", params={"every": 1, "enter": "skew > 0.5"}, **asked)
    with timed("`backtest` of an `OptionStrategy` of one's own"):
        letfarb.backtest(chain, strategy=Browser, **asked)


@grows("One trade that is rolled and hedged for a year, and for ten")
def long_trade(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(size))
    with timed("`backtest`"):
        params = {"exit_days": 10, "roll": True, "hedge": True}
        run = letfarb.backtest(chain, base=BASE, strategy="strangle", params=params, cash=2e6)
    with timed("`Result.save`"):
        run.save("run")


@grows("The arbitrage for 100 days after its window, and for 1,000")
def arbitrage(size, inputs, timed):
    file = inputs.pair(WINDOW + 100 * size)
    chain = pd.read_parquet(file)
    with timed("`backtest`"):
        run = letfarb.backtest(chain, **ARBITRAGE)
    with timed("`Result.fit`"):
        run.fit(run.signals["date"].iloc[-1])
    with timed("`Result.save`"):
        run.save("run")
    with timed("`signal`"):
        letfarb.signal(chain, **ARBITRAGE)
    with timed("`audit`, with 10 placebos"):
        audit = letfarb.audit(chain, **ARBITRAGE, placebos=10)
    with timed("`Audit.save`, `tearsheet` and `plot`"):
        audit.save("audit")
        audit.tearsheet("tearsheet.html")
        audit.plot()


@grows("The arbitrage for 20 days after its window, and for 200")
def paper(size, inputs, timed):
    file = inputs.pair(WINDOW + 20 * size)
    timed.command("audit", file, *flags(ARBITRAGE), "--out=audit")
    timed.command("diagnose", file, *flags(ARBITRAGE), "--out=diagnostics")
    timed.command("bootstrap", file, *flags(ARBITRAGE), "--draws=10", "--out=bootstrap", of=", 10 draws")
    with timed("`diagnose`, of the blend"):
        letfarb.diagnose(pd.read_parquet(file), **ARBITRAGE, model="blend")


@grows("10 draws over 20 days, and 100")
def draws(size, inputs, timed):
    chain = pd.read_parquet(inputs.pair(WINDOW + 20))
    with timed("`bootstrap`"):
        letfarb.bootstrap(chain, **ARBITRAGE, draws=10 * size)


@grows("A fund and its base for 25 days, and for 250")
def smiles(size, inputs, timed):
    file = inputs.pair(25 * size)
    chain = pd.read_parquet(file)
    timed.command("bands", file, f"--base={BASE}", "--out=bands")
    timed.command("scan", file, "--out=scan")
    timed.command("surface", file, f"--base={BASE}", "--out=surface")
    with timed("`bands`"):
        letfarb.bands(chain, base=BASE)
    with timed("`scan` and `Scan.plot`"):
        letfarb.scan(chain).plot()
    with timed("`surface` and `Surface.history`"):
        letfarb.surface(chain, base=BASE).history  # noqa: B018


@grows("30 days of 2,400 quotes, and of 24,000")
def wide(size, inputs, timed):
    chain = pd.read_parquet(inputs.wide(2400 * size))
    with timed("`inspect`"):
        letfarb.inspect(chain)
    with timed("`backtest` of condors"):
        letfarb.backtest(chain, **CONDORS).summary  # noqa: B018
    with timed("`backtest` of the arbitrage"):
        letfarb.backtest(chain, base=BASE, window=20).summary  # noqa: B018
    with timed("`scan`"):
        letfarb.scan(chain)
    with timed("`bands`"):
        letfarb.bands(chain, base=BASE)
    with timed("`surface`, its `quotes`, `expiries` and `plot`"):
        surface = letfarb.surface(chain, base=BASE)
        surface.quotes, surface.expiries, surface.plot()


@grows("2,000 points of a surface, and 20,000")
def surface(size, inputs, timed):
    found = letfarb.surface(inputs.wide(2400), base=BASE)
    rng = np.random.default_rng(41)
    strike, days = rng.uniform(150, 250, 2000 * size), rng.uniform(5, 300, 2000 * size)
    with timed("`Surface.iv`, `price` and `greeks`"):
        found.iv(strike, days), found.price(strike, days, "P"), found.greeks(strike, days, "C")
    with timed("`Surface.forward`, `discount`, `atm_iv` and `extrapolated`"):
        found.forward(days), found.discount(days), found.atm_iv(days), found.extrapolated(strike, days)
    with timed("`Surface.strike` and `skew`"):
        found.strike(-0.25, days), found.skew(days)
    with timed("`Surface.variance_swap`, at a tenth of them"):
        found.variance_swap(days[::10])


@grows("30 contracts held, and 300")
def holdings(size, inputs, timed):
    chain = pd.read_parquet(inputs.wide(12_000)).query("symbol == @BASE")
    many = {"base": BASE, "strategy": ManyLegs, "params": {"legs": 30 * size}, "cash": 1e8}
    with timed("`backtest`"):
        run = letfarb.backtest(chain, **many)
    with timed("`Result.save`"):
        run.save("run")
    with timed("`backtest`, with portfolio margin"):
        letfarb.backtest(chain, **many, portfolio_margin=True)
    tonight = chain[chain["date"] == chain["date"].max()]
    puts = tonight.query("right == 'P' and bid > 0.3 and strike < spot").sample(30 * size, random_state=41)
    held = puts[["symbol", "expiry", "strike", "right"]].assign(quantity=-1, open_price=3.0, trade=range(len(puts)))
    held.to_csv("held.csv", index=False)
    with timed("`signal`, with its page"):
        puts = {"strategy": "short-put", "params": {"target": 0.5}, "cash": 1e8}
        letfarb.signal(tonight, positions="held.csv", base=BASE, **puts, out="tonight")


def _exits(settings):
    """A grid of so many settings, which is a multiple of 10."""
    return {"target": np.linspace(0.2, 0.9, settings // 10).round(4).tolist(), "stop": [n / 2 for n in range(1, 11)]}


@grows("60 settings over a year, and 600")
def settings(size, inputs, timed):
    chain, grid = pd.read_parquet(inputs.years(1)), _exits(60 * size)
    asked = CONDORS | {"params": {"every": 3}}
    axes = [f"--grid={name}={','.join(map(str, values))}" for name, values in grid.items()]
    timed.command("sweep", inputs.years(1), *flags(asked), *axes, "--out=sweep")
    with timed("`sweep`"):
        letfarb.sweep(chain, **asked, grid=grid, out="function")
    with timed("`sweep`, again in its folder"):
        letfarb.sweep(chain, **asked, grid=grid, out="function")
    with timed("`load`, `Sweep.plot` and `returns_of` each"):
        found = letfarb.load("function")
        found.plot()
        for run in found.results["run"]:
            found.returns_of(run)


@grows("20 settings over the average year of ten, and over all ten")
def sweep_days(size, inputs, timed):
    """No one year will do for a tenth of the work, since trades last half as long again in some years as in others."""
    chain = pd.read_parquet(inputs.years(10))
    stretch = (chain["date"].rank(method="dense") - 1) // (size * YEAR)
    costs = []
    for _, days in chain.groupby(stretch):
        with timed("`sweep`"):
            letfarb.sweep(days, **CONDORS | {"params": {"every": 3}}, grid=_exits(20))
        costs.append(timed.costs["`sweep`"])
    timed.costs["`sweep`"] = tuple(np.mean(costs, axis=0))


def _book(strategies):
    recipes = ("short-put", "iron-condor", "strangle", "vertical")
    return [
        {"name": f"s{n}", "strategy": recipes[n % 2], "params": {"every": 5, "target": 0.3 + n / 50}}
        for n in range(strategies)
    ]


@grows("Two strategies for a year, and 20")
def strategies(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(1))
    asked = {"base": BASE, "strategies": _book(2 * size), "cash": 2e6 * size}
    with timed("`backtest` of a portfolio"):
        run = letfarb.backtest(chain, **asked)
    with timed("`Result.save`"):
        run.save("run")
    with timed("`signal` of a portfolio"):
        letfarb.signal(chain, **asked)
    letfarb.backtest(chain, **asked | {"strategies": _book(2)}, out="two")  # or each run would grow as well
    with timed("`compare`, of as many runs with two strategies each"):
        letfarb.compare(["two"] * 2 * size)


@grows("Two strategies for a year, and for ten")
def portfolio(size, inputs, timed):
    chain = pd.read_parquet(inputs.years(size))
    with timed("`backtest` of a portfolio, with its summary"):
        letfarb.backtest(chain, base=BASE, strategies=_book(2), cash=2e6).summary  # noqa: B018


@grows("100,000 points, and a million")
def formulas(size, inputs, timed):
    rng = np.random.default_rng(41)
    vol, strike, years = rng.uniform([0.1, 60, 0.05], [0.8, 150, 2], (100_000 * size, 3)).T
    terms = 100, strike, years, 0.03, 0.01, strike > 100
    with timed("`black_scholes` and `greeks`"):
        price = models.black_scholes(vol, *terms)
        models.greeks(vol, *terms)
    with timed("`implied_vol`"):
        models.implied_vol(price, *terms)
    with timed("`scale_moneyness` and `deflated_sharpe`"):
        models.scale_moneyness(np.log(strike / 100), years, vol**2, leverage=3)
        models.deflated_sharpe(0.1, days=250, trials=len(vol), variance=0.002)
    with timed("`DSFM.fit`, of 200 points a day, and its `forecast`"):
        day, x = np.arange(len(vol)) // 200, np.log(strike / 100)
        iv = 0.2 + 0.02 * np.sin(day / 9) + 0.03 * np.cos(day / 5) * x + 0.01 * np.sin(day / 3) * years + vol / 100
        models.DSFM().fit(day, x, years, iv).forecast(x, years)


@grows("500 points, and 5,000")
def fits(size, inputs, timed):
    rng = np.random.default_rng(41)
    strike, years = rng.uniform(70, 130, 500 * size), rng.integers(1, 13, 500 * size) / 12
    model, x = models.Heston(kappa=1.7, theta=0.06, sigma=0.55, v0=0.03, rho=-0.6), np.log(strike / 100)
    with timed("`Heston.price` and `calibrate`"):
        models.Heston.calibrate(model.price(100, strike, years), 100, strike, years)
    with timed("`Heston.conditional_variance`"):
        model.conditional_variance(x, 0.5)
    with timed("`uniform_band`"):
        models.uniform_band(x, x**2 + rng.normal(0, 0.01, len(x)))
    with timed("`overfitting_probability`, of as many trials"):
        models.overfitting_probability(rng.normal(0, 0.01, (YEAR, len(x))))


@grows("Real SPX and SPY for a day of 43,000 quotes, and for ten")
def real_spx(size, inputs, timed):
    file = inputs.real(SPX, size)
    timed.command("inspect", file)
    timed.command("ingest", file, "--out=store")
    timed.command("surface", file, "--base=SPX", "--out=surface")


@grows("Real GLD for 3 days, and for 30")
def real_gld(size, inputs, timed):
    file = inputs.real(GLD, 3 * size)
    asked = CONDORS | {"base": "GLD"}
    timed.command("backtest", file, *flags(asked), "--out=run")
    with timed("`sweep` of 60 settings"):
        letfarb.sweep(file, **asked | {"params": {"every": 3}}, grid=_exits(60))


@grows("Real EWY and KORU for an evening, and for ten")
def real_koru(size, inputs, timed):
    timed.command("scan", inputs.real(KORU, size), "--out=scan")


@grows("Real QQQ and TQQQ, of one size: nine days")
def real_tqqq(size, inputs, timed):
    if size == 1:
        timed.command("bands", inputs.chains / TQQQ, "--base=QQQ", "--tolerance=0.2", "--out=bands")


def costs_at(size, group, inputs, is_rehearsal=False):
    meter = Meter(is_rehearsal)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        group(size, inputs, meter)
    return meter.costs


def best_of(laps):
    """Each door's least time, and its memory in the first lap. Later ones begin with what size 10 has left behind."""
    return {door: (min(lap[door][0] for lap in laps), memory) for door, (_, memory) in laps[0].items()}


def print_rows(name, inputs, rounds):
    """The rehearsal takes a function's imports and the loading of its kernels out of the times."""
    group, what = GROUPS[name]
    costs_at(1, group, inputs, is_rehearsal=True)
    laps = [[costs_at(size, group, inputs) for size in (1, 10)] for _ in range(rounds)]
    small, large = map(best_of, zip(*laps, strict=True))
    print(f"| **{what}** (`{name}`) | | | | |")
    for door, (time, memory) in small.items():
        cells = [seconds(time), "", "", f"{memory:.0f}"]
        if door in large:
            later, more = large[door]
            cells = [seconds(time), seconds(later), f"{later / time:.1f}", f"{memory:.0f}, {more:.0f}"]
        print(f"| {door} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=" ".join(GROUPS))
    parser.add_argument("--chains", type=Path, metavar="DIR")
    parser.add_argument("--inputs", type=Path, metavar="DIR")
    parser.add_argument("--rounds", type=int, default=2, metavar="N")
    options = parser.parse_args()
    if unknown := set(options.names) - set(GROUPS):
        parser.error(f"no rows are called {', '.join(sorted(unknown))}")
    names = [name for name in options.names or GROUPS if options.chains or not name.startswith("real_")]
    warnings.simplefilter("ignore")
    print("| Door | Size 1 | Size 10 | Ratio | Peak MB |\n|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        inputs = Inputs((options.inputs or Path(scratch)).resolve(), options.chains and options.chains.resolve())
        inputs.folder.mkdir(exist_ok=True)
        # Each group has a process of its own, which starts as a copy of this one, with the usual imports and kernels.
        letfarb.backtest(letfarb.simulate(days=30), window=20, out=Path(scratch) / "first")
        failures = 0
        for name in names:
            process = FORK.Process(target=print_rows, args=(name, inputs, options.rounds))
            process.start()
            process.join()
            failures += bool(process.exitcode)
    return failures


if __name__ == "__main__":
    sys.exit(main())
