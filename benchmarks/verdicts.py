"""How often the audit's verdict is right, on simulated markets whose truth is known.

python -m benchmarks.verdicts [FOLDER]    (with a folder it can be resumed)
"""

import sys
import tempfile
from pathlib import Path

import joblib
import pandas as pd

import letfarb
from letfarb.jobs.audit.evidence import Evidence
from letfarb.jobs.audit.rivals import rivals_of
from letfarb.jobs.audit.verdict import verdict
from letfarb.progress import quiet
from letfarb.run.prepare import prepare

FIRST_SEED = 1000  # the rule was chosen on seeds below 100
TRADABLE = {"preset": "tradable"}
SELLER = {"base": "SIMULATED", "strategy": "short-put", "params": {"delta": 0.1, "days": 30}}
CASES = {  # the market, the settings, and after how many days of trading it is judged
    "puts, no edge": ({"days": 500}, SELLER, (40, 250, 500)),
    "arbitrage, 2 points": ({"days": 500, "noise": 0.002, "mispricing": 0.02}, TRADABLE, (401,)),
    "arbitrage, noise only": ({"days": 599, "noise": 0.01}, TRADABLE, (40, 250, 500)),
    "arbitrage, 4 points": ({"days": 500, "noise": 0.002, "mispricing": 0.04}, TRADABLE, (401,)),
}
CASES |= {f"rough, {case}": (market | {"rough": True}, *rest) for case, (market, *rest) in CASES.items()}


def seeds(case):
    """Fewer for the slow cases."""
    return range(FIRST_SEED, FIRST_SEED + (30 if "rough" in case or "noise" in case else 100))


def sample(case, seed, folder):
    """The run and its twin a day late. An audit's other rivals do not bear on the verdict."""
    path = Path(folder) / f"{case} {seed}.pickle"
    if not path.exists():
        market, settings, _ = CASES[case]
        prepared = prepare(letfarb.simulate(seed=seed, **market), None, None, settings)
        setup = prepared.setup()
        run = prepared.run(setup)
        daily = rivals_of(run, setup, None, seed, quiet).daily
        pd.to_pickle((daily, run.ledger.trade_gains, prepared.spec.settings.hold), path)
    return pd.read_pickle(path)


def trial(case, seed, folder):
    daily, trades, hold = sample(case, seed, folder)
    found = (Evidence.of(daily[:days], trades, hold=hold, spread_paid=True) for days in CASES[case][2])
    return [{"case": case, "days": evidence.days, "verdict": verdict(evidence).word} for evidence in found]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[1] if sys.argv[1:] else scratch)
        folder.mkdir(exist_ok=True)
        trials = joblib.Parallel(-1)(
            joblib.delayed(trial)(case, seed, folder) for case in CASES for seed in seeds(case)
        )
    table = pd.DataFrame([row for rows in trials for row in rows])
    print(pd.crosstab([table["case"], table["days"]], table["verdict"]))
