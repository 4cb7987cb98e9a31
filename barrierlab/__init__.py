"""Monte Carlo methods for diffusions with barriers, side by side and next to the true value."""

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import applicability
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
from barrierlab.reference import Reference, reference, scheme_mean
from barrierlab.runner import Estimate, draw, estimate
from barrierlab.studies.comparison import compare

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
    "Estimate",
    "Libor",
    "Logistic",
    "LookbackCall",
    "LookbackPut",
    "NotApplicable",
    "Problem",
    "ProblemError",
    "Put",
    "Reference",
    "Sine",
    "Survival",
    "Terminal",
    "TwoAsset",
    "applicability",
    "compare",
    "draw",
    "estimate",
    "load_problem",
    "preset",
    "reference",
    "scheme_mean",
]
