"""The commission that the offers, the signal and the scan expect to pay."""

import numpy as np
import pytest

from letfarb.broker.costs import commission_on_contracts, commission_on_shares
from letfarb.settings import AccountSettings

ACCOUNT = AccountSettings(commission=0.65, share_commission=0.005, min_commission=1.0)


def test_options_pay_for_each_contract_or_else_the_minimum():
    assert commission_on_contracts(ACCOUNT, -4) == pytest.approx(4 * 0.65)
    assert commission_on_contracts(ACCOUNT, 1) == 1.0


@pytest.mark.parametrize(("shares", "dollars"), [(-1000, 1000 * 0.005), (10, 1.0), (0, 0.0), (np.nan, np.nan)])
def test_shares_pay_the_same_alone_as_in_an_array_and_none_pay_nothing(shares, dollars):
    expected = pytest.approx(dollars, nan_ok=True)
    assert commission_on_shares(ACCOUNT, shares) == expected
    assert commission_on_shares(ACCOUNT, np.array([shares], dtype=float))[0] == expected
