"""A refusal carries its need and place, and each method that it advises does the job."""

import dataclasses
import pickle
import re
from functools import partial

import pytest
from scripts import run_page

import barrierlab as bl
from barrierlab.methods import METHODS
from barrierlab.methods.needs import Need
from barrierlab.problem import preset_titles
from barrierlab.reference import SCHEMES, free_law, scheme_exit_law
from barrierlab.studies.common.names import in_words, title_of
from barrierlab.ui.menu import SCRIPTS

OPTION = bl.preset("gbm-up-out-put-sigma0.4")
JOBS = {
    "estimate": (METHODS, lambda case, name: bl.estimate(case, name, 500, 1)),
    "tolerance": (["euler"], lambda case, name: bl.estimate(case, name, seed=1, tolerance=1e6)),
    "derivative": (
        ["auto", "exact", "euler-bridge", "survival"],
        lambda case, name: bl.estimate_derivative(case, case.start_key, name, 200, 1),
    ),
    "exits": (["exact", "exp-step"], lambda case, name: bl.draw_exits(case, 200, name, 1)),
    "mean": (["euler-bridge", "exp-step"], lambda case, name: bl.scheme_mean(case, name, 8)),
}
QUICK = ["queue", "glasserman-staum-1a", "glasserman-staum-2a"]


def refusal_of(call):
    with pytest.raises(bl.NotApplicable) as caught:
        call()
    return caught.value


def quick_or_slow(names):
    slow = partial(pytest.param, marks=pytest.mark.slow)
    return [name if name in QUICK else slow(name) for name in names]


@pytest.mark.parametrize("preset", quick_or_slow(preset_titles()))
def test_each_method_advised_does_the_job(preset):
    case, followed = bl.preset(preset), 0
    for job, (methods, run) in JOBS.items():
        advised = set()
        for method in methods:
            try:
                run(case, method)
            except bl.NotApplicable as refusal:
                assert method not in (refusal.alternatives or ()), (job, method)
                assert refusal.alternatives or job != "estimate", (method, str(refusal))
                advised.update(refusal.alternatives or ())
        for method in advised:
            run(case, method)
        followed += len(advised)
    assert followed or case.hit_at_start  # a start on the barrier is served by every method


@pytest.mark.parametrize(
    ("preset", "method", "need", "place"),
    [
        ("glasserman-staum-1a", "euler-bridge", Need.DATES, "barrier.dates"),
        ("queue", "exp-step", Need.WALL, "barrier.reflect"),
        ("dividend-share", "exp-step", Need.DIVIDENDS, "dividends"),
        ("glasserman-staum-2a", "exact", Need.VARIABLES, "model"),
    ],
)
def test_a_refusal_is_the_same_data_wherever_it_is_met(preset, method, need, place):
    case = bl.preset(preset)
    refusal = pickle.loads(pickle.dumps(refusal_of(lambda: bl.estimate(case, method, 100))))
    assert (refusal.need, refusal.place) == (need, place)
    assert str(refusal) == f"{refusal.reason} Use {' or '.join(refusal.alternatives)}."
    row = bl.compare(case, [method], 100).iloc[0]
    assert row.reason == str(refusal) == bl.applicability(case)[method]
    assert row.alternatives.split() == list(refusal.alternatives)


def test_the_advice_keeps_the_job_and_its_options():
    dates = bl.preset("glasserman-staum-1a")
    strict = refusal_of(lambda: bl.estimate(dates, "euler", tolerance=0.1))
    assert strict.alternatives == ("exact-rb",)
    mean = refusal_of(lambda: bl.scheme_mean(dates, "euler-bridge", 6))
    assert mean.alternatives == ("euler",)
    assert set(mean.alternatives) <= set(SCHEMES)
    assert refusal_of(lambda: bl.strong_error(OPTION, ["exact"])).alternatives == ("euler",)
    touch = dataclasses.replace(OPTION, payoff=bl.Touch())
    control = refusal_of(lambda: bl.estimate(touch, "euler", 100, control=True))
    assert control.alternatives == ()
    assert "No other method" in str(control)


