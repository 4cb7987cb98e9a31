"""The schemes that are driven by a Brownian increment: Euler's, Milstein's, Lamperti's, Platen's
and a user's.

`stepping/steps.py` has their rules. A barrier that is tested only on the grid misses the hits
between steps, so too many paths survive, and under any rule the bias falls only like the square
root of the step (Gobet, 2000). Three corrections restore order 1: test each step's Brownian bridge,
move the barrier inward by the mean overshoot, or shorten the steps near it.
"""

from functools import partial

from barrierlab.methods.contract import Method, Plan
from barrierlab.methods.needs import CONTRACTS, SYSTEMS, TERMS, TIME_DEPENDENCE, Need
from barrierlab.methods.options import Options
from barrierlab.methods.schemes.adaptive import AdaptiveScheme
from barrierlab.methods.schemes.loop import Discretisation
from barrierlab.methods.schemes.scalar import GaussianStepper, ScalarScheme
from barrierlab.methods.schemes.system import SystemScheme
from barrierlab.methods.schemes.timestepping import OPTIONS, Timestepping
from barrierlab.problem import Problem
from barrierlab.problem.models import Diffusion
from barrierlab.stepping.grid import Grid
from barrierlab.stepping.scheme import BUILT_IN, Scheme
from barrierlab.stepping.steps import EulerRule, StepRule
from barrierlab.stepping.system import SystemStepper

_ADAPTIVE_PRICE = 4.0  # each path has its own step size, and its own clock
_SERVES = TIME_DEPENDENCE | CONTRACTS | TERMS
_BRIDGE_PRICE = 0.5  # of a second random number, in Euler steps
BETWEEN_DATES = {
    Need.DATES: "It corrects for hits between steps, but a barrier watched on dates has none."
}


def discretise(rule: StepRule, treatment: str, grid: Grid) -> Discretisation:
    if not isinstance(grid.problem.model, Diffusion):
        stepper = SystemStepper(grid.problem.vector, rule)
        stepper.check(grid)
        return SystemScheme(grid=grid, treatment=treatment, stepper=stepper)
    rule.check(grid)
    return ScalarScheme(grid=grid, treatment=treatment, stepper=GaussianStepper(rule))


def _plan(scheme: Scheme, problem: Problem, options: Options) -> Plan:
    grid = Grid.of(problem, options.steps, options.control)
    price = scheme.rule.price + _BRIDGE_PRICE * (scheme.barrier == "bridge")
    price *= len(problem.variables) or 1
    return Timestepping(discretise(scheme.rule, scheme.barrier, grid), options, price)


def _adaptive_plan(problem: Problem, options: Options) -> Plan:
    grid = Grid.of(problem, options.steps, options.control)
    scheme = AdaptiveScheme(grid=grid, treatment="grid", stepper=GaussianStepper(EulerRule()))
    return Timestepping(scheme, options, _ADAPTIVE_PRICE)


def method_of(scheme: Scheme, title: str, **lesson: str) -> Method:
    """A scheme's entry for the registry. `lesson` has the texts of the Methods page."""
    on_grid = scheme.barrier == "grid"
    serves = _SERVES | ({Need.DATES} if on_grid else set())
    if not scheme.rule.trusted or isinstance(scheme.rule, EulerRule):
        serves |= SYSTEMS
    return Method(
        str(scheme),
        title,
        partial(_plan, scheme),
        OPTIONS,
        order=0.5 if on_grid else 1.0,
        serves=serves,
        reasons=BETWEEN_DATES,
        draws=True,
        scheme=scheme,
        **lesson,  # type: ignore[arg-type]
    )


_MISSES_HITS = "Order ½: it misses the hits between steps. Four times the steps halve the bias."
_ORDER_ONE = "Order 1: twice the steps halve the bias."
_BRIDGE = (
    r"P(\text{hit}) = \exp\!\Big(-\frac{2\,(b - X_k)(b - X_{k+1})}{\sigma(X_k)^2\,\Delta}\Big)"
)
_EULER = r"X_{k+1} = X_k + \mu(X_k)\,\Delta + \sigma(X_k)\sqrt{\Delta}\,Z_k"

