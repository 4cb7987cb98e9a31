"""The sidebar and the link, without a browser. Most tests use the lightest page."""

import numpy as np
import pytest
from scripts import run_page

import barrierlab as bl
from barrierlab.cli import main
from barrierlab.figures.common.corridor import corridor
from barrierlab.problem import MODELS, PAYOFFS, preset_titles
from barrierlab.problem.formats.links import from_flat, is_problem_key
from barrierlab.ui.sidebar import option
from barrierlab.ui.sidebar.draft import Draft


def opened(page="Lessons", **link):
    return run_page(page, link)


def typed(app, key, text):
    app.text_input(key=key).set_value(text).run()
    assert not app.exception
    return app


def chosen(app, key, name):
    app.selectbox(key=key).set_value(name).run()
    assert not app.exception
    return app


def linked(app):
    return from_flat({key: text for key, text in app.query_params.items() if is_problem_key(key)})


def fields(app):
    return {field.key: field.value for field in app.sidebar.text_input}


def words(elements):
    return " ".join(item.value for item in elements).replace("\\", "")


@pytest.mark.parametrize(
    ("text", "value"), [("5%", 0.05), ("1/12", 1 / 12), (" 2.5e-2 ", 0.025), ("−0.5%", -0.005)]
)
def test_a_number_is_read_as_it_was_typed(text, value):
    assert linked(typed(opened(), "rate", text)).rate == value


@pytest.mark.parametrize(
    ("key", "text", "said", "label"),
    [
        ("rate", "0,05", "a comma is ambiguous", "Discount rate r"),
        ("barrier.lower", "9", "must be below", "Lower barrier"),
        ("barrier.upper", "-9", "must be below", "Upper barrier"),
        ("horizon", "-1", "must be positive", "Horizon T"),
        ("x0", "", "x0", "Start x₀"),
        ("model.drift", "-x*(1 -", "model.drift", "Drift"),
        ("barrier.dates", "[0.5, 0.2]", "in order", "Watched dates"),
    ],
)
def test_a_fault_shows_beside_its_field_and_the_last_problem_stays(key, text, said, label):
    app = typed(opened(preset="custom-tanh"), key, text)
    assert said in words(app.sidebar.error)
    assert f"**{label}**" in words(app.main.warning)
    assert fields(app)[key] == text
    assert linked(app) == bl.preset("custom-tanh")


@pytest.mark.parametrize("text", ["6 months", "30 days", "2yr"])
def test_a_unit_is_refused_and_not_taken_for_a_new_parameter(text):
    app = typed(opened(), "horizon", text)
    assert "no units" in app.sidebar.error[0].value
    assert linked(app).horizon == 5


@pytest.mark.parametrize("text", ["2(3-X)", "2*(3 - x)", "0.1*S"])
def test_the_state_in_a_built_in_models_number_is_refused_with_the_way_to_type_it(text):
    app = typed(opened(preset="decision"), "model.mu", text)
    assert "Your own formulas" in app.sidebar.error[0].value
    assert linked(app) == bl.preset("decision")
    declared = bl.preset("decision").changed("parameters.X", 2, {"model.mu": "2(3-X)"})
    assert declared.model.mu == 2


def test_the_last_good_figure_stays():
    app = opened("Start", preset="custom-tanh", paths=500, steps=4)
    before = [chart.proto.spec for chart in app.main.get("plotly_chart")]
    typed(app, "model.drift", "sin(")
    assert before and [chart.proto.spec for chart in app.main.get("plotly_chart")] == before


def test_the_seed_and_a_pages_number_read_what_was_typed_or_keep_their_value():
    app = opened("Sensitivity", view="sweep", field="rate", paths=500, points=5, methods="euler")
    assert typed(app, "Sensitivity:to", "5%").query_params["to"] == "0.05"
    assert typed(app, "Sensitivity:to", "0,07").query_params["to"] == "0.05"
    assert "comma is ambiguous" in words(app.main.error)
    app = opened()
    assert typed(app, "seed", "1e3").query_params["seed"] == "1000"
    assert typed(app, "seed", "5%").query_params["seed"] == "1000"
    assert "whole number" in words(app.sidebar.error)


