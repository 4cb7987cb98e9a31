"""Laws that hold for every valid problem, tried on random ones."""

import math

from cases import CONTINUOUS_ONLY, cev, cir, gbm, mean_of, ou, slack_of, typed
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import barrierlab as bl
from barrierlab.methods import METHODS


def between(low, high):
    return st.integers(0, 100).map(lambda share: round(low + (high - low) * share / 100, 6))


NOISE = between(0.1, 0.6)
MODELS = st.one_of(
    st.builds(lambda mu, sigma: {"name": "bm", "mu": mu, "sigma": sigma}, between(-1, 1), NOISE),
    st.builds(gbm, between(-0.2, 0.2), NOISE),
    st.builds(lambda amplitude: {"name": "sine", "amplitude": amplitude}, between(-2, 2)),
    st.builds(ou, between(0, 3), between(0, 2), NOISE),
    st.builds(cir, between(0.1, 3), between(0.1, 2), between(0.2, 1.2)),
    st.builds(cev, between(-3, 0), between(-0.1, 0.1), NOISE),
    st.builds(
        lambda growth, sigma: {
            "name": "logistic",
            "growth": growth,
            "capacity": 1.2,
            "sigma": sigma,
        },
        between(0, 2),
        NOISE,
    ),
    st.builds(lambda sigma: {"name": "double-well", "sigma": sigma}, between(0.3, 1)),
    st.builds(
        typed,
        st.sampled_from(["1 - x", "cos(2x)", "-x|x|"]),
        st.sampled_from(["0.5", "0.4 + 0.2 tanh(x)"]),
    ),
)


@st.composite
def problems(draw, contracts=True):
    sides = draw(st.sampled_from([("lower",), ("upper",), ("lower", "upper")]))
    barrier = {
        side: draw(between(0.3, 1.02) if side == "lower" else between(1.03, 2.5)) for side in sides
    }
    barrier["dates"] = draw(st.sampled_from([None, None, 1, 4]))
    data = {
        "model": draw(MODELS),
        "x0": 1,
        "horizon": draw(between(0.02, 2)),
        "barrier": barrier,
        "payoff": {"name": "survival"},
    }
    if contracts:
        name = draw(st.sampled_from(["terminal", "call", "put", "digital-call", "digital-put"]))
        data["payoff"] = {"name": name} | (
            {} if name == "terminal" else {"strike": draw(between(0.6, 1.5))}
        )
        data["rate"] = draw(between(-0.1, 0.3))
        barrier["knock"], barrier["rebate"] = (
            draw(st.sampled_from(["out", "in"])),
            draw(st.sampled_from([0, 0.5])),
        )
    return bl.Problem.from_dict(data)


@st.composite
def moving_problems(draw, contracts=True):
    """The same, with levels that slide, sway or step, and perhaps a window."""
    case = draw(problems(contracts))
    motion = st.sampled_from(["t/T", "sin(4*t/T)", "(t > 0.4*T)", "(t/T)^2"])
    moved = {
        f"barrier.{side}": f"{level}*(1 + {draw(between(-0.25, 0.25))}*{draw(motion)})"
        for side in ("lower", "upper")
        if (level := getattr(case.barrier, side))
    }
    return case.changed("barrier.watch_from", draw(st.sampled_from([None, None, "T/3"])), moved)


@settings(max_examples=80)
@given(problems(contracts=False), between(0.001, 0.25))
def test_survival_is_a_chance_that_a_wider_corridor_never_lowers(case, extra):
    lower, upper = case.barrier.lower, case.barrier.upper
    wider = case.changed(
        "barrier.lower", lower and lower - extra, {"barrier.upper": upper and upper + extra}
    )
    narrow, wide = bl.reference(case), bl.reference(wider)
    assert 0 <= narrow.value <= wide.value + narrow.error + wide.error
    assert wide.value <= 1
    assert wide.error < 1e-6


@settings(max_examples=20)
@given(moving_problems(contracts=False))
def test_survival_between_moving_levels_is_a_chance_that_a_shorter_watch_never_lowers(case):
    whole, part = bl.reference(case), bl.reference(case.changed("barrier.watch_from", "T/2"))
    assert 0 <= whole.value <= part.value + whole.error + part.error
    assert part.value <= 1
    assert whole.error < 1e-6


@settings(max_examples=40)
@given(problems() | moving_problems())
def test_in_and_out_add_up_to_the_free_value(case):
    sides = [
        case.changed("barrier.knock", knock, {"barrier.rebate_at": "expiry"})
        for knock in ("in", "out")
    ]
    free, rebate = case.without_barrier(), case.barrier.rebate * case.discount
    assert math.isclose(
        sum(bl.reference(side).value for side in sides),
        bl.reference(free).value + rebate,
        abs_tol=1e-7,
    )
    # The reference takes a knock-in by parity, so simulate both sides too: on shared noise it is
    # exact.
    runs = [
        bl.estimate(each, "euler", 500, 1, steps=64, common=True).value for each in (*sides, free)
    ]
    assert (
        case.model.zero == "absorbs"
        or case.hit_at_start
        or math.isclose(runs[0] + runs[1], runs[2] + rebate, abs_tol=1e-12)
    )


def is_promised(case, method):
    """Whether the method must serve the problem: by the limits in the docs, not by its own word."""
    reaches_zero = case.model.zero in ("absorbs", "reflects")
    if case.date_times and method.endswith(CONTINUOUS_ONLY):
        return False
    if method == "exact-mode":
        return case.has_barrier and not reaches_zero
    if method == "survival-qmc":
        return not (case.date_times and case.model.name in ("cir", "cev"))
    return not (reaches_zero and method.startswith(("poisson", "milstein")))


def assert_is_served_and_agrees(case, method):
    assume(is_promised(case, method))
    options = {"steps": 24} if "steps" in METHODS[method].options else {}
    found = bl.estimate(case, method, 8192, 1, **options)
    low, high = found.interval(0.99994)  # 4 standard errors, or more if they rest on few paths
    slack = 1e-6 + slack_of(case, found)
    assert low - slack <= mean_of(case, found) <= high + slack


@settings(max_examples=200)
@given(problems(), st.sampled_from([name for name in METHODS if name != "mlmc-bridge"]))
def test_each_method_serves_what_it_promises_and_agrees_with_its_mean(case, method):
    assert_is_served_and_agrees(case, method)


@settings(max_examples=30)
@given(moving_problems(), st.sampled_from(["exact-rb", "poisson-qmc", "euler-bridge", "poisson"]))
def test_so_it_does_between_moving_levels(case, method):
    assert_is_served_and_agrees(case, method)
