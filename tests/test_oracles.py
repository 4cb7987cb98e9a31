"""The stored true values are what their origins in tests/oracles/ compute."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from cases import CASES, SYSTEMS, TARGETS, gbm
from oracles import differences, formulas, systems
from oracles.origins import by_collocation, by_galerkin, origin_of
from oracles.problems import read

HERE = Path(__file__).parent
PRESETS_FILE = HERE.parent / "barrierlab/problem/formats/presets.toml"
PRESETS = tomllib.loads(PRESETS_FILE.read_text("utf-8"))
STORED = {name: case | {"problem": PRESETS[name]} for name, case in CASES.items()} | TARGETS
QUICK = ("casella-roberts-4", "glasserman-staum-1a", "own-wright-fisher", "slope-dated-delta")
NOT_COMPUTED = {"name", "problem", "published", "tolerance", "times", "field", "order"}


def numbers(entry):
    if isinstance(entry, dict):
        return [number for part in entry.values() for number in numbers(part)]
    return list(np.atleast_1d(entry))


def precision(case):
    """That of the stored digits: 8 decimals or 9 figures, and 7 figures for a derivative."""
    if "tolerance" in case:
        return {"abs": case["tolerance"]}
    if "derivative" in case:
        return {"rel": 1e-6, "abs": 0}
    return {"rel": 1e-8, "abs": 0 if case["name"].startswith("rare-") else 1e-8}


def assert_recomputed(case):
    found = origin_of(case)()
    assert found.keys() == case.keys() - NOT_COMPUTED
    for key, entry in found.items():
        assert numbers(entry) == pytest.approx(numbers(case[key]), **precision(case)), key


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_each_stored_value_is_recomputed(name):
    assert_recomputed(STORED[name])


@pytest.mark.parametrize("name", QUICK)
def test_a_few_are_recomputed_in_every_run(name):
    assert_recomputed(STORED[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_each_stored_value_of_a_system_is_recomputed(name):
    origin, error = systems.ORIGINS[name]
    assert origin() == pytest.approx(SYSTEMS[name]["value"], abs=error + SYSTEMS[name]["error"])


def test_every_stored_value_has_an_origin():
    assert all(callable(origin_of(case)) for case in STORED.values())
    with pytest.raises(LookupError, match="no origin"):
        origin_of({"name": "unheard-of", "value": 1})


def test_the_oracles_import_nothing_of_the_package():
    source = "".join(path.read_text("utf-8") for path in HERE.glob("oracles/*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)", source, re.MULTILINE))
    assert "numpy" in imported and not imported & {"barrierlab", "cases", "truths"}


def test_the_solvers_agree_with_the_reflection_formula():
    table = {"model": gbm(), "x0": 1, "horizon": 1, "payoff": {"name": "touch"}}
    touch = read(table | {"barrier": {"upper": 1.3}})
    truth = pytest.approx(formulas.geometric_hit(touch), abs=1e-8)
    assert by_collocation(lower=0.1)(touch) == truth
    assert by_galerkin(lower=0.1)(touch) == truth
    assert differences.value(touch.within(lower=0.1), cells=500, steps=500) == truth


def test_a_reflecting_level_is_a_mirror():
    table = {"model": {"name": "bm", "mu": 0, "sigma": 1}, "x0": 0.3, "horizon": 1}
    half, whole = (
        read(table | {"payoff": {"name": "survival"}, "barrier": {"lower": lower, "upper": 1}})
        for lower in (0, -1)
    )
    found = differences.value(half, cells=500, steps=500, reflects=["lower"])
    assert found == pytest.approx(by_collocation()(whole), abs=1e-8)


def test_the_sine_acceptance_rate_that_other_tests_quote():
    assert formulas.sine_acceptance(8 / 9) == pytest.approx(0.402241, abs=5e-7)


def test_the_down_and_out_call_that_other_tests_quote():
    call = read(TARGETS["slope-down-out-delta"]["problem"])
    assert by_collocation(upper=600)(call) == pytest.approx(7.586954, abs=5e-7)
