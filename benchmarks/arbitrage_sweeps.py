"""Sweeps of the arbitrage on the paper's data. Each is the whole command, on one core."""

import json
import math
import tempfile

from benchmarks.common import study_inputs
from benchmarks.sweeps import own_store
from benchmarks.timing import at_commit, race, rows, this_version

BEFORE = "3d53d2b"
TRADING = {
    "hold": [1, 2, 3, 5, 10],
    "best": [1, 2],
    "lag": [0, 1],
    "keep": [False, True],
    "contracts": [1, 2],
    "half_spread": [0, 0.02, 0.05, 0.1, 0.2],
}
PICKING = {
    "sides": ["both", "long", "short"],
    "hedge": ["whole", "none"],
    "rank": ["gap", "dollars"],
    "bias_days": [0, 20],
    "hold": [1, 5],
    "commission": [0, 0.65],
}
MODELS = {"factors": [2, 3, 4], "var_order": [1, 2, 3], "maturity": [0.3, 0.6]}

# The same settings with backtrader's own optimiser, which can vary a cost only with a Cerebro for each.
# It keeps each run's final value alone, and writes nothing.
OPTSTRATEGY = """
import json, sys
import letfarb
files, settings, grid = json.loads(sys.argv[1])
for half_spread in grid.pop("half_spread"):
    cerebro = letfarb.cerebro(files, half_spread=half_spread, **settings)
    cerebro.optstrategy(letfarb.strategies.SmileArbitrage, **grid)
    cerebro.run(maxcpus=1, stdstats=False)
"""


def _command(version, sources, grid, settings):
    flags = [f"--{name}={value}" for name, value in settings.items()]
    axes = [f"--grid={name}={','.join(map(str, values)).lower()}" for name, values in grid.items()]
    return version.python("-m", "letfarb", "sweep", *sources, *flags, *axes, "--out=out")


def _race(study, grid, preset, stores=None):
    """Time a sweep in both versions, once a small one has compiled their kernels.

    They read the paper's files, unless ``stores`` names a folder. There each makes a store of its own.
    """
    files, settings = study_inputs(study)
    settings["preset"] = preset
    sides = {name: settings.pop(name) for name in ("actions", "rates")} if stores else {}
    versions = {this_version(): files, at_commit(BEFORE): files}
    if stores:
        flags = [f"--{name}={path}" for name, path in sides.items()]
        versions = {version: [own_store(version, files, stores, *flags)] for version in versions}
    race(*(_command(*side, {"hold": [1, 2]}, settings) for side in versions.items()), rounds=1, warm=False)
    times, _ = race(*(_command(*side, grid, settings) for side in versions.items()), rounds=2, warm=False)
    return times


def _count(grid):
    return math.prod(map(len, grid.values()))


def arbitrage_sweep(study):
    arguments = json.dumps([*study_inputs(study), TRADING], default=str)
    optimiser = this_version().python("-c", OPTSTRATEGY, arguments)
    with tempfile.TemporaryDirectory() as stores:
        ours, before = _race(study, TRADING, "paper", stores)
    work = f"A sweep of {_count(TRADING)} trading settings of the arbitrage, one core, from a store"
    yield from rows(work, ours, (BEFORE, before, 3))
    ours, before = _race(study, TRADING, "paper")
    optimised, _ = optimiser()
    yield from rows("The same from the paper's files", ours, (BEFORE, before, 3), ("`optstrategy`", optimised, None))


def other_arbitrage_sweeps(study):
    ours, before = _race(study, PICKING, "default")
    yield from rows(f"{_count(PICKING)} ways to pick and hedge, with the defaults", ours, (BEFORE, before, 1))
    ours, before = _race(study, MODELS, "paper")
    yield from rows(f"{_count(MODELS)} models on one window", ours, (BEFORE, before, 1))
