"""Writing a simulated market, with its corporate actions beside it."""

import re
from pathlib import Path

import pandas as pd

from letfarb.errors import InputError
from letfarb.jobs.convert import write_chain
from letfarb.output import place_of, staged_file
from letfarb.reports.csv import write_csv

_ACTION_COLUMNS = ["date", "symbol", "action", "value", "source"]
_MADE_BY = "letfarb simulate"


def _is_simulated_actions(path: Path) -> bool:
    """Whether every line is one that `write_simulated` writes."""
    try:
        header, *rows = path.read_text(encoding="utf-8").splitlines()
    except (OSError, ValueError):
        return False
    return header == ",".join(_ACTION_COLUMNS) and all(row.endswith(f",{_MADE_BY}") for row in rows)


def write_simulated(chain: pd.DataFrame, out: str, *, force: bool = False) -> Path | None:
    """Write a simulated chain, and beside it any actions that it carries. Returns the path of those."""
    if "actions" not in chain.attrs:
        write_chain(chain, out, force=force)
        return None
    beside = place_of(re.sub(r"\.(parquet|csv|csv\.gz)$", ".actions.csv", out, flags=re.IGNORECASE))
    if beside.exists() and not force and not _is_simulated_actions(beside):
        raise InputError(
            f"{beside} was not written by {_MADE_BY}, and would be overwritten. Choose another --out, or give --force."
        )
    actions = pd.DataFrame(chain.attrs["actions"], columns=_ACTION_COLUMNS).assign(source=_MADE_BY)
    # The actions take their place last, so that they are not written if the chain is refused.
    with staged_file(beside) as path:
        write_csv(actions, path)
        write_chain(chain, out, force=force)
    return beside