def test_a_page_names_by_title_only_the_methods_that_it_offers():
    refusal = bl.NotApplicable("It needs barrier.dates.", alternatives=("exact-rb", "euler"))
    assert in_words(refusal) == "It needs the watched dates."
    assert in_words(refusal, "This scheme", ["euler"]) == (
        f"This scheme needs the watched dates. Use “{title_of('euler')}”."
    )


def advice_on(page, link):
    """The methods that the page advises."""
    app = run_page(page, link)
    assert not app.exception, app.exception[0].message
    said = " ".join(one.value for one in [*app.info, *app.markdown]).replace("\\", "")
    advice = " ".join(re.findall(r"Use (“.*?”)\.", said))
    return app, [name for name in METHODS if f"“{title_of(name)}”" in advice]


# The control by which a page takes advice, and a choice for it that many problems refuse.
CONTROLS = {
    "Extremes": ("scheme", "exp-step", {"quantity": "exit-time", "paths": 500, "steps": 8}),
    "Exits": ("scheme", "exp-step", {"paths": 500, "steps": 8}),
    "Convergence": ("methods", "exp-step", {"paths": 500, "steps": 8}),
    "Intervals": ("methods", "exp-step", {"paths": 500, "steps": 8, "each": 100}),
    "Methods": ("about", "exp-step", {}),
}
WELL_KNOWN = {("Extremes", "queue"), ("Poisson", "allele-frequency"), ("Exits", QUICK[1])}


@pytest.mark.parametrize(
    ("page", "preset"),
    [
        pytest.param(page, preset, marks=() if (page, preset) in WELL_KNOWN else pytest.mark.slow)
        for preset in preset_titles()
        for page in SCRIPTS
        if page not in ("Lessons", "Papers")  # which do not use the sidebar's problem
    ],
)
def test_a_page_advises_only_what_it_can_take_up(page, preset):
    key, refused, link = CONTROLS.get(page, (None, None, {}))
    link = {"preset": preset, **link}
    _, advised = advice_on(page, link | ({key: refused} if key else {}))
    assert key or not advised
    assert refused not in advised
    assert advised or (page, preset) != ("Exits", QUICK[1])
    for method in advised:
        app, again = advice_on(page, link | {key: method})
        assert not again
        assert app.query_params[key] == method
        assert app.main.get("plotly_chart")


def extended(part):
    """A copy of the part, of a subclass with one more field, `killing`."""
    added = [("killing", float, dataclasses.field(default=5.0, kw_only=True))]
    kind = dataclasses.make_dataclass("Killed", added, bases=(type(part),), frozen=True)
    kept = {item.name: getattr(part, item.name) for item in dataclasses.fields(part)}
    return kind(**kept)


SOLVERS = [
    bl.reference,
    bl.mean_exit_time,
    partial(bl.derivative, field="x0"),
    partial(bl.exit_law, times=0.5),
    partial(bl.scheme_mean, method="euler", steps=4),
    partial(scheme_exit_law, method="euler", steps=4),
    lambda case: free_law(case, "terminal", [100.0]),
    lambda case: bl.estimate_derivative(case, "x0", paths=10),
    lambda case: bl.strong_error(case, paths=10),
    lambda case: case.changed("x0", 90),
]


@pytest.mark.parametrize("x0", [100, 130])  # the second starts on the barrier
@pytest.mark.parametrize("part", ["", "model", "barrier", "payoff", "dividends"])
def test_an_unknown_field_is_refused_by_every_method_and_solver(part, x0):
    case = OPTION.changed("x0", x0)
    if part:
        case = dataclasses.replace(case, **{part: extended(getattr(case, part))})
    else:
        case = extended(case)
    estimates = [partial(bl.estimate, method=name, paths=10) for name in [*METHODS, "auto"]]
    draws = [partial(bl.draw, quantity="maximum", size=10)] * (part != "payoff")  # no payoff in it
    for call in [*estimates, *draws, *SOLVERS]:
        refusal = refusal_of(partial(call, case))
        assert (refusal.need, refusal.place) == (Need.UNKNOWN, f"{part}.killing".lstrip("."))
    assert all(bl.applicability(case).values())