def test_a_new_letter_gets_a_field_at_once_which_goes_and_returns_with_it():
    app = typed(opened(preset="custom-tanh"), "model.drift", "-k*x + θ")
    assert linked(app).parameters == {"k": 1, "θ": 1}
    typed(app, "parameters.k", "2*tau")
    assert linked(typed(app, "parameters.tau", "0")).parameters == {"k": 0, "θ": 1, "tau": 0}
    assert "is empty" in words(typed(app, "parameters.θ", "").sidebar.error)
    assert linked(typed(app, "model.drift", "-x")).parameters == {}
    assert not [key for key in fields(app) if key.startswith("parameters")]
    assert linked(typed(app, "model.drift", "-k*x")).parameters == {"k": 0, "tau": 0}


@pytest.mark.parametrize(
    ("key", "text"),
    [
        *(("barrier.dates", text) for text in ("weekly", " Daily", "semi-annual", "52 weekly")),
        *(("barrier.dates", text) for text in ("[weekly]", "[Mon, Fri]")),
        *(("barrier.lower", text) for text in ("off", "N/A", "no barrier", "B")),
        *(("payoff.strike", text) for text in ("ATM", "at the money", "10k", "K")),
        ("horizon", "3M"),
        ("rate", "-zero"),
        ("model.sigma", "high"),
        ("parameters.q", "nil"),
    ],
)
def test_words_alone_in_a_numbers_field_are_no_new_parameters(key, text):
    draft = Draft(option.first_option())
    draft.change({key: text})
    assert f"{key} must be a number" in str(draft.fault)
    assert (draft.faulty_key, draft.problem) == (key, option.first_option())
    draft.change({"x0": "101"})  # nor do they slip in with the next change
    assert draft.faulty_key == key


def test_weekly_dates_are_refused_with_the_count_that_was_meant():
    app = typed(opened(preset="gbm-up-out-put-sigma0.4"), "barrier.dates", "weekly")
    assert "52 is weekly if the horizon is one year" in words(app.sidebar.error)
    assert linked(app) == bl.preset("gbm-up-out-put-sigma0.4")
    assert np.diff(linked(typed(app, "barrier.dates", "52")).date_times) == pytest.approx(1 / 52)


def test_a_name_alone_becomes_a_parameter_at_the_users_say_with_its_fields_number():
    app = typed(opened(preset="gbm-up-out-put-sigma0.4"), "payoff.strike", "K")
    case = linked(app.button(key="declare").click().run())
    assert (case.parameters, case.payoff.given("strike")) == ({"K": 100}, "K")
    assert not app.warning and not app.error
    typed(app, "barrier.rebate", "K")
    assert linked(app).barrier.rebate == 100
    typed(app, "barrier.dates", "n").button(key="declare").click().run()
    assert "n is a new parameter, and is 1" in words(app.main.warning)


def test_a_new_parameters_value_is_pointed_out_until_it_is_set():
    app = typed(opened(preset="custom-tanh"), "model.drift", "a - k*x + θ")
    assert "a, k and θ are new parameters, and are 1" in words(app.main.warning)
    assert "k is not set yet" in words(app.sidebar.caption)
    typed(typed(app, "parameters.k", "2"), "x0", "0.1")
    for form in ("An option", "Any diffusion"):
        app.segmented_control(key="form").set_value(form).run()
    for same in (app, opened(**app.query_params)):
        assert "a and θ are new parameters" in words(same.main.warning)
    typed(typed(app, "model.drift", "-x"), "model.drift", "a - k*x")
    assert "a is a new parameter" in words(app.main.warning)
    app.button(key="keep-unset").click().run()
    assert not app.warning and "unset" not in app.query_params
    assert linked(app).parameters == {"a": 1, "k": 2}
    assert not opened(**app.query_params).warning


