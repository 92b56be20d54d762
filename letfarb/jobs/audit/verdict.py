"""The fixed rule that turns an audit's evidence into a verdict, and the sentences that say why."""

import math
from typing import NamedTuple

from letfarb.jobs.audit.evidence import RATE_ERROR, SMALL_SHARPE, Evidence, Gain, Rival
from letfarb.market.calendar import TRADING_DAYS
from letfarb.words import counted, money

MIN_DAYS = 30
MIN_TRADES = 10
MIN_LOSSES = 3
_MANY_TRADES = 200  # after so many, few losses are a finding and no longer a want of data
_FEWEST_PLACEBOS = 19  # with fewer, no result has a p-value of 5%
_FEWEST_TO_COMPARE = 3  # trades
# The range of an estimate of the further days needed.
_FEWEST_DAYS = 5
_MOST_DAYS = 25_000
RULE = (
    "The verdict is edge if all of these hold. With 95% confidence the gain is above what the positions' money would "
    "have earned as cash, and the market's direction does not explain it. The same trades still gain when made a day "
    f"late. Every option fill paid a spread. There were {MIN_DAYS} days, {MIN_TRADES} trades and {MIN_LOSSES} losses "
    "to judge by. It is no edge if the account lost its equity, or if even the best case is small: a Sharpe ratio "
    f"under {SMALL_SHARPE}, as run or a day late, or under half of the gain left a day late. Anything else is "
    "inconclusive."
)


class Verdict(NamedTuple):
    """One of three words, and why.

    ``more_days`` is about how many it would take to tell, or None if more days are not what is wanting.
    """

    word: str
    reason: str
    more_days: int | None = None


class _Doubt(NamedTuple):
    """What keeps a gain from being an edge, and how many times longer the sample must be to settle it.

    ``times_longer`` is NaN if no length would.
    """

    clause: str
    times_longer: float


def _result(net: Gain) -> str:
    """The words that most reasons begin with."""
    total = net.total
    verb = "gains" if total >= 0 else "loses"
    return f"The strategy {verb} {money(abs(total))}"


def _without_trades(evidence: Evidence) -> Verdict:
    """The verdict on a run that never traded."""
    if evidence.rejected:
        refused = f"Nothing is traded, as every trade was rejected or not opened ({evidence.rejected:,})."
        return Verdict("inconclusive", f"{refused} A caveat says why. If it is for want of margin, add cash.")
    nothing = f"The strategy finds nothing to trade in {counted(evidence.days, 'day')}"
    if evidence.days < MIN_DAYS:
        return Verdict("inconclusive", f"{nothing}, which are too few to judge.", MIN_DAYS - evidence.days)
    return Verdict("no edge", f"{nothing}.")


def too_small(net: Gain) -> Verdict | None:
    """The verdict on a gain that is small at best, which no rival can change. It is None for any other gain."""
    if net.negligible and not net.significant:
        return Verdict("no edge", f"{_result(net)}, and at best {money(net.interval.high)} could be expected.")
    return None


def _reason_against(evidence: Evidence) -> str | None:
    """The reason that a day's delay gives to say that there is no edge, if it gives one."""
    net = evidence.net
    late = evidence.late
    result = _result(net)
    if late.floor > 0:
        return None
    delayed = f"{result}. A day late the same trades make {money(late.total)}, and at best {money(late.interval.high)}."
    if net.significant and late.interval.high < net.total / 2:
        return f"{delayed} A gain that is gone in a day is the mark of noise in the quotes."
    if late.negligible:
        return delayed
    return None


def doubt_of_the_sample(days: int, trades: int, losses: int) -> _Doubt | None:
    """What the sample has too few of: days, closed trades or losses."""
    if days < MIN_DAYS or trades < MIN_TRADES:
        clause = f"{counted(days, 'day')} and {counted(trades, 'trade')} are too few to judge"
        return _Doubt(clause, max(MIN_DAYS / days, MIN_TRADES / max(trades, 1)))
    if losses < MIN_LOSSES and trades < _MANY_TRADES:
        only = "only " if losses else ""
        clause = f"{only}{losses} of its {trades} trades lost, so what a loss costs is not yet known"
        # With no loss yet, the pace is taken as half a loss in this many trades.
        return _Doubt(clause, min(MIN_LOSSES / max(losses, 0.5), _MANY_TRADES / trades))
    return None


def _doubt_of_the_gain(evidence: Evidence) -> _Doubt | None:
    """What else could explain the gain: luck, the rate of interest, stale quotes or the market's direction."""
    net = evidence.net
    late = evidence.late
    delta = evidence.delta
    if not net.significant:
        clause = f"anything from {money(net.interval.low)} to {money(net.interval.high)} fits the data"
        if net.total <= 0:
            return _Doubt(clause, net.times_longer)
        # To be an edge, the gain would have to show a day late as well.
        return _Doubt(clause, max(net.times_longer, late.times_longer))
    if net.interval.low <= evidence.by_rate_error:
        clause = f"lending its money at {evidence.rate_error:.1%} more would make {money(evidence.by_rate_error)}"
        if evidence.rate_error != RATE_ERROR:
            clause += ", and the rate is not known. Give it with --rates"
        return _Doubt(clause, math.nan)
    if late.floor <= 0:
        clause = f"the {money(late.total)} that it makes a day late is not clearly above zero"
        return _Doubt(clause, late.times_longer)
    if not delta.lead.significant:
        clause = f"its delta alone makes {money(delta.total)}, and a bet on the market's direction is not judged here"
        is_ahead = delta.lead.total > 1
        return _Doubt(clause, delta.lead.times_longer if is_ahead else math.nan)
    return None


