"""The run that an audit judges when it is given a result, and the setup that makes its rivals."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import backtrader as bt
import numpy as np

from letfarb.errors import DataWarning, InputError
from letfarb.feeds.cursor import cursor_of
from letfarb.feeds.feed import ChainFeed
from letfarb.market.dates import to_date, to_day
from letfarb.output import Target, place_of
from letfarb.progress import Progress
from letfarb.reports.folder import check_folder, names_of
from letfarb.run.engine import Setup, ledger_of
from letfarb.run.finished import Run
from letfarb.run.prepare import Prepared, prepare_spec
from letfarb.run.result import Result, is_a_run, load_result, record_of
from letfarb.run.results_folder import check_results_folder
from letfarb.run.saved.inputs import SavedInputs, check_data
from letfarb.run.settings_file import Config
from letfarb.settings import AccountSettings, Settings
from letfarb.words import listing, money

_HALF_A_CENT = 0.005


class Subject(NamedTuple):
    """A finished run, the setup that makes it again, and its settings."""

    run: Run
    setup: Setup
    settings: Settings


def subject_of(prepared: Prepared, progress: Progress) -> Subject:
    """Make the run."""
    setup = prepared.setup()
    return Subject(prepared.run(setup, progress), setup, prepared.spec.settings)


def _holds_its_own_data(folder: Path) -> bool:
    """Whether a run was saved into the very folder that its chains were read from."""
    inputs = SavedInputs.of(folder)
    return inputs is not None and any(str(name).startswith("./") for name in inputs.stated.get("files", []))


def result_among(files: object, config: Config) -> Result | None:
    """The result that an audit's first argument is, or whose folder it names. None if it is data."""
    if isinstance(files, list | tuple):
        if len(files) > 1 and any(isinstance(one, Result) for one in files):
            raise InputError("audit takes one result at a time. To set several side by side, use compare.")
        return result_among(files[0], config) if len(files) == 1 else None
    if isinstance(files, Result):
        if config:
            raise InputError("A result has its own settings, so audit takes no config beside it. Leave that out.")
        return files
    if config or not isinstance(files, str | os.PathLike):
        return None
    folder = place_of(files)
    if (folder / "sweep.json").is_file():
        raise InputError(f"{files} holds a sweep. To audit its best setting, give --config {files}/best-settings.toml.")
    if is_a_run(folder) and not _holds_its_own_data(folder):
        return load_result(folder)
    return None


class _AsWired(bt.Analyzer):
    """Gives a pass the sizer, commission schemes and slippage of the Cerebro in which the ``original`` ran.

    It is an analyzer so as to act after the strategy is made, and before Cerebro hands it its sizer.
    """

    params = (("original", None),)

    def __init__(self) -> None:
        original = self.p.original
        sizers = original.env.sizers
        sizer = sizers.get(0, sizers.get(None))
        if sizer:
            self.strategy.env.sizers[0] = sizer
        broker = self.strategy.broker
        broker.comminfo.update(original.broker.comminfo)
        for name, value in original.broker.p._getkwargs().items():
            if name not in AccountSettings.model_fields:
                setattr(broker.p, name, value)


def _refuse_cerebro(why: str) -> InputError:
    return InputError(
        f"This result cannot be audited: {why}. An audit runs it again, on its ChainFeeds with its broker and sizer."
    )


def _of_cerebro(run: Run, changes: Mapping[str, Any]) -> Subject:
    """The subject for a run in the user's own Cerebro."""
    refused = changes.keys() - {"seed"}
    if refused:
        raise InputError(f"A result of your own Cerebro is audited as it ran. Leave out {listing(sorted(refused))}.")
    without_chain = set(run.ledger.fills["symbol"]) - {history.symbol for history in run.histories}
    if without_chain or not run.histories:
        raise _refuse_cerebro("it traded a feed that is no ChainFeed")

    strategy = run.strategy
    params = dict(strategy.p._getkwargs())
    setup = Setup(
        histories=run.histories,
        account=run.account.settings.model_copy(update={"cash": run.account.starting_cash}),
        strategy=type(strategy),
        params=params,
        first=to_date(to_day(run.ledger.summary["start"])),
        last=to_date(to_day(run.ledger.summary["end"])),
        since=min(cursor_of(feed).first_day for feed in strategy.datas if isinstance(feed, ChainFeed)),
        analyzers=[(_AsWired, {"original": strategy})],
        copied=set(run.settings.get("params", ())),
    )
    # Placebos run the strategy itself, so they are fair only if the setup can repeat it. Other rivals replay its fills.
    if run.findings.placebos():
        if len(run.histories) < len(strategy.datas):
            raise _refuse_cerebro("its strategy has a feed that is no ChainFeed")
        gains = run.ledger.equity["pnl"]
        again = ledger_of(setup.run()).equity["pnl"]
        if len(again) != len(gains) or not np.allclose(again, gains, rtol=0, atol=_HALF_A_CENT):
            raise _refuse_cerebro(
                f"it gained {money(gains.sum(), 2)}, and {money(again.sum(), 2)} when it was repeated"
            )
    stated = {name: value for name, value in run.settings.items() if name in Settings.model_fields}
    if run.findings.placebos():
        stated["seed"] = run.findings.settings.get("seed")  # of no use to the run, but the placebos draw with it
    return Subject(run, setup, Settings.of(stated | dict(changes)))


def subject_from(result: Result, changes: Mapping[str, Any], out: Target | None, progress: Progress) -> Subject:
    """The subject for a result. It is run again if its run is gone, or if ``changes`` has other settings for it."""
    changes = {name: value for name, value in changes.items() if value is not None}
    if changes.get("params") == {}:
        del changes["params"]
    record = record_of(result)
    if isinstance(record, Run) and record.spec is None:
        if out is not None:
            check_folder(out, names_of("audit"))
        return _of_cerebro(record, changes)
    if isinstance(record, Run) and record.spec and record.market and not changes:
        if out is not None:
            check_results_folder(record.spec, out, "audit")
        return Subject(record, Prepared(record.spec, record.market).setup(), record.spec.settings)
    if record.inputs is None:
        raise InputError(
            "This result came from a Cerebro of your own, and does not say where its data is. "
            "Audit the result that report gives, before it is saved or pickled."
        )

    spec = record.inputs.specification(changes)
    check_data(spec)
    subject = subject_of(prepare_spec(spec, out, "audit"), progress)
    only_named_again = changes.keys() <= {"strategy", "model"}
    if only_named_again and abs(subject.run.pnl - record.pnl) > _HALF_A_CENT:
        warnings.warn(
            f"The result gained {money(record.pnl, 2)}, and now gains {money(subject.run.pnl, 2)}, which is what the "
            "audit judges. Its code, or letfarb's, may have changed.",
            DataWarning,
            stacklevel=3,
        )
    return subject
