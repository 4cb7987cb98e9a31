"""True values of the presets (from an independent solver or a formula), and shared checks."""

import json
from pathlib import Path

import barrierlab as bl

CASES = {
    case["name"]: case
    for case in json.loads((Path(__file__).parent / "references.json").read_text())
}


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
