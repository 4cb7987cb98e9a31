"""Testing one result against what correct code, and code with each mistake, would give."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from barrierlab.runner import Progress
from barrierlab.studies.diagnosis.causes import Mistake, Simulation, mistakes_on
from barrierlab.studies.diagnosis.experiments import with_steps
from barrierlab.studies.diagnosis.predictions import (
    LIMIT,
    Hypothesis,
    Prediction,
    hypotheses,
    is_costly,
    misses_hits,
    scheme_in_words,
    usual_schemes,
    variants_of,
)
from barrierlab.studies.diagnosis.result import UserResult
from barrierlab.text import counted, rounded

LEVEL = 0.9973  # three standard errors: correct code is rejected in about 3 checks of 1,000
MATERIAL = 0.02  # a mistake that moves the mean by more than this share must be ruled out
_ROUNDING = 1e-9  # relative: predictions nearer than this are the same
# If the steps are unknown, means are computed on these grids and interpolated between them.
_CORRECT_GRIDS, _MISTAKEN_GRIDS, _COSTLY_GRIDS = (2, 4, 8, 16, 64, 256), (10, 32, 128), (10,)
_ANY_STEPS = np.unique(np.geomspace(2, 10**6, 2000).round())  # at which correct code is tried
_USUAL_STEPS = np.array([10, 12, 20, 25, 32, 50, 64, 100, 128, 200, 250, 365, 500, 1000])
_SOME_STEPS = (10, 50, 100, 250, 1000)  # for a mistake that has no limit, and so is not smooth
_WITHOUT_LIMIT = ("dt-for-root", "no-root-dt")
_VAGUE = 0.2  # an error of this share leaves a prediction hardly one digit
_INTERPOLATION_ERROR = 0.02  # of the bias


@dataclass(frozen=True)
class Test:
    """A two-sided test of whether a prediction could have given the user's result."""

    result: UserResult
    noise: float  # its standard error, or what stands in for one that is zero
    level: float = LEVEL

    def z(self, prediction: Prediction) -> float:
        gap = self.result.value - prediction.value
        noise = math.hypot(self.noise, prediction.error, _ROUNDING * prediction.value)
        return gap / noise if noise else math.copysign(math.inf, gap) if gap else 0.0

    def fits(self, prediction: Prediction) -> bool:
        critical = special.stdtrit(self.result.freedom, (1 + self.level) / 2)
        return bool(abs(self.z(prediction)) <= critical)


@dataclass(frozen=True)
class Candidate:
    """A hypothesis at some number of steps, beside the user's result."""

    hypothesis: Hypothesis
    steps: int | None
    value: float
    z: float
    fits: bool
    effect: float = 0.0  # of its mistakes on the mean, as a share of correct code's


@dataclass(frozen=True)
class Finding:
    """A cause, with the candidate that stands for it in the table."""

    cause: str
    title: str
    explanation: str
    shown: Candidate
    bridged: Candidate | None = None  # the same code with the bridge test, if that may be in use
    material: bool = False  # whether it fits in a form that moves the mean by over MATERIAL

    @property
    def best(self) -> Candidate:
        only_bridged = self.bridged and self.bridged.fits and not self.shown.fits
        return self.bridged if self.bridged and only_bridged else self.shown

    def row(self) -> dict[str, Any]:
        words = {"cause": self.cause, "title": self.title, "explanation": self.explanation}
        bridged = self.bridged.value if self.bridged else math.nan
        found = {"value": self.shown.value, "z": self.best.z, "steps": self.shown.steps}
        return words | found | {"fits": self.best.fits, "with_bridge": bridged}


def _nearest(candidates: Sequence[Candidate]) -> Candidate:
    return min(candidates, key=lambda one: abs(one.z))


def effect_of(found: float, correct: float, error: float = 0.0) -> float:
    gap = max(abs(found - correct) - error, 0.0)
    return gap / abs(correct) if correct else math.inf if gap else 0.0


def _is_vague(found: Prediction, scale: float) -> bool:
    """Whether its error is so large that it would fit anything, as under enormous noise."""
    return found.error > _VAGUE * abs(scale) and found.error > _VAGUE * abs(found.value)


