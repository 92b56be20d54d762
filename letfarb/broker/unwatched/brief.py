"""An account that writes down only what a summary needs, for a run that gets no report of its own.

Its fills, payments, events and closes are those of any other. It leaves out each trade's story and the source of each
day's gain.
"""

from letfarb.broker.account import Account
from letfarb.broker.books import Books
from letfarb.broker.journal import Holding, Trade
from letfarb.broker.recorder import Recorder
from letfarb.feeds.contract import Contract, quote_of
from letfarb.feeds.instruments import Instrument
from letfarb.feeds.quote import Quote


class _BriefBooks(Books):
    def quote_to_keep(self, contract: Contract, opens: bool) -> Quote:
        """The quote as it is, since no report will ask about it."""
        return quote_of(contract)

    def _moment_of(self, instrument: Instrument) -> None:
        """No one will ask when a position last changed."""


class _BriefRecorder(Recorder):
    def _revalue_shares(self, feed: Instrument, size: float, holding: Holding) -> None:
        """Do nothing. A summary asks only what was gained under a model's marks, and shares never have those."""

    def _note_for_its_story(self, trade: Trade) -> None:
        """Do nothing, since no story will be told."""


class BriefAccount(Account):
    books_type = _BriefBooks
    recorder_type = _BriefRecorder
