"""The fixed rule that turns an audit's evidence into a verdict, and the sentences that say why."""

import math
from typing import NamedTuple

from letfarb.jobs.audit.evidence import RATE_ERROR, SMALL_SHARPE, Evidence, Rival
from letfarb.market.calendar import TRADING_DAYS
from letfarb.words import counted, money

MIN_DAYS, MIN_PERIODS, MIN_LOSSES = 30, 10, 3
_MANY_PERIODS = 200  # after so many, few losses are a finding and no longer a want of data
_FEWEST_PLACEBOS = 19  # with fewer, no result has a p-value of 5%
_FEWEST_TO_COMPARE = 3  # trades
_MOST_DAYS = 25_000
RULE = (
    "The verdict is edge if all of these hold. With 95% confidence the gain is above what the positions' money would "
    "have earned as cash, and the market's direction does not explain it. The same trades still gain when made a day "
    f"late. Every option fill paid a spread. There were {MIN_DAYS} days, {MIN_PERIODS} trades and {MIN_LOSSES} losses "
    "to judge by. It is no edge if the account lost its equity, or if even the best case is small: a Sharpe ratio "
    f"under {SMALL_SHARPE}, as run or a day late, or under half of the gain left a day late. Anything else is "
    "inconclusive."
)


class Verdict(NamedTuple):
    """``more_days`` is about how many it would take to tell, or None if more days are not what is wanting."""

    word: str
    reason: str
    more_days: int | None = None


def _against(evidence: Evidence, result: str) -> str:
    """The reason to say that there is no edge, if there is one."""
    net, late = evidence.net, evidence.late
    if net.negligible and not net.significant:
        return f"{result}, and at best {money(net.interval.high)} could be expected."
    if late.floor > 0:
        return ""
    delayed = f"{result}. A day late the same trades make {money(late.total)}, and at best {money(late.interval.high)}."
    if net.significant and late.interval.high < net.total / 2:
        return f"{delayed} A gain that is gone in a day is the mark of noise in the quotes."
    return delayed if late.negligible else ""


def _too_little(evidence: Evidence) -> tuple[str, float]:
    """What the sample lacks, and by how much it must grow to have it."""
    days, periods, losses = evidence.days, evidence.periods, evidence.losses
    if days < MIN_DAYS or periods < MIN_PERIODS:
        lack = f"{counted(days, 'day')} and {counted(periods, 'trade')} are too few to judge"
        return lack, max(MIN_DAYS / days, MIN_PERIODS / max(periods, 1))
    if losses < MIN_LOSSES and periods < _MANY_PERIODS:
        lack = f"only {losses} of its {periods} trades lost, so what a loss costs is not yet known"
        return lack, min(MIN_LOSSES / max(losses, 0.5), _MANY_PERIODS / periods)
    return "", 1.0


def _doubt(evidence: Evidence) -> tuple[str, float]:
    """Which gain could be luck, and by how much the sample must grow to tell."""
    net, late, delta = evidence.net, evidence.late, evidence.delta
    if not net.significant:
        luck = f"anything from {money(net.interval.low)} to {money(net.interval.high)} fits the data"
        return luck, net.times_longer if net.total <= 0 else max(net.times_longer, late.times_longer)
    if net.interval.low <= evidence.by_rate_error:
        lending = f"lending its money at {evidence.rate_error:.1%} more would make {money(evidence.by_rate_error)}"
        remedy = "" if evidence.rate_error == RATE_ERROR else ", and the rate is not known. Give it with --rates"
        return lending + remedy, math.nan
    if late.floor <= 0:
        return f"the {money(late.total)} that it makes a day late is not clearly above zero", late.times_longer
    if not delta.lead.significant:
        bet = f"its delta alone makes {money(delta.total)}, and a bet on the market's direction is not judged here"
        return bet, delta.lead.times_longer if delta.lead.total > 1 else math.nan
    return "", 1.0


