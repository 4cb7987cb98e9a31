"""Monte Carlo methods for diffusions with barriers, side by side and next to the true value."""

from barrierlab.errors import NotApplicable, ProblemError
from barrierlab.methods import applicability
from barrierlab.problem import Barrier, Problem, load_problem, preset
from barrierlab.problem.dividends import Dividends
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
    System,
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
    Touch,
)
from barrierlab.reference import (
    Reference,
    derivative,
    exit_law,
    mean_exit_time,
    reference,
    scheme_mean,
)
from barrierlab.reporting import report
from barrierlab.runner import Estimate, draw, draw_exits, draw_paths, estimate, estimate_derivative
from barrierlab.stepping.scheme import Scheme
from barrierlab.studies.benchmark import benchmark
from barrierlab.studies.comparison import compare
from barrierlab.studies.convergence import convergence
from barrierlab.studies.coverage import coverage
from barrierlab.studies.diagnosis.diagnose import diagnose
from barrierlab.studies.diagnosis.payoffs import read_payoffs
from barrierlab.studies.orders import orders
from barrierlab.studies.strong import strong_error
from barrierlab.studies.sweeps import sweep

__version__ = "0.4.0"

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
    "Dividends",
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
    "Scheme",
    "Sine",
    "Survival",
    "System",
    "Terminal",
    "Touch",
    "TwoAsset",
    "applicability",
    "benchmark",
    "compare",
    "convergence",
    "coverage",
    "derivative",
    "diagnose",
    "draw",
    "draw_exits",
    "draw_paths",
    "estimate",
    "estimate_derivative",
    "exit_law",
    "load_problem",
    "mean_exit_time",
    "orders",
    "preset",
    "read_payoffs",
    "reference",
    "report",
    "scheme_mean",
    "strong_error",
    "sweep",
]
