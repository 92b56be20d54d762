"""What a result assumes or could not do, and so what its reader should know before trusting it.

Code that finds something to say makes a `Caveat` from its `Concern` and the facts. It becomes a sentence only on its
way to a user. To add one, word it in `Concern`, and yield it from the code that knows the facts, with what is at
stake if anything is. `weights` then decides whether it leads.
"""

import math
import string
from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum, unique
from typing import Any

from letfarb.reasons.events import Kind
from letfarb.words import counted, listing, money

EVERYTHING = math.inf  # what is at stake if the whole result may rest on a caveat
_LEAST_STAKE = 0.5  # dollars: any less would show as $0


class _Wording(string.Formatter):
    """Python's formats, and three more: ``{cost:money}``, ``{days:counted day}`` and ``{symbols:listed}``.

    A number after ``money`` gives the decimals, and one after ``listed`` the most names to show.
    """

    def format_field(self, value: Any, format_spec: str) -> str:
        match format_spec.split():
            case ["money", *decimals]:
                return money(value, *map(int, decimals))
            case ["counted", *noun]:
                return counted(value, " ".join(noun))
            case ["listed", *most]:
                return listing(value, *map(int, most))
        return format(value, format_spec)


_WORDING = _Wording()


@unique
class Concern(Enum):
    """The code of a caveat. Its value is the wording, with the facts in braces."""

    # These arrive in words, and have one code for each source.
    DATA_NOTE = "{data_note}"
    DATA_WARNING = "{data_warning}"
    FUND_NOTE = "{symbol} {fund_note}."
    ENTRIES_NOTE = "{entries_note}"
    MODEL_NOTE = "{model_note}"

    # The market data.
    SIMULATED = "The market is simulated. This says nothing about any real fund."
    NOT_CLEANED = "Cleaning is off: holidays and impossible quotes are fitted and traded like any others."
    MISSING_DAYS = (
        "The data of {symbols:listed} is missing {count:counted trading day}: {days:listed 4}. No exit is checked on "
        "such a day, and its gain counts on the next. Yearly figures allow for that."
    )
    SPOT_REPLACED = (
        "{symbol}'s spot disagrees with its own calls and puts on {days:counted day}, and theirs is used: on {first}, "
        "{used:.2f} in place of {stated:g}."
    )
    SPOT_INFERRED = "{symbol}'s spot is inferred by put-call parity on {days:counted day}, which have no close."
    LEVERAGE_CHANGED = "{symbol}'s leverage changes from {before:g} to {after:g} on {date}."
    BENCHMARK_TOO_SHORT = "The benchmark is left out: the closes of {name} do not cover the run's first and last day."
    BENCHMARK_JUMPS = "The benchmark {name} moves by {move} on {date}. If that is a split, give adjusted closes."

    # Forwards, rates and yields.
    FORWARDS_IMPLIED = "Forwards of {symbols:listed} are implied by each expiry's calls and puts."
    FORWARDS_PARTLY_ASSUMED = "On {days:counted day} the forwards of {symbol} are assumed: too few quotes agree."
    FORWARDS_ASSUMED = "Forwards of {symbols:listed} are assumed from the rate, fee and yield."
    FORWARDS_NOT_FOUND = (
        "Forwards of {symbols:listed} are assumed from the rate, fee and yield, as too few calls and puts share a "
        "strike."
    )
    RATES_IMPLIED = "No interest rates were given. The quotes imply about {rate:.1%}, a rough estimate."
    RATES_ZERO = "Interest rates are taken as zero, which biases implied volatilities. A file of rates would mend that."
    RATES_FROM_FORWARDS = (
        "No interest rates were given, and no expiry is long enough to show one. The forwards' growth stands in."
    )
    RATES_END_EARLY = "The rates end {days} days before the quotes do. The last curve stands in."
    BUILT_IN_YIELD = (
        "{symbol}'s yield is taken as {dividend_yield:.2%}, a built-in figure from 2015. A list of its dividends would "
        "replace it."
    )

    # The prices of fills, and the marks.
    FILLED_AT_QUOTES = "Options are filled {where}."
    FILLED_AT_QUOTES_OR_WIDER = "Options are filled {where}, and at least {half_spread:money 3} a share from mid."
    GIVEN_SPREAD = "Filled {half_spread:money 3} a share from the mark, an assumption: {unquoted}."
    USUAL_SPREAD = "Filled with the usual spread, an assumption that cost {cost:money}: {unquoted}."
    NO_SPREAD = "Filled at mid; {unquoted}. Real fills cost more."
    FLAGGED_FILLS = (
        "{flagged:,} of {fills:counted option fill} were on quotes that look faulty. A backtest's fills.csv flags each."
    )
    MARKED_BY_MODEL = (
        "A held contract had no sound quote and was marked by model {marks:counted time}: {by_smile:,} from that day's "
        "smile and {by_earlier:,} from an earlier volatility. Those legs alone moved by {moved:money} on those days, "
        "which other legs may have offset. A mark changes no closed trade's gain; {final:money} of the final positions "
        "rests on them."
    )

    # The account.
    DIVIDENDS_ESTIMATED = (
        "The shares {received_or_paid} {amount:money} of dividends that no file lists. They are estimated from the "
        "forwards, or without those from the fund's yield. --actions makes them exact."
    )
    BORROW_FEE_IMPLIED = "Short shares paid {amount:money} to borrow, at the fee that the forwards imply."
    LEFT_OUT = "Left out: {omissions}."
    EVENTS = "{headline}: {count:counted {noun}}, first on {first:%Y-%m-%d} ({detail})."
    LEVERAGE_UNKNOWN = (
        "Margin takes {symbols:listed} for a plain stock with no leverage, as nothing is known of it. If it is a "
        "leveraged fund, list its leverage in the actions file."
    )
    PORTFOLIO_MARGIN = (
        "Portfolio margin is the least that the rule allows. A broker may ask for much more, above all for short "
        "options and in a crash."
    )
    TOO_SMALL = (
        "Equity was below the {least:money} that portfolio margin needs at {below:,} of {days:counted close}. At such "
        "times new positions were sized and checked by the strategy-based rules too. More cash avoids that."
    )
    STILL_OPEN = "Positions are still open at the end. They count at their marks, without the cost of closing."
    RUINED_AND_CLOSED = "The account lost all of its equity on {date}. It was closed out, and traded no more."
    RUINED_AND_WENT_ON = (
        "The account lost all of its equity on {date}. A broker would have closed it, so later days mean nothing."
    )

    # How much the trades can show.
    NOTHING_TRADED = "Nothing was traded."
    FEW_TRADES = "With {trades:counted closed trade}, yearly figures such as the Sharpe ratio are rough."
    MAY_BE_LUCK = (
        "With {trades:counted closed trade}, yearly figures such as the Sharpe ratio are rough. The result may well be "
        "luck."
    )
    TRADES_OVERLAP = (
        "The trades overlap, so one move of the market decides several. At most {separate:,} of the {closed:,} closed "
        "ones are separate in time, and the win rate rests on about that many."
    )
    LATE_START = (
        "Trading could begin only on {date}: the indicators need the days before it, and the data has too few before "
        "the run. Those idle days count in the figures."
    )

    # A portfolio.
    STOPPED_ITSELF = "It called runstop(), and made no more decisions. What it held stayed in the account."
    TURNED_AWAY = (
        "For want of margin, the account turned away {whose:listed}. Margin is shared, so the result may depend on "
        "the strategies' order in the list. A backtest's events.csv has each order."
    )
    SOLD_BY_FORCE = (
        "To meet its margin, the broker closed {whose:listed}. It closes what helps most, whichever strategy "
        "lost the money. A backtest's fills.csv has each as a liquidation."
    )

    # A recipe.
    NEVER_OPENED = "No trade was opened on any day: {obstacles}."
    DAYS_WITHOUT_A_TRADE = "Days without a new trade: {obstacles}."
    NO_TRADE_TONIGHT = "No new trade in {symbol}: {obstacle}."
    ENTRIES_UNUSED = "Of the entries, {count:,} fell outside the days traded, or on the same day as another."
    WEEKDAYS_MISSED = (
        "On {days:counted day} among the weekdays there were no quotes, as on a holiday, and so no new trade. The "
        "first was {first}."
    )

    # Conditions.
    VALUE_LACKING = (
        "There was no value of {name} on {days:counted day}, first on {first}. So {conditions:listed 3} could not be "
        "decided then, which counts as not true."
    )
    OUT_OF_RANGE = (
        "A condition compares {comparisons:listed}, which always comes out the same. A leg's delta, a volatility and "
        "a rank are fractions above zero, such as 0.3, and a fall of 2% is a change of -0.02."
    )
    READ_AHEAD = (
        "The dates of {names:listed} were read ahead, as if each had been announced by then. One that was set or moved "
        "at short notice is knowledge of the future."
    )
    SERIES_UNUSED = "No condition names the series {names:listed}, so that had no effect."
    HEDGE_TURNED_OFF = "'hedge' is false, so nothing is hedged with {symbol}. Leave 'hedge' out to hedge."
    VALUES_UNUSED = "No condition names {names:listed}, so that part of 'values' had no effect."

    # The arbitrage.
    DAYS_WITHOUT_A_PICK = "Days without a pick in {symbol}: {obstacles}."
    EXIT_IS_NO_SOONER = (
        "With hold=1 every pick closes at the next close, so 'exit' could close none sooner. Give a longer --hold."
    )
    DAYS_WITHOUT_A_FORECAST = (
        "{skipped:,} of {days:counted day} had no forecast for {symbol}, most often because {obstacle}."
    )
    MATURITY_LACKING = (
        "{symbol} has no usable expiry near the maturity of {maturity:g} years ({asked:counted day}) that was asked "
        "for, on {far:,} of {days:counted day}. The arbitrage trades the nearest instead, which had {years} years "
        "({left} days) to run."
    )
    MARGINED_APART = (
        "Strategy-based margin is charged on the base's options apart from the fund's. Exposures are net, "
        "in the base's terms: a fund's count times its leverage."
    )
    FILLED_AT_THE_SIGNAL = "Each trade fills at the close that its signal came from. An audit tests a day's delay."

    # An audit.
    INTEREST_IS_NO_SKILL = "Interest is no skill, so the audit leaves it out. The run had {interest:money} of it."
    AFTER_FINANCING = (
        "The audit judges gains after the day's rate on the money that the positions held: {financing:money}."
    )
    NOT_FILLED_LATE = "A day late, {orders:counted order} could not be filled."
    CANNOT_BE_LATE = (
        "An option that lives a day cannot be opened a day late, so {orders:counted order} stayed on time. Nothing "
        "here tests whether those quotes could have been had."
    )

    # A sweep.
    ONE_TRY = (
        "Rows that made the same trades count as one try, so {rows:counted setting} count as {distinct:,}. The "
        "column same_as of the results says which."
    )
    SAME_AS_BEST = "The setting ({best}) is no better than {others:listed 5}, which made the same trades."
    NO_EFFECT = "Varying {name} changed nothing: {values:listed} made the same trades."
    NO_NEIGHBOURS = (
        "A plateau was asked for, but no setting is next to another, so the highest score was chosen. Neighbours "
        "differ in a parameter that is a number, and in no label."
    )
    SHARED_A_PASS = (
        "{rows:counted setting} shared one pass through the data. A few were run by themselves too, and came out the "
        "same."
    )
    WHOLE_RUNS = "{rows:counted setting} needed a whole run: {reasons}."
    PASS_AT_FAULT = (
        "A row of the sweep differed from its own backtest, which is a fault in letfarb. So every row was given "
        "a whole run, and these results are those. Please report the settings."
    )
    NONE_GAINED = (
        "No setting gained anything. Among losers the highest ratio often belongs to the one that swings most, so the "
        "best is no advice."
    )
    HEAD_START = (
        "Some settings have a head start of up to {days:counted trading day}, while the conditions of others still "
        "lack data. That alone may decide which is best. To compare them fairly, sweep into a new folder with "
        "--start {date}."
    )
    CONDITIONS_NEVER_READY = (
        "The conditions of some settings lack data to the last day. Shorten their periods, or add earlier data."
    )
    FORGOTTEN_TRIES = (
        "This folder has also tried {rows:counted setting} that this grid lacks, and the verdict does not allow for "
        "those. If they helped you to choose the grid, judge them all together."
    )
    NOT_RANKED = "Not ranked: {rows:counted setting} that {why}."
    MORE_MATURITIES_LACKING = "The data lacks the maturity of {rows:counted more setting} too."
    ROWS_REUSED = (
        "The sweep was resumed: {reused:,} of its {rows:counted row} came from the folder. A few were run again as a "
        "check, and the rest reused as they were."
    )

    # A comparison.
    RUNS_DIFFER_IN_DAYS = (
        "The runs cover different days ({spans}). The figures are each run's own, and only the test of the difference "
        "keeps to shared days."
    )
    RUNS_DIFFER_IN_DATA = (
        "The runs did not all read the same files and code. A store's rates and actions are among its files."
    )
    RUNS_DIFFER_IN_SIZE = (
        "The runs differ in size: their mean margins go from {least:money} to {most:money}. A larger gain may be only "
        "a larger position, so see the return on margin."
    )
    RUNS_STILL_OPEN = "Trades that are still open count at their marks, without the cost of closing."
    SETTINGS_UNKNOWN = "The settings of {names:listed} are not known, as there is no settings.toml."
    HOW_CHANCE_IS_JUDGED = (
        "Chance is judged from the daily gains without interest, at 95% for all of these comparisons together. That "
        "allows neither for other runs that you tried, nor for a crash that these days happen to lack."
    )

    def of(self, **facts: object) -> "Caveat":
        """A caveat of this kind, with the facts that its wording names. Nothing is at stake yet."""
        return Caveat(self, facts)