def _inconclusive(reason: str, days: float, growth: float) -> Verdict:
    if math.isnan(growth):
        return Verdict("inconclusive", reason)
    more = int(float(f"{min(max(days * (growth - 1), 5), _MOST_DAYS):.2g}"))
    about = "over" if more == _MOST_DAYS else "about"
    return Verdict(
        "inconclusive", f"{reason} At this pace it would take {about} {more:,} more trading days to tell.", more
    )


def verdict(evidence: Evidence) -> Verdict:
    """By `RULE`."""
    net, late = evidence.net, evidence.late
    result = f"The strategy {'gains' if net.total >= 0 else 'loses'} {money(abs(net.total))}"
    if evidence.ruined_on:
        return Verdict("no edge", f"The account lost all of its equity on {evidence.ruined_on}.")
    if not evidence.traded and evidence.rejected:
        refused = f"Nothing is traded, as every trade was rejected or not opened ({evidence.rejected:,})."
        return Verdict("inconclusive", f"{refused} A caveat says why. If it is for want of margin, add cash.")
    if not evidence.traded:
        nothing = f"The strategy finds nothing to trade in {counted(evidence.days, 'day')}"
        if evidence.days < MIN_DAYS:
            return Verdict("inconclusive", f"{nothing}, which are too few to judge.", MIN_DAYS - evidence.days)
        return Verdict("no edge", f"{nothing}.")
    if reason := _against(evidence, result):
        return Verdict("no edge", reason)
    (lack, needed), (doubt, wanted) = _too_little(evidence), _doubt(evidence)
    if lack or doubt:
        sessions = evidence.days * TRADING_DAYS / evidence.a_year
        return _inconclusive(f"{result}, but {lack or doubt}.", sessions, max(needed, wanted) if lack else wanted)
    if not evidence.spread_paid:
        remedy = "Fill at the bid and ask (--fill 1), or assume a spread (--half-spread)."
        return Verdict("inconclusive", f"{result}, but some or all fills paid no spread. {remedy}")
    delayed = f"A day late it makes {money(late.total)}, and at least {money(late.floor)} with 95% confidence."
    return Verdict("edge", f"{result} after costs, which is more than luck or its delta explains. {delayed}")


def _beside(name: str, rival: Rival) -> str:
    lead = rival.lead
    if abs(lead.total) < 0.5:
        return f"{name} makes the same, {money(rival.total)}."
    clear = lead.significant or lead.interval.high < 0
    how = f"{'ahead' if lead.total > 0 else 'behind'} by {money(abs(lead.total))}"
    return (
        f"{name} makes {money(rival.total)}: the strategy is {how}, which is {'more than' if clear else 'within'} luck."
    )


def model_adds(evidence: Evidence) -> tuple[bool | None, str]:
    """Whether the strategy beats its placebos, and the reason. None for a strategy that has no model."""
    if evidence.naive is None:
        return None, ""
    if evidence.periods < _FEWEST_TO_COMPARE:
        return (
            False,
            f"Not that this data shows. With {counted(evidence.periods, 'trade')}, nothing can be compared.",
        )
    runs, p_value = len(evidence.random), evidence.random_p_value
    sentences = [_beside("A signal that uses neither the base nor the model", evidence.naive)]
    beats_random, enough = True, runs >= _FEWEST_PLACEBOS
    if p_value is not None:
        beats_random = p_value <= 0.05 if enough else not evidence.random_matched
        weight = f"p = {p_value:.3f}" if enough else f"too few runs to test, which takes {_FEWEST_PLACEBOS}"
        sentences.append(
            f"It beats {runs - evidence.random_matched} of {counted(runs, 'run')} on random legs ({weight})."
        )
    if evidence.surface:
        sentences.append(_beside("The base's smile of today, unchanged,", evidence.surface))
    beats_naive = evidence.naive.lead.significant
    answer = "Yes." if beats_random else "Only in part."
    return beats_naive and beats_random, " ".join([answer if beats_naive else "Not that this data shows.", *sentences])
