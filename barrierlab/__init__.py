"""Monte Carlo methods for diffusions with barriers, side by side and next to the true value."""

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.problem import Barrier, Problem, load_problem, preset
from barrierlab.problem.models import (
    BM,
    CEV,
    CIR,
    GBM,
    OU,
    Custom,
    DoubleWell,
    Libor,
    Logistic,
    Sine,
    TwoAsset,
)
from barrierlab.problem.payoffs import (
    Call,
    CustomPayoff,
    DigitalCall,
    DigitalPut,
    LookbackCall,
    LookbackPut,
    Put,
    Survival,
    Terminal,
)

__all__ = [
    "BM",
    "CEV",
    "CIR",
    "GBM",
    "OU",
    "Barrier",
    "Call",
    "Custom",
    "CustomPayoff",
    "DigitalCall",
    "DigitalPut",
    "DoubleWell",
    "Libor",
    "Logistic",
    "LookbackCall",
    "LookbackPut",
    "NotApplicable",
    "Problem",
    "ProblemError",
    "Put",
    "Sine",
    "Survival",
    "Terminal",
    "TwoAsset",
    "load_problem",
    "preset",
]
