"""The public result of a run: its value, error, cost and diagnostics."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from barrierlab import text
from barrierlab.errors import ProblemError
from barrierlab.methods.contract import Plan, Result
from barrierlab.problem.fields import Number
from barrierlab.reference import Reference
from barrierlab.runner.crosscheck import discrepancy
from barrierlab.runner.tolerance import half_width


@dataclass(frozen=True)
class Estimate:
    """The result of a Monte Carlo run, as returned by `estimate` and `estimate_derivative`.

    Attributes
    ----------
    method : str
        The method that ran. For "auto" it is the one that was chosen.
    value : float
        The estimate.
    std_error : float
        Its standard error, which measures noise and never bias. It is enlarged, with a warning,
        when the sample is too thin to show its own error.
    paths : int
        The paths used: rounded up to whole scrambles on Sobol points, and those of the coarsest
        level for multilevel Monte Carlo.
    seconds : float
        The wall time, with any pilot run.
    work : int
        The transitions or proposed points simulated: a cost that does not depend on the machine.
    degrees_of_freedom : float
        Those of Student's t distribution in `interval`.
    cpu_seconds : float
        The processor time of the batches, summed over the workers.
    diagnostics : dict
        Always has these keys:

        - ``unbiased``: whether the method has no bias on this problem.
        - ``uses_solver``: whether part of the value is the solver's, through in–out parity or as
          the mean of a control variate. Such a run is no independent test of the method.
        - ``seed``: the seed that repeats the run.
        - ``paying_paths``: the number of paths with a nonzero payoff.
        - ``notes``: a list of sentences on how the run was made.
        - ``warnings``: a list of reasons to distrust the interval.

        ``far_off`` is present, and true, if an unbiased run was checked against the true value and
        found too far from it for chance. ``bias_unknown`` is likewise present for a user's own
        method. Among the methods' own keys are:

        - Schemes: ``steps``, ``steps_per_path``.
        - Exact methods: ``algorithm``, ``acceptance_rate``, ``points_per_path``.
        - Poisson estimators: ``intensity``, ``effective_sample_size``.
        - "standard" and the survival methods: ``transitions``, ``transitions_per_path``.
        - Methods on Sobol points: ``scrambles``.
        - Multilevel methods: ``levels``, ``bias_estimate``.
        - With `control`: ``coefficient``, ``correlation``, ``variance_ratio``.
        - With `tolerance`: ``tolerance``, and ``sizing_paths``, those spent before the last stage.
    bias_allowance : float
        What `interval` adds on each side for bias. It is the ``bias_estimate`` of "auto" or a
        multilevel method on a model of several variables, and otherwise zero.

    Examples
    --------
    >>> import barrierlab as bl
    >>> run = bl.estimate(bl.preset("gbm-up-out-put-sigma0.4"), "exact-rb", 2_000, seed=1)
    >>> run.method, run.paths, run.diagnostics["unbiased"]
    ('exact-rb', 2000, True)
    >>> low, high = run.interval(0.99)
    >>> low < run.value < high
    True
    """

    method: str
    value: float
    std_error: float
    paths: int
    seconds: float
    work: int
    degrees_of_freedom: float
    cpu_seconds: float
    diagnostics: dict[str, Any] = field(default_factory=dict)
    bias_allowance: float = 0.0

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Return Student's confidence interval (low, high) at a level between 0 and 1.

        It is an interval for the method's own mean, which includes any bias, unless there is a
        `bias_allowance`: it is then widened by that, to be one for the true value.
        """
        half = half_width(self.std_error, self.degrees_of_freedom, read_level(level))
        half += self.bias_allowance
        return self.value - half, self.value + half

    def __str__(self) -> str:
        found = self.diagnostics
        bias = "unbiased" if found.get("unbiased") else "biased"
        bias = "bias unknown" if found.get("bias_unknown") else bias
        if self.bias_allowance:
            bias = f"noise {self.std_error:.2g} and estimated bias {self.bias_allowance:.2g}"
        bias += "; uses the solver" if found.get("uses_solver") else ""
        steps = f" of {found['steps']:,} steps" if "steps" in found else ""
        line = (
            f"{self.method}: {text.rounded(self.value, self.std_error)}, 95% interval "
            f"{text.interval(*self.interval(), self.std_error)} ({bias}; {self.paths:,} paths"
            f"{steps}; {text.duration(self.seconds)})"
        )
        return " Warning: ".join([line + ".", *found.get("warnings", ())])

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the same line."""
        printer.text(str(self))


def checked(run: Estimate, truth: Reference | None) -> Estimate:
    """The run, with `far_off` and a warning added if it is unbiased yet far from the true value."""
    found = run.diagnostics
    if truth is None or not found["unbiased"] or found.get("far_off"):
        return run
    if not (warning := discrepancy(run.value, run.std_error, run.degrees_of_freedom, truth)):
        return run
    warnings = [warning, *found["warnings"]]
    return replace(run, diagnostics={**found, "far_off": True, "warnings": warnings})


def read_level(level: object) -> float:
    """A confidence level, which is strictly between 0 and 1."""
    if not 0 < (number := Number("Level").read("level", level)) < 1:
        raise ProblemError(f"level must be between 0 and 1, such as 0.95, not {number:g}.")
    return number


def as_estimate(
    method: str, plans: Sequence[Plan], result: Result, seed: int, seconds: float
) -> Estimate:
    """The public form of a result, which came from one plan or from a difference of several."""
    diagnostics = {
        "unbiased": all(plan.unbiased for plan in plans),
        "uses_solver": any(plan.uses_solver for plan in plans),
        "seed": seed,
        "paying_paths": int(result.tally.counts["paying"]),
        **result.diagnostics,
        "notes": list(result.notes),
        "warnings": list(result.warnings),
    }
    return Estimate(
        method,
        float(result.value),
        float(result.std_error),
        result.tally.paths.count,
        seconds,
        result.tally.work,
        float(result.freedom),
        result.tally.cpu_seconds or seconds,  # a run that was cut from a batch has none
        diagnostics,
        result.bias,
    )
