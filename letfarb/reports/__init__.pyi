from .analyzers import Attribution as Attribution
from .analyzers import Exposure as Exposure
from .analyzers import Fills as Fills
from .analyzers import PositionsValue as PositionsValue
from .analyzers import PyFolio as PyFolio
from .analyzers import RoundTrips as RoundTrips
from .analyzers import Transactions as Transactions
