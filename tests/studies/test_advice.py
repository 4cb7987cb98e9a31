"""The size and time of a run, told before it starts."""

from dataclasses import replace

import pytest

import barrierlab as bl
from barrierlab import limits
from barrierlab.methods import plan_for
from barrierlab.studies import advice

PROBLEM = bl.preset("casella-roberts-4")


@pytest.mark.parametrize("method", ["euler", "exact-rb", "mlmc"])
def test_the_time_foretold_allows_for_paths_that_end_early(monkeypatch, method):
    def counted(*args, **options):
        result = bl.estimate(*args, **options)
        return replace(result, cpu_seconds=result.work)  # a clock that ticks once a step

    monkeypatch.setattr(advice, "estimate", counted)
    foretold = advice.expected_seconds(PROBLEM, [(method, 60_000, {})])
    assert foretold == pytest.approx(bl.estimate(PROBLEM, method, 60_000, 1).work, rel=0.1)


def test_conditioned_steps_count_towards_the_limit_and_shorten_a_batch():
    options = {"steps": 128}
    plain, conditioned = (
        advice.expected_work(PROBLEM, [(name, 10**7, options)]) for name in ("standard", "survival")
    )
    assert plain < limits.DASHBOARD_WORK < conditioned
    assert (
        plan_for(PROBLEM, "survival", options).batch < plan_for(PROBLEM, "standard", options).batch
    )