METHODS = (
    method_of(
        BUILT_IN["euler"],
        "Euler",
        idea="Take equal steps with the drift and diffusion held, and check the barrier at each "
        "step's end.",
        formula=_EULER,
        bias=_MISSES_HITS,
        cost="One normal number a step.",
        paper="Casella and Roberts (2008), section 1.1",
    ),
    method_of(
        BUILT_IN["euler-bridge"],
        "Euler with the bridge test",
        idea="After each Euler step, kill the path with the chance that a Brownian bridge between "
        "its ends hit the barrier.",
        formula=_BRIDGE,
        bias=_ORDER_ONE,
        cost="Two random numbers a step.",
        paper="Casella and Roberts (2008), section 1.1",
    ),
    method_of(
        BUILT_IN["euler-shift"],
        "Euler with a shifted barrier",
        idea="Check on the grid, against a barrier moved inward by the amount that a grid "
        "overshoots it on average.",
        formula=r"b \;\to\; b \mp 0.5826\,\sigma(b)\sqrt{\Delta}",
        bias="About order 1, unless the start is within a step or two of the barrier.",
        cost="The same as Euler.",
        paper="Broadie, Glasserman and Kou (1997)",
    ),
    Method(
        "euler-adaptive",
        "Euler with adaptive steps",
        _adaptive_plan,
        tuple(option for option in OPTIONS if option != "common"),
        order=1.0,
        idea="Shorten the steps as the path nears the barrier, so that hardly a hit fits between "
        "two of them.",
        formula=r"\Delta_k = \frac{(b - X_k)^2}{2\,\sigma(X_k)^2 \log n}, \quad "
        r"\Delta/n \le \Delta_k \le \Delta",
        bias="Nearly order 1 in the mean number of steps, with no bridge.",
        cost="One normal number a step, and more steps for a path near the barrier.",
        paper="Dzougoutov, Moon, von Schwerin, Szepessy and Tempone (2005)",
        serves=_SERVES,
        reasons=BETWEEN_DATES,
        draws=True,
    ),
    method_of(
        BUILT_IN["milstein"],
        "Milstein",
        idea="Add to Euler's step a term for the noise size changing within it. The path is "
        "followed more closely, but the barrier is still checked only on the grid.",
        formula=_EULER + r" + \tfrac12 \sigma\sigma'\,\Delta\,(Z_k^2 - 1)",
        bias=_MISSES_HITS,
        cost="A little more than Euler.",
        paper="Milstein (1974)",
    ),
    method_of(
        BUILT_IN["milstein-bridge"],
        "Milstein with the bridge test",
        idea="Follow each Milstein step with the bridge test.",
        formula=_BRIDGE,
        bias=_ORDER_ONE,
        cost="Two random numbers a step.",
        paper="Milstein (1974)",
    ),
    method_of(
        BUILT_IN["lamperti"],
        "Lamperti (log step)",
        idea="Take Euler's step in the coordinate where the noise has size 1. For Black–Scholes "
        "that is the exact step of the log price.",
        formula=r"Y_{k+1} = Y_k + \alpha(Y_k)\,\Delta + \sqrt{\Delta}\,Z_k, \quad dY = dX/\sigma",
        bias=_MISSES_HITS,
        cost="One normal number and two changes of coordinate a step.",
        paper="Lamperti (1964)",
    ),
    method_of(
        BUILT_IN["lamperti-bridge"],
        "Lamperti with the bridge test",
        idea="Follow each Lamperti step with the bridge test, in that same coordinate.",
        formula=r"P(\text{hit}) = \exp\!\big(-2\,(b - Y_k)(b - Y_{k+1})/\Delta\big)",
        bias="Order 1, and none for Black–Scholes with a constant barrier and no rebate.",
        cost="Two random numbers a step.",
        paper="Lamperti (1964)",
    ),
    method_of(
        BUILT_IN["platen"],
        "Platen",
        idea="Average the drift and diffusion over the step's start and a few trial ends. That has "
        "weak order 2 without a barrier, but the barrier is still checked only on the grid.",
        formula=r"X_{k+1} = X_k + \tfrac12(\mu + \bar\mu)\Delta + \tfrac14(\sigma_+ + 2\sigma + "
        r"\sigma_-)\sqrt{\Delta}\,Z_k + \tfrac14(\sigma_+ - \sigma_-)\sqrt{\Delta}\,(Z_k^2 - 1)",
        bias=_MISSES_HITS + " On dates, or with no barrier, it has order 2.",
        cost="One normal number, two drifts and three diffusions a step.",
        paper="Kloeden and Platen (1992), section 15.1",
    ),
    method_of(
        BUILT_IN["platen-bridge"],
        "Platen with the bridge test",
        idea="Follow each Platen step with the bridge test.",
        formula=_BRIDGE,
        bias="Order 2 if the noise size is fixed. Otherwise order 1, since the bridge holds it.",
        cost="Two random numbers, two drifts and three diffusions a step.",
        paper="Kloeden and Platen (1992), section 15.1",
    ),
)
