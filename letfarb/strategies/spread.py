"""A strategy's view of one of its trades."""

import math

from letfarb.feeds.instruments import Instrument, described
from letfarb.strategies.positions import BookGreeks
from letfarb.strategies.trades.managed import ManagedTrade
from letfarb.strategies.trades.manager import Manager
from letfarb.strategies.trades.plan import Legs


class Spread:
    """An open or closed set of legs. It comes from `OptionStrategy.open_spread`, and is one row of trades.csv.

    Examples
    --------
    >>> import letfarb
    >>> class Mine(letfarb.OptionStrategy):
    ...     def nextstart(self):
    ...         short = self.data.select("P", days=45, delta=0.3)
    ...         spread = self.open_spread({short: -1, self.data.select("P", leg=short, width=10): 1})
    ...         print(round(spread.max_gain + spread.max_loss), spread.premium > 0)
    >>> result = letfarb.backtest(letfarb.simulate(days=3), base="SIMULATED", strategy=Mine)
    1000 True
    """

    def __init__(self, manager: Manager, managed: ManagedTrade) -> None:
        self._manager = manager
        self._managed = managed

    def __repr__(self) -> str:
        return f"<Spread: {described(self.legs) or self.exit_reason}>"

    @property
    def legs(self) -> dict[Instrument, float]:
        """What is held now, as signed sizes by contract or feed."""
        return self._managed.trade.sizes

    @property
    def premium(self) -> float:
        """The dollars received for its options at the opening, before commission. It is negative if they were paid."""
        return self._managed.premium

    @property
    def gain(self) -> float:
        """Its gain in dollars, from the prices paid to today's marks, with its dividends and before commission."""
        return self._managed.read().gain

    @property
    def greeks(self) -> BookGreeks:
        """The greeks of all its legs together."""
        return self._managed.read().greeks

    @property
    def days(self) -> int:
        """The calendar days left to its nearest expiry."""
        return self._managed.read().days

    @property
    def days_held(self) -> int:
        """The trading days since its first options were opened."""
        return self._managed.read().days_held

    @property
    def max_gain(self) -> float:
        """The most that it could gain when it was opened, before commission. It is NaN if there is no bound."""
        high = self._managed.trade.outcomes.high
        return high if math.isfinite(high) else math.nan

    @property
    def max_loss(self) -> float:
        """The most that it could lose when it was opened, as a positive number. It is NaN if there is no bound."""
        low = self._managed.trade.outcomes.low
        return -low if math.isfinite(low) else math.nan

    @property
    def exit_reason(self) -> str:
        """Why it was left. This is empty until it has begun to close."""
        return self._managed.trade.exit_reason

    def close(self, reason: str = "close") -> None:
        """Close it now. Legs without a price follow as soon as they have one."""
        self._manager.close(self._managed, reason)

    def adjust(self, changes: Legs) -> bool:
        """Trade more legs in this same trade, now: ``{old: 1, new: -1}`` rolls one short option.

        The quantities are contracts or shares, whatever the spread's size. They fill whole or not at all, and the
        result says which. The caps that the spread opened under still hold. Targets and stops go on counting from
        the first premium.
        """
        return self._manager.adjust(self._managed, changes)


def spread_of(manager: Manager, managed: ManagedTrade) -> Spread:
    """The trade's `Spread`. It is always the same object, so a strategy may keep it or note things on it."""
    if not isinstance(managed.view, Spread):
        managed.view = Spread(manager, managed)
    return managed.view
