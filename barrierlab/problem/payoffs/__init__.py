"""The registry of payoffs."""

from barrierlab.problem.payoffs.base import Payoff
from barrierlab.problem.payoffs.ends import (
    Call,
    Digital,
    DigitalCall,
    DigitalPut,
    Put,
    StrikePayoff,
    Survival,
    Terminal,
)
from barrierlab.problem.payoffs.paths import (
    CustomPayoff,
    Lookback,
    LookbackCall,
    LookbackPut,
    Touch,
)

_ALL: tuple[type[Payoff], ...] = (
    Survival,
    Terminal,
    Call,
    Put,
    DigitalCall,
    DigitalPut,
    LookbackCall,
    LookbackPut,
    Touch,
    CustomPayoff,
)
PAYOFFS = {payoff.name: payoff for payoff in _ALL}

__all__ = [
    "PAYOFFS",
    "Call",
    "CustomPayoff",
    "Digital",
    "DigitalCall",
    "DigitalPut",
    "Lookback",
    "LookbackCall",
    "LookbackPut",
    "Payoff",
    "Put",
    "StrikePayoff",
    "Survival",
    "Terminal",
    "Touch",
]
