"""American volatilities and greeks, against QuantLib's finite differences."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from letfarb.models.pricing.american import american_greeks, chain_prices, chain_vols
from tests.peers import american_option

FINE = 200, 200


class Case(NamedTuple):
    vol: float
    strike: float
    days: int
    rate: float
    borrow: float
    call: bool
    dividends: dict

    def peer(self, spot=100.0):
        return american_option(self.vol, spot, *self[1:], grid=FINE)

    @property
    def terms(self):
        """Strike, years, rate, total carry and sign."""
        years = self.days / 365
        owed = sum(cash * math.exp((self.borrow - self.rate) * day / 365) for day, cash in self.dividends.items())
        carry = self.borrow - math.log(1 - owed / 100) / years
        return np.array([[self.strike], [years], [self.rate], [carry], [1.0 if self.call else -1.0]])

    @property
    def schedule(self):
        return np.array([(day / 365, cash) for day, cash in self.dividends.items()]).reshape(-1, 2)

    def implied(self, price):
        return chain_vols(np.array([price]), 100.0, *self.terms, True, self.schedule).item()

    def greeks(self, vol):
        return american_greeks(np.array([vol]), np.array([100.0]), *self.terms, self.schedule).ravel()


def random_case(rng, with_dividends):
    """Within a deviation of the money: from 2 days to 2 years, 10% to 100%, and with up to 20% for borrowing."""
    vol = math.exp(rng.uniform(math.log(0.1), 0))
    days = int(rng.integers(2, 60) if rng.random() < 0.5 else rng.integers(60, 731))
    strike = 100 * math.exp(rng.uniform(-1, 1) * vol * math.sqrt(days / 365))
    borrow = rng.choice([0, rng.uniform(-0.01, 0.05), rng.uniform(0, 0.2)])
    dividends = {}
    if with_dividends:
        gap = int(rng.choice([7, 30, 91, 1000]))
        first = int(rng.integers(1, min(days, 30) + 1))
        last = days if gap > 30 else min(days, 30)
        dividends = dict.fromkeys(range(first, last + 1, gap), rng.uniform(0.05, 2))
    return Case(vol, strike, days, rng.uniform(-0.015, 0.08), float(borrow), bool(rng.random() < 0.5), dividends)


@pytest.mark.parametrize("with_dividends", [False, True])
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 11))])
def test_volatility_is_within_half_a_point_and_delta_within_two_hundredths(seed, with_dividends):
    rng = np.random.default_rng([seed, with_dividends])
    with_time_value = 0
    for _ in range(60):
        case = random_case(rng, with_dividends)
        peer = case.peer()
        vol = case.vol
        # An option that is all but sure to be exercised has one price at a wide range of volatilities.
        if peer.NPV() > american_option(0.6 * vol, 100, *case[1:]).NPV() + 0.05:
            vol = case.implied(peer.NPV())
            with_time_value += 1
            assert vol == pytest.approx(case.vol, abs=0.005), case
        assert case.greeks(vol)[0] == pytest.approx(peer.delta(), abs=0.02), case
    assert with_time_value > 45


@pytest.mark.parametrize(
    "case",
    [
        Case(0.2, 120, 354, 0.055, 0, False, {}),
        Case(0.3, 105, 200, 0.05, 0.01, False, {12: 1.0}),
        Case(0.2, 99, 18, 0.05, 0, True, {16: 1.5}),
        Case(0.25, 96, 25, 0.04, 0, True, {25: 0.8}),
        Case(0.7, 80, 400, 0.03, 0.15, True, {}),
        Case(0.2, 85, 500, -0.012, 0, True, {}),
    ],
    ids=["deep put", "put and dividend", "call and dividend", "dividend at expiry", "hard to borrow", "negative rate"],
)
def test_gamma_vega_and_theta_are_the_changes_in_quantlibs_price(case):
    tomorrow = case._replace(days=case.days - 1, dividends={day - 1: cash for day, cash in case.dividends.items()})
    yesterday = case._replace(days=case.days + 1, dividends={day + 1: cash for day, cash in case.dividends.items()})
    higher, lower = case._replace(vol=case.vol + 0.002), case._replace(vol=case.vol - 0.002)
    _, gamma, vega, theta = case.greeks(case.vol)
    assert gamma == pytest.approx(case.peer().gamma(), rel=0.05)
    # Beside the boundary of exercise, vega is good to 3% of the 39 that it is at the money.
    assert vega == pytest.approx((higher.peer().NPV() - lower.peer().NPV()) / 0.004, rel=0.05, abs=1.2)
    assert theta == pytest.approx((tomorrow.peer().NPV() - yesterday.peer().NPV()) * 365 / 2, rel=0.03, abs=0.1)


def test_a_put_that_is_best_exercised_now_moves_like_a_short_share():
    assert Case(0.2, 140, 354, 0.055, 0, False, {}).greeks(0.2).tolist() == [-1, 0, 0, 0]


@pytest.mark.parametrize("dividends", [{}, {10: 1.0}])
@pytest.mark.parametrize("call", [True, False])
def test_a_price_rises_with_volatility_through_the_change_of_method(call, dividends):
    vols = np.arange(0.3, 0.7, 0.001)
    case = Case(0.0, 85 if call else 125, 500, 0.06, 0.08 * call, call, dividends)
    prices = chain_prices(vols, 100.0, *case.terms.repeat(len(vols), axis=1), True, case.schedule)
    rises = np.diff(prices)
    assert rises.min() > 0
    assert (rises[1:] / rises[:-1]).max() < 1.3
