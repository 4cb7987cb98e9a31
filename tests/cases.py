"""True values of the presets (from an independent solver or a formula), and shared checks."""

import json
from functools import cache
from pathlib import Path

import barrierlab as bl
from barrierlab.methods import METHODS


def _by_name(file):
    return {case["name"]: case for case in json.loads((Path(__file__).parent / file).read_text())}


CASES = _by_name("references.json")
SYSTEMS = _by_name("systems.json")
TARGETS = _by_name("targets.json")  # problems that are no presets, each with its true values


def targets(*prefixes):
    return [name for name in TARGETS if name.startswith(prefixes)]


def target(name):
    return bl.Problem.from_dict(TARGETS[name]["problem"])


def problem(model, x0, horizon, payoff="survival", rate=0.0, **barrier):
    payoff = {"name": payoff} if isinstance(payoff, str) else payoff
    return bl.Problem.from_dict(
        {
            "model": model,
            "x0": x0,
            "horizon": horizon,
            "rate": rate,
            "payoff": payoff,
            "barrier": barrier,
        }
    )


def assert_agrees(estimate, truth, slack=2e-8):
    """Within 4 standard errors; `slack` is the truth's own error."""
    gap = abs(estimate.value - truth)
    assert gap <= 4 * estimate.std_error + slack, (
        f"{estimate.value} ± {estimate.std_error} against {truth}"
    )


def gbm(mu=0.05, sigma=0.3):
    return {"name": "gbm", "mu": mu, "sigma": sigma}


def ou(kappa=1.0, theta=0.0, sigma=1.0):
    return {"name": "ou", "kappa": kappa, "theta": theta, "sigma": sigma}


def cir(kappa=0.5, theta=0.06, sigma=0.15):
    return {"name": "cir", "kappa": kappa, "theta": theta, "sigma": sigma}


def cev(beta, mu=0.05, sigma=0.3):
    return {"name": "cev", "mu": mu, "sigma": sigma, "beta": beta}


def typed(drift, diffusion):
    return {"name": "custom", "drift": drift, "diffusion": diffusion}


def struck(name, strike):
    return {"name": name, "strike": strike}


# The ends of the names of the methods that refuse monitoring dates.
CONTINUOUS_ONLY = ("-bridge", "-shift", "-adaptive", "-mode", "exp-step", "exp-step-test")
SINE = {"name": "sine"}
_scheme_mean = cache(bl.scheme_mean)  # several methods share one


def assert_each_method_agrees(case, truth, slack=2e-8, paths=2**14, methods=METHODS):
    """Each that applies meets the truth or its scheme's mean. Returns the names of those."""
    served = []
    for method in methods:
        options = {"steps": 16} if "steps" in METHODS[method].options else {}
        try:
            found = bl.estimate(case, method, paths, 1, **options)
        except bl.NotApplicable as refusal:
            assert len(str(refusal)) > 30
            continue
        served.append(method)
        if found.diagnostics["unbiased"]:
            mean, allowed = truth, slack
        elif method == "mlmc-bridge":  # Milstein has no exact mean; its bias here is below 0.3%
            mean, allowed = truth, 0.003 * abs(truth)
        elif case.payoff.uses_extremes:  # nor has a scheme's lookback
            continue
        else:
            mean, allowed = mean_of(case, found), 1e-6 + slack_of(case, found)
        assert not found.diagnostics["warnings"] or found.std_error < 0.1 * abs(mean), found
        assert abs(found.value - mean) <= 4 * found.std_error + allowed, f"{found} against {mean}"
    return served


def slack_of(problem, estimate):
    """How far `mean_of` may be off. Only adaptive steps have no exact mean: where they are short,
    they also remove some of the bias that is not from missed hits. And from a start beside the
    barrier the missed hits fall more slowly than the root of the step.
    """
    if estimate.method != "euler-adaptive" or estimate.diagnostics["unbiased"]:
        return 0.0
    bridged = _scheme_mean(problem, "euler-bridge", estimate.diagnostics["steps"])
    missed = (mean_of(problem, estimate) - bridged) / 2
    return abs(bridged - bl.reference(problem).value) + abs(missed)


def mean_of(problem, estimate):
    """What an estimate should agree with: the true value, or its own scheme's exact mean."""
    if estimate.diagnostics["unbiased"] or "floor" in estimate.diagnostics:
        return bl.reference(problem).value
    scheme = estimate.method
    if scheme == "euler-adaptive":  # it misses hits as a grid of the square of its steps would
        steps = estimate.diagnostics["steps"]
        plain, bridged = (_scheme_mean(problem, name, steps) for name in ("euler", "euler-bridge"))
        return bridged + (plain - bridged) / steps**0.5
    if not scheme.startswith(("euler", "exp", "milstein", "lamperti", "platen")):
        scheme = "euler" if problem.date_times or scheme == "mlmc" else "euler-bridge"
    return _scheme_mean(problem, scheme, estimate.diagnostics["steps"])
