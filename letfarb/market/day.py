"""One underlying's quotes on one day, valued. Volatilities and flags are worked out when first asked for."""

from operator import attrgetter
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from letfarb.errors import InputError
from letfarb.lazy import lazy
from letfarb.market import cleaning
from letfarb.market.dates import YEAR, to_dates
from letfarb.market.facts.underlying import Underlying
from letfarb.market.forwards import Curve, Pricer, assumed_curve
from letfarb.market.greeks import greeks_of
from letfarb.market.known import Known
from letfarb.market.quotes import Quotes
from letfarb.market.smile import Smile, fitted_surface, vols_on
from letfarb.market.table import ALL, Table
from letfarb.models.compiled import Bools, Floats, Ints
from letfarb.models.pricing.european import Greeks
from letfarb.models.smile.surface import Surface

NARROW = 0.25  # a half-spread in dollars that is never taken for blown out
_TOO_WIDE = 4  # times the neighbours' half-spread
_NEIGHBOUR = 0.05  # how far in strike one quote's volatility may stand in for another's


class Past(Protocol):
    """What a day asks of its history. Nothing here comes from a later day."""

    underlying: Underlying
    known: Known

    @property
    def day_flags(self) -> np.ndarray: ...

    def iv_before(self, index: int) -> Floats: ...

    def market_curve(self, index: int) -> Curve: ...


class Offered(NamedTuple):
    """Those of one smile's contracts that are tradable and have a price."""

    rows: Ints
    strike: Floats
    mark: Floats