@unique
class Clause(Enum):
    """A part of a sentence that several caveats share, or that one chooses among."""

    NO_FILL_QUOTED = "this data has no bid or ask"
    SOME_FILLS_UNQUOTED = "{fills:counted option fill} had no bid or ask"
    AT_MID = "at mid, which no one is sure to get"
    AT_BID_OR_ASK = "at the bid or ask"
    PART_OF_THE_WAY = "{fraction:.0%} of the way from mid to the bid or ask"
    FROM_TO = "{low} to {high}"
    RECEIVED = "received"
    PAID = "paid"
    DAYS_OF_AN_OBSTACLE = "on {days:,}, {obstacle}"
    WITH_ITS_FIRST_CASE = "{failure} (first: {detail})"
    CASES_OF_A_STRATEGY = "{count:counted {noun}} of '{name}' (first on {first})"
    SPAN_OF_A_RUN = "{name} {start} to {end}, {days:counted day}"

    def of(self, **facts: object) -> str:
        """The clause in words, to be a fact of a caveat."""
        return _WORDING.format(self.value, **facts)


@unique
class Omission(Enum):
    """A cost or limit that a run can do without. `Concern.LEFT_OUT` names them."""

    COMMISSION = "commission on options"
    COST_OF_SHARES = "cost of trading shares"
    BORROW_FEE = "borrow fee"
    INTEREST = "interest"
    INTEREST_ON_IDLE_CASH = "interest on idle cash"
    DIVIDENDS = "dividends (none are listed)"
    MARGIN_LIMIT = "margin limit"
    EARLY_ASSIGNMENT = "early assignment"
    VOLUME_LIMIT = "limit by volume"