def test_a_state_under_another_name_is_pointed_out():
    app = typed(opened(preset="custom-tanh"), "model.drift", "-v/tau")
    assert "If v is the state, write x" in words(app.main.warning)
    assert linked(typed(app, "model.drift", "-x/tau")).parameters == {"tau": 1}
    assert "the state" not in words(app.main.warning)


def test_a_key_with_no_effect_is_noted_on_the_page_and_kept():
    app = opened(preset="gbm-lookback-put", **{"barrier.dates": 12, "parameters.spare": 3})
    assert "barrier.dates has no effect" in words(app.main.info)
    assert linked(typed(app, "x0", "90")).parameters == {"spare": 3}


def test_changing_the_diffusion_keeps_what_is_sound_and_changing_back_restores_the_rest():
    app = typed(opened(preset="custom-tanh"), "model.drift", "-k*x^3")
    typed(typed(app, "parameters.k", "1/3"), "x0", "-0.5")
    before, own = fields(app), linked(app)
    kept = linked(chosen(app, "model.name", "ou"))
    assert (kept.x0, kept.horizon, kept.barrier, kept.payoff) == (
        -0.5,
        1.5,
        own.barrier,
        own.payoff,
    )
    moved = linked(chosen(app, "model.name", "gbm"))  # which cannot start below zero
    assert (moved.horizon, moved.payoff) == (own.horizon, own.payoff) and not moved.hit_at_start
    typed(app, "horizon", "2")
    assert fields(chosen(app, "model.name", "custom")) == before | {"horizon": "2"}


@pytest.mark.parametrize("name", [*list(preset_titles())[::6], "collapsing-bounds", "black-cox"])
def test_every_diffusion_can_follow_any_problem_and_give_it_back(name):
    problem = bl.preset(name)
    draft = Draft(problem)
    for model in MODELS:
        draft.choose_model(model)
        assert (draft.fault, draft.problem.model.name) == (None, model)
    draft.choose_model(problem.model.name)
    assert draft.problem == problem


def test_every_model_and_payoff_can_be_chosen():
    app = opened()
    for name in MODELS:
        assert linked(chosen(app, "model.name", name)).model.name == name
    chosen(app, "preset", "gbm-up-out-put-sigma0.4")
    for name in PAYOFFS:
        assert linked(chosen(app, "payoff.name", name)).payoff.name == name
    assert linked(chosen(app, "payoff.name", "lookback-call")).payoff.strike is None
    assert linked(chosen(app, "payoff.name", "call")).payoff.strike == 100


def test_alpha_and_phi_are_drawn_when_asked_for():
    app = opened(preset="custom-tanh")
    assert not app.sidebar.get("plotly_chart")
    app.session_state["unit-form"] = True
    assert app.run().sidebar.get("plotly_chart")


def test_a_dozen_presets_come_first_and_the_rest_in_their_groups(capsys):
    titles, app = preset_titles(), opened()
    first = app.selectbox(key="preset").options
    assert 10 <= len(first) <= 14 and max(map(len, first)) <= 29  # letters that the box holds
    every = app.checkbox(key="all-presets").check().run().selectbox(key="preset").options
    assert len(every) == len(titles) and set(every[: len(first)]) == set(first)
    assert f"From the papers · {titles['chen-huang-1']}" in every
    assert main(["list"]) == 0
    groups = {part.split("\n")[0]: part.split() for part in capsys.readouterr().out.split("\n\n")}
    assert "neuron" in groups["Presets: first choices"]
    assert "edge-starts-knocked-out" in groups["Presets: edge cases"]


def test_each_kind_of_option_has_its_levels_and_in_and_out_add_up():
    app, values = opened(), {}
    app.segmented_control(key="form").set_value("An option").run()
    typed(app, "parameters.q", "2%")
    for kind in option.KINDS:
        problem = linked(chosen(app, "option.kind", kind))
        assert (problem.barrier.lower is not None) == kind.startswith(("down", "double"))
        assert (problem.barrier.upper is not None) == kind.startswith(("up", "double"))
        values[kind] = bl.reference(problem).value
    assert values["down-and-out"] == pytest.approx(7.586954, abs=5e-7)
    for kind in ("down-and-", "up-and-", "double knock-"):
        assert values[f"{kind}in"] + values[f"{kind}out"] == pytest.approx(values["no barrier"])
    assert "For 5%, type the sign" in words(typed(app, "parameters.r", "5").sidebar.warning)