def _at_steps(hypothesis: Hypothesis, run: Simulation, test: Test) -> Iterator[Candidate]:
    found = hypothesis.predict(run)
    if found and math.isfinite(found.value):
        correct = Hypothesis(hypothesis.scheme).predict(run) or Hypothesis(LIMIT).predict(run)
        if correct and hypothesis.mistakes and _is_vague(found, correct.value):
            return
        effect = effect_of(found.value, correct.value) if correct else math.inf
        yield Candidate(hypothesis, run.steps, found.value, test.z(found), test.fits(found), effect)


def _interpolated(
    hypothesis: Hypothesis, run: Simulation, grids: Sequence[int], steps: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its means at `steps`, and their errors. They are nearly linear in 1/√steps."""
    runs = [run, *(with_steps(run, count).run for count in reversed(grids))]
    means = {(one.steps or math.inf) ** -0.5: hypothesis.predict(one) for one in runs}
    known = {root: one for root, one in means.items() if one and math.isfinite(one.value)}
    if len(known) < 2:
        return np.full(steps.size, math.nan), np.zeros(steps.size)
    values, errors = np.array(list(known.values())).T
    curve, error = (np.interp(steps**-0.5, list(known), part) for part in (values, errors))
    return curve, error + _INTERPOLATION_ERROR * np.abs(curve - values[0])


def _mistaken_at_usual_steps(
    hypothesis: Hypothesis, run: Simulation, test: Test
) -> Iterator[Candidate]:
    if hypothesis.causes[0] in _WITHOUT_LIMIT:
        for count in _SOME_STEPS[:: 2 if is_costly(run.problem) else 1]:
            yield from _at_steps(hypothesis, with_steps(run, count).run, test)
        return
    grids = _COSTLY_GRIDS if is_costly(run.problem) else _MISTAKEN_GRIDS
    steps = np.unique([with_steps(run, int(count)).run.steps or 0 for count in _USUAL_STEPS])
    correct = _interpolated(Hypothesis(hypothesis.scheme), run, grids, steps)[0]
    curve = map(Prediction, *_interpolated(hypothesis, run, grids, steps))
    for count, found, right in zip(steps.tolist(), curve, correct, strict=True):
        if math.isfinite(found.value):
            effect = effect_of(found.value, right)
            yield Candidate(hypothesis, count, found.value, test.z(found), test.fits(found), effect)


def _correct_with(schemes: Sequence[str], run: Simulation, test: Test) -> list[Candidate]:
    """Correct code with each scheme: at the given steps, or else at those that suit it best."""
    found: list[Candidate] = []
    for hypothesis in map(Hypothesis, schemes):
        own = run
        if not run.steps:
            curve = _interpolated(hypothesis, run, _CORRECT_GRIDS, _ANY_STEPS)[0]
            gaps = np.nan_to_num(np.abs(curve - test.result.value))
            own = with_steps(run, int(_ANY_STEPS[np.argmin(gaps)])).run
        found += _at_steps(hypothesis, own, test)
    return found


def schemes_of(run: Simulation, bridge: bool | None) -> tuple[list[str], list[str]]:
    """The schemes that the code may have: on the grid alone, and testing between its points."""
    usual = usual_schemes(run.problem)
    if not usual or not misses_hits(run.problem):
        return [*usual, LIMIT], []
    bridged = [f"{scheme}-bridge" for scheme in usual if scheme != "exact"]
    return usual * (bridge is not True), [*bridged, LIMIT] * (bridge is not False)


def correct_findings(run: Simulation, test: Test, bridge: bool | None) -> list[Finding]:
    """Correct code that misses no hit, and correct code that tests only its grid points."""
    grid, bridged = schemes_of(run, bridge)
    on_grid = bool(usual_schemes(run.problem)) and misses_hits(run.problem)
    truth = replace(next(_at_steps(Hypothesis(LIMIT), run, test)), steps=None)
    shown, words = truth, "With no bias, correct code would give the true value."
    if on_grid and run.steps and not bridged:
        shown = replace(truth, fits=False)
        words = "Only code that catches the hits between its steps would give the true value."
    elif not truth.fits:
        schemes = [scheme for scheme in (bridged if on_grid else grid) if scheme]
        if fitting := [one for one in _correct_with(schemes, run, test) if one.fits]:
            shown = _nearest(fitting)
            words = (
                f"Each step holds the coefficients of its start. {_bias_in_words(shown, truth)} "
                "Twice the steps roughly halve it."
            )
    found = [Finding("none", "Correct, missing no hit" if on_grid else "Correct", words, shown)]
    if on_grid and (candidates := _correct_with(grid, run, test)):
        shown, what = _nearest(candidates), "hits" if run.problem.has_barrier else "extremes"
        words = f"A grid misses the {what} between its points. {_bias_in_words(shown, truth)}"
        if run.steps and (bias := abs(shown.value - truth.value)) > test.noise > 0:
            enough = float(f"{run.steps * (bias / test.noise) ** 2:.2g}")  # bias ∝ 1/√steps
            words += f" About {enough:,.0f} steps would bring it under your standard error."
        found.append(Finding("missed-hits", f"Missed {what}", words, shown))
    return found


def _bias_in_words(found: Candidate, truth: Candidate) -> str:
    bias = found.value - truth.value
    return (
        f"With {scheme_in_words(found.hypothesis.scheme)} and {counted(found.steps or 0, 'step')} "
        f"that is a bias of {rounded(bias, abs(bias))}."
    )


def _candidates(
    mistake: Mistake, run: Simulation, test: Test, schemes: Sequence[str]
) -> list[Candidate]:
    if is_costly(run.problem) or not run.steps:  # one kind of step then stands for them all
        kinds = [one for one in schemes if one and one != "exact"]
        schemes = [*(kinds[:1] if is_costly(run.problem) else kinds[-1:])]
    sample = run if run.steps else with_steps(run, _SOME_STEPS[0]).run
    predict = _at_steps if run.steps else _mistaken_at_usual_steps
    ways = hypotheses([mistake], sample, schemes)
    return [found for hypothesis in ways for found in predict(hypothesis, run, test)]


def _in_the_limit(mistake: Mistake, run: Simulation, test: Test) -> list[Candidate]:
    ways = hypotheses([mistake], run, [LIMIT])
    return [found for hypothesis in ways for found in _at_steps(hypothesis, run, test)]


def _mistake_finding(
    mistake: Mistake, run: Simulation, test: Test, bridge: bool | None
) -> Finding | None:
    grid, bridged = schemes_of(run, bridge)
    few = is_costly(run.problem) or not run.steps
    plain = _candidates(mistake, run, test, [one for one in grid if one])
    corrected = [] if few else _candidates(mistake, run, test, [one for one in bridged if one])
    if LIMIT in bridged and run.steps:
        corrected += _in_the_limit(mistake, run, test)
    else:
        plain += _in_the_limit(mistake, run, test) if LIMIT in grid or not run.steps else []
    if not (every := plain + corrected):
        return None
    material = [one for one in every if one.fits and one.effect > MATERIAL]
    shown = _nearest([one for one in material if one in plain] or plain or corrected)
    other = _nearest(corrected) if plain and corrected else None
    if other and math.isclose(other.value, shown.value, rel_tol=_ROUNDING):
        other = None
    return Finding(mistake.cause, mistake.title, mistake.explanation, shown, other, bool(material))


def _has_effect(mistake: Mistake, run: Simulation) -> bool:
    """Whether it changes the mean at all, as a wrong volatility of 1 does not."""
    run = run if run.steps else with_steps(run, _SOME_STEPS[0]).run
    correct = Hypothesis(LIMIT).predict(run)
    for hypothesis in hypotheses([mistake], run, [LIMIT]):
        found = hypothesis.predict(run)
        if not found or not correct:
            return True
        if effect_of(found.value, correct.value, found.error + correct.error) > _ROUNDING:
            return True
    return False


def mistake_findings(
    run: Simulation, test: Test, bridge: bool | None, progress: Progress | None
) -> tuple[list[Finding], list[Mistake]]:
    """A finding for each mistake that the problem allows, and the mistakes with no known mean."""
    found, untested, mistakes = [], [], mistakes_on(run.problem, run.quantity)
    for done, mistake in enumerate(mistakes, 1):
        if _has_effect(mistake, run):
            if finding := _mistake_finding(mistake, run, test, bridge):
                found.append(finding)
            elif variants_of(mistake, run):
                untested.append(mistake)
        if progress:
            progress(done, len(mistakes))
    return found, untested
