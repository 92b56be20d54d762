"""Sweeps of a recipe, as whole commands on one core and from a store.

Commit 3d53d2b takes the same time for each setting, and would need hours for these grids. So it is timed on two
random samples of each, and its time for the whole is read off the line through them.
"""

import itertools
import json
import math
import random
import tempfile
from importlib.metadata import version
from pathlib import Path

import pandas as pd

import letfarb
from benchmarks.common import RATE, wide_chain
from benchmarks.engine import for_optopsy
from benchmarks.store import WATCH
from benchmarks.timing import COMMAND, at_commit, rows, seconds, this_version, timed

EARLIER = "3d53d2b"
_ON_ONE_CORE = "import os; os.sched_setaffinity(0, {max(os.sched_getaffinity(0))}); "
_SAMPLES = 2, 50
_EXITS = {
    "target": [0.25, 0.4, 0.5, 0.65, 0.8],
    "stop": [1, 1.5, 2, 3, 4],
    "exit_days": [0, 7, 14, 21],
    "exit_after": [5, 10, 20, 40],
    "every": [1, 2, 3, 5],
}
_LEGS = {
    "delta": [0.1, 0.16, 0.2, 0.25, 0.3],
    "width": [5, 10, 15, 20, 30],
    "days": [30, 45],
    "target": [0.25, 0.4, 0.5, 0.65, 0.8],
    "stop": [1, 2],
    "exit_days": [7, 14],
}
_TEN_THOUSAND = _EXITS | {
    "target": [0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9],
    "exit_days": [0, 3, 7, 14, 21],
    "exit_after": [5, 8, 10, 15, 20, 25, 30, 40],
    "every": [1, 2, 3, 5, 10],
}


def _size(grid):
    return math.prod(map(len, grid.values()))


def own_store(side, sources, folder, *flags):
    """Each version makes its own store, whose format the other may not read."""
    store = Path(tempfile.mkdtemp(dir=folder)) / "store"
    side.python("-c", COMMAND, "ingest", *sources, *flags, f"--out={store}")()
    return store


def _sweep(side, store, grid, *flags):
    """The seconds of one sweep, its gigabytes, and its summary."""
    axes = [f"--grid={name}={','.join(map(str, values))}" for name, values in grid.items()]
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["sweep", store, "--base=SIMULATED", *axes, *flags, f"--out={folder}/out"]
        time, printed = side.python("-c", WATCH + _ON_ONE_CORE + COMMAND, *arguments)()
        return time, float(printed.split()[-1]), json.loads(Path(folder, "out", "summary.json").read_text())


def _beside_the_earlier(work, grid, target, rough, *flags):
    flags = "--strategy=iron-condor", *flags
    with tempfile.TemporaryDirectory() as folder:
        chain = letfarb.simulate(days=504, seed=2, rough=rough)
        file, actions = Path(folder, "chain.parquet"), Path(folder, "actions.csv")
        chain.to_parquet(file)
        sides = []
        if rough:
            pd.DataFrame(chain.attrs["actions"]).to_csv(actions, index=False)
            sides.append(f"--actions={actions}")
        ours, theirs = (own_store(side, [file], folder, *sides) for side in (this_version(), at_commit(EARLIER)))
        for side, store in ((this_version(), ours), (at_commit(EARLIER), theirs)):
            _sweep(side, store, grid, *flags, "--samples=6")  # which compiles whatever is needed
        few, more = (_sweep(at_commit(EARLIER), theirs, grid, *flags, f"--samples={n}")[0] for n in _SAMPLES)
        time, _, summary = _sweep(this_version(), ours, grid, *flags)
    earlier = few + (more - few) * (_size(grid) - _SAMPLES[0]) / (_SAMPLES[1] - _SAMPLES[0])
    whole = f"{sum(summary['whole_runs'].values())} rows needed a whole run"
    yield from rows(f"{_size(grid):,} settings of {work}", time, (EARLIER, earlier, target, whole))


def exits_and_schedules():
    """A million dollars carries a new condor each day, so no account is sold out."""
    work = "a condor's exits and schedule, over two years"
    yield from _beside_the_earlier(work, _EXITS, 50, False, "--cash=1000000")
    yield from _beside_the_earlier(f"{work} of rough quotes", _EXITS, 25, True, "--cash=1000000")


def legs_too():
    yield from _beside_the_earlier(
        "a weekly condor's legs and exits, over two years", _LEGS, 15, False, "--param=every=5"
    )


def _optopsys_seconds(chain, grid, count=3):
    """The mean time of one study of short puts. Before 2.3, optopsy has no target or stop, and so has less to do."""
    import optopsy

    theirs = for_optopsy(chain)
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    total = 0.0
    for point in random.Random(0).sample(points, count):
        asked = {"max_entry_dte": 60, "exit_dte": point["exit_days"]}
        if version("optopsy") >= "2.3":
            asked |= {"take_profit": float(point["target"]), "stop_loss": -float(point["stop"])}
        total += timed(optopsy.short_puts, theirs, raw=True, **asked)[0]
    return total / count


def ten_thousand():
    chain = wide_chain(2520, 10, 250)
    count = _size(_TEN_THOUSAND)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "chain.parquet")
        chain.to_parquet(file, index=False)
        store = own_store(this_version(), [file], folder, f"--rates={RATE}")
        for name in ("iron-condor", "short-put"):
            time, memory, _ = _sweep(this_version(), store, _TEN_THOUSAND, f"--strategy={name}", "--cash=1000000")
            work = f"{count:,} settings of `{name}`, over ten years of 5,000 quotes a day"
            yield work, seconds(time), f"{memory:.2f} GB", "", "2 GB"
    loop = count * _optopsys_seconds(chain, _TEN_THOUSAND)
    yield from rows("The short puts again", time, (f"a loop over optopsy {version('optopsy')}, from a sample", loop, 2))