@unique
class Basis(Enum):
    """What a measured amount at stake is. Its value follows the amount in a sentence."""

    SPREAD_PAID = "the spread that these fills paid"
    SPREAD_NOT_PAID = "the quoted spread that these fills did not pay"
    OFF_THE_SMILE = "how far those quotes lay from the day's others"
    OPEN_GAIN = "what the open trades have gained so far"
    OPEN_LOSS = "what the open trades have lost so far"
    VALUE_BY_MODEL = "the final value that no quote confirms"
    WHOLE_AMOUNT = "all of that amount"


# The events that stop a recipe from opening a trade, as `Concern.NEVER_OPENED` names them.
FAILURES_TO_OPEN = {
    Kind.NO_LEGS: "no sound quote was found for some leg",
    Kind.DECLINED: "the strategy declined",
    Kind.NOT_OPENED: "the trade was not fit to open",
    Kind.NO_ROOM: "not even one fitted in its share of the account",
    Kind.REJECTED: "the broker rejected the order",
}


@dataclass(frozen=True, slots=True)
class Caveat:
    """Something to know before trusting a result. ``str`` gives it in words.

    Attributes
    ----------
    dollars
        How far it could move the result.
    basis
        What those dollars are, if they were measured. Without one they are a rough guess, and are never shown.
    share
        The fraction of the trades or days that it touches.
    strategy
        The name of the one strategy of a portfolio that it is about, if any.
    """

    concern: Concern
    facts: Mapping[str, object]
    dollars: float = 0.0
    basis: Basis | None = None
    share: float = 0.0
    strategy: str = ""

    def worth(self, dollars: float, basis: Basis | None = None) -> "Caveat":
        """The same caveat with so many dollars at stake, gained or lost. Give a ``basis`` only if they are measured."""
        if math.isnan(dollars) or abs(dollars) < _LEAST_STAKE:
            return replace(self, dollars=0.0, basis=None)
        return replace(self, dollars=abs(float(dollars)), basis=basis)

    def touching(self, share: float) -> "Caveat":
        """The same caveat, as one that touches this fraction of the trades or days."""
        return replace(self, share=float(share))

    def of_strategy(self, name: str) -> "Caveat":
        """The same caveat, as one about that strategy of a portfolio."""
        return replace(self, strategy=name)

    def __str__(self) -> str:
        text = _WORDING.format(self.concern.value, **self.facts)
        return f"In the strategy '{self.strategy}': {text}" if self.strategy else text
