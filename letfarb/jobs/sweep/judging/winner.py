"""The one whole run that the best setting gets, for its audit, its caveats and its tearsheet."""

from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.audit.audit import verdict_on
from letfarb.jobs.audit.subject import Subject
from letfarb.jobs.audit.verdict import Verdict
from letfarb.jobs.sweep.grid import settings_in
from letfarb.jobs.sweep.plan import Plan
from letfarb.reasons.caveats import Caveat
from letfarb.run.finished import Run
from letfarb.run.scope import idle_settings
from letfarb.run.specification import Specification


class Winner(NamedTuple):
    """The best setting's run, and what the audit says of it ``alone``, with no regard to the search."""

    run: Run
    alone: Verdict
    audit_caveats: list[Caveat]

    @classmethod
    def of(cls, subject: Subject) -> "Winner":
        """Audit what `whole_run` gave."""
        try:
            return cls(subject.run, *verdict_on(subject))
        except InputError as error:  # a day late, a trade may reach a day that the data lacks
            return cls(subject.run, Verdict("inconclusive", f"The best setting could not be audited: {error}"), [])


def whole_run(spec: Specification, plan: Plan, number: int, benchmark: pd.Series, common_work: Any = None) -> Subject:
    """Run one row through the whole engine, in this process. ``benchmark`` is what its tearsheet sets beside it.

    The `Run` is the result's ``run``. It comes with the setup that the audit needs to make it again a day late.
    Without the ``common_work`` of its group, the run does that work itself.
    """
    own = spec.but(**settings_in(plan.points[number], spec.choice.sweepable))
    choice = replace(spec.choice, params=plan.params(number))
    own = replace(own, choice=choice, idle=idle_settings("sweep", choice, own.settings))
    market = replace(plan.market(own.settings), benchmark=benchmark)
    # The rows have waited for their indicators already.
    setup = replace(plan.setup(number, common_work), punctual=False)
    return Subject(Run(setup.run(), own, market), setup, own.settings)
