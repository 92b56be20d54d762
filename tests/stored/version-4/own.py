"""A user's strategy, for the stored sweep of a simulated market. Its bytes are hashed, so never edit it."""

import letfarb


class Buyer(letfarb.OptionStrategy):
    params = (("size", 1), ("days", (1,)), ("api_key", None))

    def next(self):
        if len(self) in self.p.days:
            self.buy(size=self.p.size)