class Day(Quotes):
    """`Quotes` with forwards, volatilities, greeks, a smile and cleaning flags. It is day ``index`` of ``past``."""

    def __init__(self, table: Table, index: int, past: Past) -> None:
        super().__init__(table, index)
        self._past = past
        self.underlying = past.underlying
        self.fund = self.underlying.fund_on(self.number)

    @lazy
    def curve(self) -> Curve:
        if self.underlying.implied_forwards:
            return self._past.market_curve(self.index)
        return assumed_curve(self, self.underlying)

    @lazy
    def pricer(self) -> Pricer:
        return Pricer(self, self.curve, self.underlying)

    @property
    def lacks_forward(self) -> bool:
        """Whether its options follow futures that the quotes do not show. Then no price gives a volatility."""
        return self.underlying.on_futures and self.underlying.implied_forwards and not self.curve.implied

    def require_forward(self) -> None:
        """Stop a run that asks for a greek where it cannot be known."""
        if self.lacks_forward:
            raise InputError(
                f"{self.underlying.symbol}'s options follow its futures, and on {self.date} too few calls and puts "
                "share a strike to show those, so their delta and other greeks are unknown. Give a chain with both "
                "calls and puts, or choose contracts by strike or premium."
            )

    @property
    def _takes_vendor_iv(self) -> bool:
        """Whether volatilities come from the file, by choice or because it has no prices at all."""
        return self.underlying.vendor_iv or not self.has_prices

    @lazy
    def _from_vendor(self) -> Bools:
        """Which rows have their volatility from the file."""
        if self._takes_vendor_iv:
            return np.isfinite(self.column("iv"))
        return np.zeros(len(self), dtype=bool)

    @lazy
    def iv(self) -> Floats:
        """Each row's implied volatility, or NaN."""
        return self._past.known.value("iv", self.index, self._imply)

    def _imply(self) -> Floats:
        iv = np.full(len(self), np.nan) if self.lacks_forward else self.pricer.vols(self.mark)
        if self._takes_vendor_iv:
            iv = np.where(self._from_vendor, self.column("iv"), iv)
        iv[self.adjusted] = np.nan
        return iv

    def greeks(self, rows: Any = ALL) -> Greeks:
        """The greeks of those rows. They are NaN where there is no volatility, or no forward."""
        iv = self.iv[rows]
        return self.pricer.greeks(np.full(len(iv), np.nan) if self.lacks_forward else iv, rows)

    @lazy
    def _market_vols(self) -> tuple[Pricer, Floats]:
        """The pricer and the volatilities that the smile is fitted to.

        They rest on prices and the market's forwards whatever the settings, or calls and puts would share no smile.
        """
        if not self.has_prices or (self.underlying.implied_forwards and not self.underlying.vendor_iv):
            return self.pricer, self.iv
        pricer = Pricer(self, self._past.market_curve(self.index), self.underlying)
        return pricer, pricer.vols(np.where(self.adjusted, np.nan, self.mark))

    @lazy
    def surface(self) -> Surface | None:
        """The surface that is fitted to the day's quotes, or None if they are too few."""
        return self._past.known.value("smile", self.index, lambda: fitted_surface(*self._market_vols))

    @lazy
    def smile(self) -> Smile:
        return Smile(*self._market_vols, self.surface)

    def vol_at(self, strike: float, years: float, sign: float) -> float:
        """Today's volatility for an option without a sound quote of its own, or NaN if today's quotes cannot say.

        It is the smile's, bent to pass through the nearest sound quotes on both sides.
        """
        curve = self._past.market_curve(self.index) if self.has_prices else self.curve
        rate, carry = curve.at(years)

        def fitted(strikes: Floats) -> Floats:
            moneyness = np.log(strikes / self.spot) - (rate - carry) * max(years, 0)
            return vols_on(self.surface, moneyness, np.full(len(strikes), years))[0]

        here = fitted(np.array([strike])).item()
        has_a_smile = here > 0
        # Look for neighbours of its own right first, and then of either.
        for rights in ((sign > 0,), (True, False)):
            strikes, vols = self._sound(years, rights)
            others = strikes != strike
            strikes = strikes[others]
            vols = vols[others]
            if len(strikes) and strikes[0] < strike < strikes[-1]:
                if has_a_smile:
                    return here * float(np.interp(strike, strikes, vols / fitted(strikes)))
                return float(np.interp(strike, strikes, vols))
        if has_a_smile or not len(strikes):
            return here
        nearest = abs(strikes - strike).argmin()
        return vols.item(nearest) if abs(strikes[nearest] / strike - 1) <= _NEIGHBOUR else np.nan

    def _sound(self, years: float, rights: tuple[bool, ...]) -> tuple[Floats, Floats]:
        """The rising strikes, and the volatilities, of the usable calls (True) or puts with that time to run."""
        asked = ("sound", years, rights)
        if asked not in self._asked:
            due = [one for one in self.expiries if one.left == round(years * YEAR) and years > 0]
            listed = [own for one in due for is_call in rights for own in one.rows[is_call]]
            smiles = [own for own in listed if self.years_of(own) == years] or [slice(0, 0)]
            smiles.sort(key=attrgetter("start"))
            strikes = np.concatenate([self.part("strike", own) for own in smiles])
            vols = np.concatenate([np.where(self.tradable[own], self.iv[own], np.nan) for own in smiles])
            order = strikes.argsort(kind="stable")
            order = order[vols[order] > 0]
            self._asked[asked] = strikes[order], vols[order]
        return self._asked[asked]

    def out_of_the_money(self, rows: Ints) -> Ints:
        """Return ``rows`` less those in the money, in each expiry that has both calls and puts among them."""
        is_call = self.is_call[rows]
        expiry = self.expiry[rows]
        ahead = expiry - expiry.min(initial=self.number)
        calls = np.bincount(ahead, is_call)
        has_both_rights = ((calls > 0) & (calls < np.bincount(ahead)))[ahead]
        money = self.pricer.forward[rows] if self.curve.implied else self.spot
        return rows[~has_both_rights | (is_call == (self.strike[rows] >= money))]

    @lazy
    def flags(self) -> np.ndarray:
        """For each row the first rule of `cleaning.REASONS` that it breaks, whether or not cleaning is on."""
        return self._past.known.value("flags", self.index, self._judge)

    @property
    def flag_counts(self) -> Ints:
        """How many rows have each of those flags."""
        rules = len(cleaning.REASONS)
        return self._past.known.value("counts", self.index, lambda: np.bincount(self.flags, minlength=rules))

    def _judge(self) -> np.ndarray:
        whole_day = self._past.day_flags[self.index]
        if whole_day != cleaning.CLEAN:
            return np.full(len(self), whole_day, dtype=np.int8)
        flags = cleaning.flag_singly(self.pricer, self.iv, self._from_vendor)
        if self.lacks_forward:
            return cleaning.without_a_forward(flags)
        return cleaning.flag_together(flags, self, self.iv, lambda: self._past.iv_before(self.index), self.smile.stale)

    def blown_out(self, row: int) -> bool:
        """Whether cleaning is on and that row's market is far wider than its neighbours'."""
        half = (self.cell("ask", row) - self.cell("bid", row)) / 2
        return half > NARROW and self.underlying.clean and half > _TOO_WIDE * self.usual_half_spread(row)

    @lazy
    def tradable(self) -> Bools:
        """Which rows are fit for a new trade: those without a flag or, with cleaning off, all that can be valued."""
        if self.underlying.clean:
            return self.flags == cleaning.CLEAN
        if self.lacks_forward:
            return self.years >= 0
        return ((self.iv > 0) & (self.years > 0)) | (self.years == 0)

    @lazy
    def usable(self) -> Bools:
        """Which rows are fit for a model: those that are tradable, and have time to run."""
        return self.tradable & (self.years > 0)

    def root_of(self, smile: slice) -> str:
        """The root that one smile's rows are listed under."""
        return self.roots.name(self.key_at(smile.start))

    def offered(self, smile: slice) -> Offered:
        """The rows of one smile that a new trade may take."""
        asked = ("offered", smile.start)
        if asked not in self._asked:
            mark = self.markets_of(smile).mark
            rows = (self.tradable[smile] & (mark > 0)).nonzero()[0]
            self._asked[asked] = Offered(smile.start + rows, self.part("strike", smile)[rows], mark[rows])
        return self._asked[asked]

    def offered_deltas(self, smile: slice, is_call: bool) -> Floats:
        """The deltas of the rows that are `offered`, without their sign."""
        asked = ("deltas", smile.start)
        if asked not in self._asked:
            self._asked[asked] = abs(self._deltas(smile, is_call))
        return self._asked[asked]

    def _deltas(self, smile: slice, is_call: bool) -> Floats:
        """Work out the deltas of one smile's offered rows, without fetching a wide chain's other rows."""
        self.require_forward()
        rows, strike, _ = self.offered(smile)
        years = self.years_of(smile)
        # Of the rows that `greeks_of` takes, only volatility and strike differ within a smile.
        shared = np.array([np.nan, self.spot, np.nan, years, *self.curve.at(years), 1.0 if is_call else -1.0])
        inputs = shared[:, None].repeat(len(rows), axis=1)
        inputs[0] = self.iv[rows]
        inputs[2] = strike
        return greeks_of(self.underlying, self.curve.dividends, inputs).delta

    @lazy
    def _asked(self) -> dict[tuple[Any, ...], Any]:
        """Earlier answers, by question. A strategy that chooses several legs asks for the same again."""
        return {}

    def frame(self) -> pd.DataFrame:
        """The day's rows of the chain table, with what has been derived from them. A copy."""
        delta, gamma, vega, theta = self.greeks()
        identity = {
            "date": to_dates(np.full(len(self), self.number)),
            "symbol": self.underlying.symbol,
            "root": self.roots.names_of(self.key),
            "expiry": to_dates(self.expiry),
            "right": np.where(self.is_call, "C", "P"),
        }
        derived = {
            "spot": self.spot,
            "mark": self.mark,
            "days": np.rint(self.years * YEAR).astype(np.int64),
            "iv": self.iv,
            "delta": delta,
            "gamma": gamma,
            "vega": vega / 100,
            "theta": theta / YEAR,
            "flag": np.array(cleaning.REASONS)[self.flags] if self.underlying.clean else "",
            "forward": np.nan if self.lacks_forward else self.pricer.forward,
            "smile_iv": self.smile.iv,
        }
        return pd.DataFrame(identity | {name: self.column(name) for name in self.columns} | derived)
