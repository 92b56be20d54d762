"""What our own recipes share: they follow splits, and they check the parameters that say where their legs go."""

from typing import Any

from letfarb.errors import InputError, check_number
from letfarb.feeds.contract import Contract
from letfarb.feeds.selection import Wish
from letfarb.strategies.spread_strategy import SpreadStrategy, Traits, finder_of

_DELTAS = ("delta", "put_delta", "long_delta")
_NEVER_NONE = ("side", "gap", "ratio")


class Recipe(SpreadStrategy):
    """A `SpreadStrategy` that ships with letfarb."""

    follows_splits = True
    recipe_traits = Traits(one_expiry=True)

    def check_leg_params(self) -> None:
        """Raise `InputError` for a parameter of the legs that is out of its range."""
        params = self.p._getkwargs()
        for name in _NEVER_NONE:
            if name in params and params[name] is None:
                raise InputError(f"'{name}' cannot be None. Give a number, or leave it out.")
        check_number("side", params.get("side"), "-1 to sell or 1 to buy", low=-1, high=1, whole=True, zero=False)
        check_number("gap", params.get("gap"), "the days between the expiries, such as 30", low=1)
        check_number("ratio", params.get("ratio"), "the wings for each option, such as 2", low=1, whole=True)
        _check_width(params.get("width"))
        for name in _DELTAS:
            if params.get(name) is not None:
                Wish.of("delta", params[name])


def _check_width(width: Any) -> None:
    """A negative width would put the wing on the other side, and turn a credit spread into a debit one."""
    expected = "the dollars between the strikes, such as 5"
    if not isinstance(width, list | tuple):
        check_number("width", width, expected, low=0, zero=False)
    elif Wish.of("width", width).low < 0:
        raise InputError(f"'width' cannot be {width!r}: expected limits on {expected}.")


def at_the_money(recipe: Recipe) -> tuple[Contract | None, Contract | None]:
    """The call at the money, and the put of its strike."""
    call = recipe.option("C")
    if call is None:
        return None, None
    return call, recipe.option("P", call, strike=(call.strike, call.strike))


def even_wings(
    recipe: Recipe, below: Contract | None, above: Contract | None
) -> tuple[Contract | None, Contract | None]:
    """Wings as far below the one option as above the other, by the recipe's ``width``."""
    if below is None or above is None:
        return None, None
    return finder_of(recipe).even_wings(below, above, recipe.p.width)


def later(recipe: Recipe, near: Contract, **how: Any) -> Contract | None:
    """An option of the same right that expires about the recipe's ``gap`` days after the near one."""
    gap = recipe.p.gap
    days = near.days + 1, near.days + gap, near.days + 3 * gap
    return finder_of(recipe).select(near.right, days=days, expiries=recipe.p.expiries, **how)
