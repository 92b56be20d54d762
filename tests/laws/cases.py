"""Seeded random runs of every shipped strategy."""

import random

import backtrader as bt

import letfarb
from letfarb.run.engine import Setup
from letfarb.run.prepare import prepare
from letfarb.run.result import Result
from letfarb.settings import Settings
from letfarb.strategies.recipes import RECIPES

STRATEGIES = [*RECIPES, "smile-arbitrage"]
REAL = {  # each file's symbols, and its pair if it has one
    "ewy_koru_2026.parquet": (["EWY", "KORU"], {"base": "EWY", "letf": "KORU"}),
    "families_2026.csv.gz": (["SSO", "TSLL", "UPRO", "MSTU"], None),
    "gld_2026.parquet": (["GLD"], None),
    "qqq_tqqq_2025.csv.gz": (["QQQ", "TQQQ"], {"base": "QQQ", "letf": "TQQQ"}),
    "spx_spy_2026.parquet": (["SPX", "SPY"], {"base": "SPX", "letf": "SPY", "leverage": 1}),
    "spxw_2018.csv.gz": (["SPX"], None),
    "sso_2026.csv": (["SSO"], None),
    "xlf_fas_overnight.csv.gz": (["FAS"], None),
}

LEGS = [  # a short put, and a call spread
    {"quantity": -1, "right": "P", "delta": 0.3},
    {"quantity": -1, "right": "C", "delta": 0.25},
    {"quantity": 1, "right": "C", "width": 5},
]


class Rolling(RECIPES["vertical"]):
    """A user's own: a vertical that is rolled, and hedged if it has more than one contract."""

    def next(self):
        if not self.spreads:
            exits = {name: getattr(self.p, name) for name in ("target", "stop", "exit_days")}
            self.open_spread(self.legs(), size=self.p.contracts, roll=self.legs, **exits)
        if self.p.contracts > 1:
            self.hedge()
        assert self.contracts.keys() <= {leg for spread in self.spreads for leg in spread.legs}


def run_on(chain, symbol, **settings):
    """A function that runs recipes on that symbol, which is read and valued once for all of them."""
    histories = prepare(chain, None, None, {"base": symbol, "strategy": "short-put"} | settings).market.histories
    known = RECIPES | {"rolling": Rolling}
    return lambda name, params, account: Result(Setup(histories, Settings.of(account), known[name], params).run())


def side_by_side(chain, symbol, asked, **market):
    """The finished strategies of a list of (class, params): all in one account, and each in an account of its own."""
    (history,) = prepare(chain, None, None, {"base": symbol, "strategy": "short-put"} | market).market.histories

    def run(strategies):
        cerebro = bt.Cerebro(stdstats=False)
        cerebro.broker = letfarb.OptionBroker(cash=1e9)
        cerebro.adddata(letfarb.ChainFeed(history))
        for strategy, params in strategies:
            cerebro.addstrategy(strategy, **params)
        return cerebro.run()

    return run(asked), [run([one])[0] for one in asked]


def recipe_params(name, seed, days=(15, 30, 45), widths=(None, 1, 5, 10)):
    pick = random.Random(f"{name} {seed}").choice
    params = {"days": pick(days), "contracts": pick([1, 2, 5])}
    params |= {"target": pick([None, 0.1, 0.25, 0.5]), "stop": pick([None, 0.3, 1, 2])}
    params["exit_days"] = pick([None, 1, params["days"] // 2]) if params["days"] > 1 else None
    own = {
        "delta": pick([0.1, 0.16, 0.3, 0.45]),
        "width": pick(widths),
        "right": pick("CP"),
        "side": pick([-1, -1, 1]),
    }
    own["legs"] = LEGS
    return params | {key: value for key, value in own.items() if key in RECIPES[name].params._getkeys()}


def study_params(name, seed, index=False):
    """Those that every recipe has for when, how many and how managed. An ``index`` cannot be hedged."""
    pick = random.Random(f"study {name} {seed}").choice
    size = [{}, {"contracts": 1, "margin_share": 0.02}, {"contracts": 3, "max_margin": 0.01}]
    size += [{"contracts": 1, "risk_share": 0.01}] * (name in ("short-put", "vertical", "iron-condor", "butterfly"))
    parts = [
        [{"every": 1, "max_open": 4}, {"every": 3}, {"weekdays": "mon,thu"}, {"max_open": 2}],
        [{}, {}, {"max_iv_rank": 0.8, "iv_rank_days": 3}, {"trend": "up", "trend_days": 2}],
        [{}, {"expiries": "monthly"}],
        size,
        [{}, {"exit_after": 4}, {"exit_delta": 0.6}, {"roll": True}, {"roll": 1}],
        [{}] if index else [{}, {"hedge": True}, {"hedge": True, "hedge_band": 0.1}],
    ]
    params = {key: value for part in parts for key, value in pick(part).items()}
    return {key: value for key, value in params.items() if not (key == "risk_share" and "hedge" in params)}


def arbitrage_settings(seed):
    pick = random.Random(seed).choice
    choices = {
        "hold": [1, 3],
        "best": [1, 2],
        "keep": [True, False],
        "contracts": [1, 3],
        "maturity": [0.1, 0.3],
        "hedge": ["whole", "fractional", "none"],
        "compare": ["mid", "touch"],
        "lag": [0, 0, 1],
    }
    return {"model": "surface", "min_maturity": 0} | {key: pick(values) for key, values in choices.items()}


def account_settings(seed):
    pick = random.Random(-seed - 1).choice
    return {"cash": 5e6, "commission": pick([0, 0.65]), "fill": pick([1, 1, 0.5, 0]), "interest": pick([None, 0.04])}


class Riskless(letfarb.OptionStrategy):
    """Opens a conversion, a reversal or a box each day, and holds it to expiry."""

    params = (("kind", "conversion"), ("days", 30))

    def synthetic(self, call, side):
        """The options that together are long, or for a side of -1 short, a hundred shares."""
        put = None if call is None else self.data.select("P", expiry=call.expiry, strike=(call.strike, call.strike))
        return [(call, side), (put, -side)]

    def next(self):
        side = 1 if self.p.kind in ("conversion", "long box") else -1
        days = (2, self.p.days, 400)
        if "box" not in self.p.kind:
            self.open_spread([(self.data, 100 * side), *self.synthetic(self.data.select("C", days=days), -side)])
        elif (low := self.data.select("C", days=days, moneyness=0.93)) is not None:
            high = self.data.select("C", expiry=low.expiry, moneyness=1.07)
            legs = self.synthetic(low, side) + self.synthetic(high, -side)
            if side > 0:
                self.open_spread(legs)
            elif all(leg is not None for leg, _ in legs) and low is not high:
                self.combo(legs, tradeid=len(self))  # a loan cannot gain, so open_spread would refuse it


RISKLESS = ["conversion", "reversal", "long box", "short box"]


def fair_market(seed, days):
    """A simulated market with a random rate and cost of borrowing, and that rate. Some have squeezes or dividends."""
    draw = random.Random(seed)
    settings = {"rate": round(draw.uniform(0, 0.08), 4), "borrow": round(draw.uniform(0, 0.3), 3)}
    settings |= {"squeeze": draw.choice([0, 0.05]), "spread": draw.choice([0, 0.002]), "rough": seed % 3 > 0}
    chain = letfarb.simulate(days=days, seed=seed, **settings)
    if seed % 3 == 2:  # the dividends are paid, and no file lists them
        chain.attrs["actions"] = [action for action in chain.attrs["actions"] if action["action"] != "dividend"]
    return chain, settings["rate"]
