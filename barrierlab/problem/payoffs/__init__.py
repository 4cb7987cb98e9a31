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

_OF_END = (Survival, Terminal, Call, Put, DigitalCall, DigitalPut)
_OF_PATH = (LookbackCall, LookbackPut, Touch, CustomPayoff)
PAYOFFS: dict[str, type[Payoff]] = {payoff.name: payoff for payoff in _OF_END + _OF_PATH}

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
