"""The usual option strategies. Each only names its legs, so copy the nearest and change it."""

from letfarb.strategies.recipes.any_legs import AnyLegs
from letfarb.strategies.recipes.one_expiry import (
    Butterfly,
    IronButterfly,
    IronCondor,
    Ratio,
    ShortPut,
    Straddle,
    Strangle,
    Vertical,
)
from letfarb.strategies.recipes.two_expiries import Calendar, Diagonal
from letfarb.strategies.recipes.with_shares import Collar, CoveredCall, ProtectivePut, Wheel

RECIPES = {
    "short-put": ShortPut,
    "covered-call": CoveredCall,
    "vertical": Vertical,
    "straddle": Straddle,
    "strangle": Strangle,
    "iron-condor": IronCondor,
    "calendar": Calendar,
    "wheel": Wheel,
    "collar": Collar,
    "protective-put": ProtectivePut,
    "butterfly": Butterfly,
    "iron-butterfly": IronButterfly,
    "ratio": Ratio,
    "diagonal": Diagonal,
    "legs": AnyLegs,
}