def test_the_two_forms_keep_a_problem_or_give_it_back():
    app = opened(preset="gbm-up-out-put-sigma0.4")
    value = bl.reference(linked(app)).value
    app.segmented_control(key="form").set_value("An option").run()
    assert app.selectbox(key="option.kind").value == "up-and-out"
    assert bl.reference(linked(app)).value == pytest.approx(value, rel=1e-12)
    chosen(app, "preset", "neuron")
    for form in ("An option", "Any diffusion"):
        app.segmented_control(key="form").set_value(form).run()
    assert linked(app) == bl.preset("neuron")


def test_time_goes_in_and_the_corridor_is_previewed():
    app = opened(preset="gbm-up-out-put-sigma0.4")
    assert not app.sidebar.get("plotly_chart")
    for key, text in (("upper", "130 + 10*t"), ("watch_from", "1/4"), ("dates", "0.5, 0.75, T")):
        assert typed(app, f"barrier.{key}", text).sidebar.get("plotly_chart")
    assert linked(app).date_times == (0.5, 0.75, 1)
    preview = corridor(linked(app))
    assert preview.data[0].y[::3].tolist() == [135, 137.5, 140]  # a bar from each level
    assert [(shape.x0, shape.x1) for shape in preview.layout.shapes] == [(0, 0.25)]


@pytest.mark.parametrize(
    ("name", "paid"),
    [
        ("gbm-up-out-put-sigma0.4", "(100 - X_T)^+"),
        ("glasserman-staum-2a-binary", r"\mathbf{1}\{S_T > 100\}"),
        ("glasserman-staum-3a", r"[(\text{swap rate} - 0.05)^+] \cdot \text{annuity}"),
        ("glasserman-staum-3a-binary", r"\mathbf{1}\{\text{swap rate} > 0.05\}"),
    ],
)
def test_the_sidebar_names_what_the_payoff_reads(name, paid):
    shown = [item.value for item in opened(preset=name).sidebar.markdown]
    assert f"Pays ${paid}$" in shown


@pytest.mark.parametrize(
    ("link", "said"),
    [
        ({"model.name": "gmb", "x0": 1}, "did you mean 'gbm'"),
        ({"preset": "chen-huang-1", "x0": "nan"}, "x0"),
        ({"preset": "chen-huang-1", "barrier.dates": 10**6}, "at most 10,000"),
        ({"preset": "custom-tanh", "model.drift": "-k*x"}, "uses k, with no value"),
        ({"format": 99}, "newer"),
        ({"steps": 10**9}, "at most 100,000"),
        ({"seed": -1}, "seed was not used"),
        ({"lesson": "bias-99"}, "lesson was not opened"),
        ({"present": "maybe"}, "present was not used"),
        ({"colour": "red"}, "no control here"),
        ({"x0": "1" * 5000}, "over 4000 characters"),
    ],
)
def test_a_link_that_cannot_be_followed_says_so(link, said):
    assert said in words(opened("Start", **link, paths=500).warning)


def test_equations_are_typed_one_at_a_time():
    draft = Draft(bl.preset("underdamped"))
    draft.change({"model.equations": "dx = sqrt(y)*dW1"})
    assert draft.unset == ["y"] and "x0.v" not in draft.values
    draft.change({"parameters.y": "0.04"})
    draft.change({"model.equations": "dx = sqrt(y)*dW1\ndy = -y*dt\ndz = x*dt"})
    assert draft.faulty_key == "x0.z"
    draft.change({"x0.z": "uniform(0, 1)"})
    assert not draft.fault and not draft.problem.parameters
    assert draft.problem.to_dict()["x0"] == {"x": 0, "y": 0.04, "z": "uniform(0, 1)"}