def _inconclusive(evidence: Evidence, doubts: list[_Doubt]) -> Verdict:
    """The verdict that names the first of the doubts, with the further days that would settle all of them."""
    reason = f"{_result(evidence.net)}, but {doubts[0].clause}."
    settled_by_time = [doubt.times_longer for doubt in doubts if not math.isnan(doubt.times_longer)]
    if not settled_by_time:
        return Verdict("inconclusive", reason)
    sessions = evidence.days * TRADING_DAYS / evidence.a_year
    needed = sessions * (max(settled_by_time) - 1)
    needed = min(max(needed, _FEWEST_DAYS), _MOST_DAYS)
    more_days = int(float(f"{needed:.2g}"))  # to two significant digits
    about = "over" if more_days == _MOST_DAYS else "about"
    pace = f"At this pace it would take {about} {more_days:,} more trading days to tell."
    delta = evidence.delta
    if 0 < evidence.net.total < delta.total:
        pace += f" Even then it could not count as an edge, while its delta alone makes more ({money(delta.total)})."
    return Verdict("inconclusive", f"{reason} {pace}", more_days)


def verdict(evidence: Evidence) -> Verdict:
    """Judge the evidence by `RULE`."""
    if evidence.ruined_on:
        return Verdict("no edge", f"The account lost all of its equity on {evidence.ruined_on}.")
    if not evidence.traded:
        return _without_trades(evidence)
    small = too_small(evidence.net)
    if small:
        return small
    reason_against = _reason_against(evidence)
    if reason_against:
        return Verdict("no edge", reason_against)
    of_the_sample = doubt_of_the_sample(evidence.days, evidence.trades, evidence.losses)
    doubts = [doubt for doubt in (of_the_sample, _doubt_of_the_gain(evidence)) if doubt]
    if doubts:
        return _inconclusive(evidence, doubts)
    result = _result(evidence.net)
    if not evidence.spread_paid:
        remedy = "Fill at the bid and ask (--fill 1), or assume a spread (--half-spread)."
        return Verdict("inconclusive", f"{result}, but some or all fills paid no spread. {remedy}")
    late = evidence.late
    delayed = f"A day late it makes {money(late.total)}, and at least {money(late.floor)} with 95% confidence."
    return Verdict("edge", f"{result} after costs, which is more than luck or its delta explains. {delayed}")


def _beside(name: str, rival: Rival) -> str:
    """A sentence on how the strategy fared against that rival."""
    lead = rival.lead
    if abs(lead.total) < 0.5:
        return f"{name} makes the same, {money(rival.total)}."
    side = "ahead" if lead.total > 0 else "behind"
    is_clear = lead.significant or lead.interval.high < 0
    luck = "more than luck" if is_clear else "within luck"
    return f"{name} makes {money(rival.total)}: the strategy is {side} by {money(abs(lead.total))}, which is {luck}."


def _against_random_legs(evidence: Evidence, p_value: float) -> tuple[bool, str]:
    """Whether the strategy beats the runs on random legs, and a sentence on it. If they are few, it must beat all."""
    runs = len(evidence.random)
    beaten = f"It beats {runs - evidence.random_matched} of {counted(runs, 'run')} on random legs"
    if runs < _FEWEST_PLACEBOS:
        return not evidence.random_matched, f"{beaten} (too few runs to test, which takes {_FEWEST_PLACEBOS})."
    return p_value <= 0.05, f"{beaten} (p = {p_value:.3f})."


def _against_naive_forecasts(evidence: Evidence) -> tuple[bool, str]:
    """Whether no naive forecast is clearly better than the model's, and a sentence on the best of them."""
    own, *rivals = evidence.forecasts
    clearly_better = [rival for rival in rivals if rival["rmse"] < own["rmse"] and rival["p_value"] <= 0.05]
    best = min(clearly_better or rivals, key=lambda rival: rival["rmse"])
    side = "ahead" if own["rmse"] < best["rmse"] else "behind"
    luck = "more than luck" if best["p_value"] <= 0.05 else "within luck"
    sentence = (
        f"Its forecasts miss by {100 * own['rmse']:.2f} points, and a naive one ({best['forecast']}) by "
        f"{100 * best['rmse']:.2f}: the model is {side}, which is {luck}."
    )
    return not clearly_better, sentence


def model_adds(evidence: Evidence) -> tuple[bool | None, str]:
    """Whether the model beats its placebos and naive rivals, and the reason. The answer is None if there is none."""
    if evidence.naive is None:
        return None, ""
    not_shown = "Not that this data shows."
    if evidence.trades < _FEWEST_TO_COMPARE:
        return False, f"{not_shown} With {counted(evidence.trades, 'trade')}, nothing can be compared."

    sentences = [_beside("A signal that uses neither the base nor the model", evidence.naive)]
    beats_random = True
    if evidence.random_p_value is not None:
        beats_random, sentence = _against_random_legs(evidence, evidence.random_p_value)
        sentences.append(sentence)
    if evidence.surface:
        sentences.append(_beside("The base's smile of today, unchanged,", evidence.surface))
    beats_the_surface = evidence.surface is None or evidence.surface.lead.significant
    forecasts_hold_up = True
    if evidence.forecasts:
        forecasts_hold_up, sentence = _against_naive_forecasts(evidence)
        sentences.append(sentence)

    details = " ".join(sentences)
    if not evidence.naive.lead.significant:
        return False, f"{not_shown} {details}"
    if not beats_the_surface:
        return False, f"{not_shown} The base's options help, but today's smile of them may do as well. {details}"
    if not (beats_random and forecasts_hold_up):
        return False, f"Only in part. {details}"
    return True, f"Yes. {details}"
