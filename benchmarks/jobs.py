"""Whole jobs, each in a fresh process, with imports and writing included."""

from benchmarks.common import study_inputs
from benchmarks.timing import COMMAND, RELEASE, pythons, race, rows, seconds, versions


def scan(chains):
    (time,), _ = race(versions()[0].python("-m", "letfarb", "scan", chains / "families_2026.csv.gz", "--out=scan"))
    yield "`scan` of 18 funds and their bases, warm", seconds(time), "", "", "about 3 s"


def first_demo():
    (ours, theirs), _ = race(*pythons("-m", "letfarb", "demo", cold=True), rounds=2, warm=False)
    yield from rows("The first `letfarb demo`, compiling included", ours, (RELEASE, theirs, 1))


def collector():
    """Given its arguments, the command runs as in a caller's process, and leaves the garbage collector alone."""
    plain = "import sys; " + COMMAND.replace("main()", "main(sys.argv[1:])")
    (ours, theirs), _ = race(*(versions()[0].python("-c", code, "demo") for code in (COMMAND, plain)))
    yield from rows("A second `letfarb demo`, collecting garbage seldom", ours, ("Python's own settings", theirs, 1.1))


def _on_study(name, study, *more):
    files, settings = study_inputs(study)
    return pythons("-m", "letfarb", name, *files, *(f"--{k}={v}" for k, v in settings.items()), *more, "--out=out")


def bootstrap(study):
    race(*_on_study("bootstrap", study, "--draws=1"), rounds=1, warm=False)
    one, two = (_on_study("bootstrap", study, "--draws=500", f"--jobs={jobs}") for jobs in (1, 2))
    (ours, theirs, alone), _ = race(*two, one[0], rounds=2, warm=False)
    yield from rows("500 bootstrap draws, two cores", ours, (RELEASE, theirs, 1), ("one core", alone, 1.8))


def sweep(study):
    grid = ["window=70,80,90,100", "factors=2,3", "hold=1,2,3,5,10", "half_spread=0,0.02,0.05,0.1,0.2"]
    both = _on_study("sweep", study, *(f"--grid={axis}" for axis in grid), "--jobs=2")
    (ours, theirs), _ = race(*both, rounds=2, warm=False)
    yield from rows("A sweep of 200 settings over 8 models, two cores", ours, (RELEASE, theirs, 1))


def commands(study):
    (ours, theirs), _ = race(*pythons("-m", "letfarb", "--help"), rounds=20)
    yield from rows("`letfarb --help`", ours, (RELEASE, theirs, 1))
    (ours, theirs), _ = race(*_on_study("backtest", study), rounds=3)
    yield from rows("The paper backtest with both pages, warm", ours, (RELEASE, theirs, 1))
