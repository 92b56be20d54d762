"""With cash to spare, a strategy makes the same trades beside others as alone."""

import pytest

import letfarb
from letfarb.strategies.recipes import RECIPES
from tests.helpers import priced_days
from tests.laws.cases import recipe_params, side_by_side, study_params
from tests.laws.checker import disturbed_by_neighbours

pytestmark = pytest.mark.filterwarnings("ignore::letfarb.DataWarning")
BY_EQUITY = ("margin_share", "risk_share", "max_margin")  # the account's equity and margin are everyone's


class PlainSeller(letfarb.OptionStrategy):
    """A user's own, with plain orders. It trades the put that recipes choose, hedges it, and closes it after a week."""

    params = (("side", -1),)

    def next(self):
        if len(self) % 6 == 0:
            for contract in self.contracts:
                self.close(contract)
            self.close()
        elif not self.contracts and (put := self.data.select("P", days=30, delta=0.3)):
            self.combo({put: self.p.side})
        elif self.contracts:
            self.hedge()


def crowd(seed):
    asked = [(PlainSeller, {"side": side}) for side in (-1, 1)]
    for name, recipe in RECIPES.items():
        params = recipe_params(name, seed) | (study_params(name, seed) if seed % 2 else {"days": 30})
        if "delta" in params:  # so that they meet in the same contracts, on both sides
            params["delta"] = 0.3
        if (params["exit_days"] or 0) >= params["days"]:
            params["exit_days"] = None
        asked.append((recipe, {key: value for key, value in params.items() if key not in BY_EQUITY}))
    return asked


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_every_recipe_in_one_account_on_a_rough_market(seed):
    chain = letfarb.simulate(days=40, seed=seed, rough=True, rate=0.04)
    together, alone = side_by_side(chain, chain["symbol"].cat.categories[seed // 2 % 2], crowd(seed))
    assert len(together[0].broker.journal.fills) > 100
    assert disturbed_by_neighbours(together, alone) == []


@pytest.mark.slow
@pytest.mark.parametrize(("file", "symbol"), [("gld_2026.parquet", "GLD"), ("qqq_tqqq_2025.csv.gz", "TQQQ")])
def test_every_recipe_in_one_account_on_real_chains(shared, file, symbol):
    chain = letfarb.read_chain(shared / "chains" / file)
    spots = chain[chain["symbol"] == symbol].groupby("date")["spot"].first()
    closes = spots.asfreq("B").interpolate().reset_index(name="close")  # made up, for expiries on missing days
    together, alone = side_by_side(chain, symbol, crowd(0), prices=closes.assign(symbol=symbol))
    assert disturbed_by_neighbours(together, alone) == []


def test_a_covered_call_and_a_wheel_on_gld_gain_the_sum_of_the_two_alone(shared):
    asked = [(RECIPES[name], {"days": 14}) for name in ("covered-call", "wheel")]
    together, alone = side_by_side(letfarb.read_chain(shared / "chains" / "gld_2026.parquet"), "GLD", asked)
    assert letfarb.report(together[0]).pnl == pytest.approx(sum(letfarb.report(one).pnl for one in alone), abs=0.005)


def test_the_checker_sees_a_strategy_that_looks_at_the_whole_account():
    class Nosy(letfarb.OptionStrategy):
        def next(self):
            if not self.broker.holdings():
                self.sell(self.data.select("P", days=30))

    asked = [(RECIPES["short-put"], {}), (Nosy, {})]
    assert disturbed_by_neighbours(*side_by_side(letfarb.simulate(days=3), "SIMULATED", asked)) == [1]


@pytest.mark.parametrize("call", ["order_target_value", "order_target_size"])
def test_a_target_is_for_the_strategys_own_shares(call):
    class Holder(letfarb.OptionStrategy):
        def next(self):
            getattr(self, call)(target=[5000, 2000, 0][len(self) - 1])

    asked = [(RECIPES["covered-call"], {}), (Holder, {})]
    assert disturbed_by_neighbours(*side_by_side(letfarb.simulate(days=3), "SIMULATED", asked)) == []


def test_a_target_that_offsets_anothers_shares_is_no_close():
    class Seller(letfarb.OptionStrategy):
        def next(self):
            self.order_target_value(target=-(50 if len(self) == 1 else 100) * self.data.close[0])

    asked = [(RECIPES["covered-call"], {}), (Seller, {})]
    together, _ = side_by_side(priced_days([100, 100]), "XYZ", asked)
    assert [strategy.position.size for strategy in together] == [100, -100]
