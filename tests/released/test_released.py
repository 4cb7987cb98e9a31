"""What each release handed out, which every later commit must open and run.

Release 0.1.0 is commit 5bbfa43, 0.2.0 is 9219ad0, and 0.3.0 is b80e43d. Each wrote the files in its
own folder: problems/ by its download, links.txt from its address bar, and snippets/ from "Show the
Python" (but for library-*, which call what no page does). The JSON files hold what they meant
there. Never edit them to make a test pass.
"""

import inspect
import json
import re
import tomllib
from operator import attrgetter
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import plotly.graph_objects as go
import pytest
from scripts import run_page

import barrierlab as bl
import barrierlab.plot
from barrierlab.cli import main
from barrierlab.methods import METHODS
from barrierlab.problem import MODELS, PAYOFFS
from barrierlab.studies.papers import EXPERIMENTS
from barrierlab.ui.lessons.catalogue import find_step

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/links.txt"))


def recorded(record):
    """One case for each entry of each release's record: its folder, its name and its content."""
    return [
        pytest.param(path.parent, name, entry, id=f"{path.parent.name}-{name}")
        for path in sorted(HERE.glob(f"*/{record}.json"))
        for name, entry in json.loads(path.read_text(encoding="utf-8")).items()
    ]


def links_of(release):
    return (release / "links.txt").read_text().split()


def follow(link, **changes):
    values = dict(parse_qsl(urlsplit(link).query)) | changes
    app = run_page(urlsplit(link).path.strip("/") or "Start", values)
    assert not app.exception, app.exception[0].message
    return app, values


@pytest.mark.parametrize(("release", "name", "truth"), recorded("values"))
def test_a_problem_file_opens_whole_and_has_the_same_value(release, name, truth):
    path = release / "problems" / name
    parse = json.loads if path.suffix == ".json" else tomllib.loads
    problem = bl.load_problem(path)
    assert problem.to_dict() == parse(path.read_text(encoding="utf-8"))
    if truth:
        found = bl.reference(problem)
        slack = 1e-7 * abs(truth["value"]) + truth["error"] + found.error
        assert found.value == pytest.approx(truth["value"], abs=slack)


@pytest.mark.parametrize("release", RELEASES, ids=attrgetter("name"))
def test_every_preset_is_the_same_problem(release):
    presets = json.loads((release / "presets.json").read_text(encoding="utf-8"))
    assert {name: bl.preset(name).to_dict() for name in presets} == presets


@pytest.mark.parametrize(("release", "name", "had"), recorded("signatures"))
def test_a_public_name_takes_the_same_arguments(release, name, had):
    assert name.partition(".")[0] in [*bl.__all__, "plot"]
    public = attrgetter(name)(bl)
    if had["positional"] or had["keyword"]:
        now = inspect.signature(public).parameters
        positional = [key for key, item in now.items() if item.kind == item.POSITIONAL_OR_KEYWORD]
        assert positional[: len(had["positional"])] == had["positional"]
        assert set(had["keyword"]) <= set(now)
        defaults = had.get("defaults", {})
        assert {key: now[key].default for key in defaults} == defaults


@pytest.mark.parametrize(("release", "kind", "had"), recorded("names"))
def test_every_name_is_still_known_with_its_keys(release, kind, had):
    if kind == "lesson steps":
        assert [find_step(name).name for name in had] == had
    elif kind == "experiments":
        assert set(had) <= set(EXPERIMENTS)
    else:
        now = {"models": MODELS, "payoffs": PAYOFFS, "methods": METHODS}[kind]
        for name, keys in had.items():
            assert set(keys) <= set(now[name].options if kind == "methods" else now[name].rules())


@pytest.mark.parametrize(
    "link",
    [
        pytest.param(link, id=f"{release.name}-{urlsplit(link).path}")
        for release in RELEASES
        for link in links_of(release)
    ],
)
def test_a_link_opens_whole_on_a_figure(link):
    app, values = follow(link)
    assert app.main.get("plotly_chart")
    assert not [notice.value for notice in app.warning if "link" in notice.value]
    assert {key: app.query_params.get(key) for key in values} == values


@pytest.mark.slow
@pytest.mark.parametrize(("release", "line", "controls"), recorded("choices"))
def test_a_link_may_hold_any_choice_that_its_page_offered(release, line, controls):
    for key, choices in controls.items():
        for choice in choices:
            app, _ = follow(links_of(release)[int(line) - 1], **{key: choice})
            assert app.query_params[key] == choice


@pytest.mark.parametrize(("release", "name", "parts"), recorded("results"))
def test_a_snippet_runs_and_its_result_has_the_same_parts(release, name, parts, monkeypatch):
    shown, found = [], {}
    monkeypatch.setattr(go.Figure, "show", lambda figure: shown.append(figure))
    source = (release / "snippets" / f"{name}.txt").read_text(encoding="utf-8")
    exec(source, found)
    assert len([figure for figure in shown if figure.data]) == source.count(".show()")
    result = found.get("result")
    if isinstance(result, pd.DataFrame):
        assert len(result)
        assert set(parts) <= set(result.columns)
    else:
        assert [part for part in parts if not hasattr(result, part)] == []


@pytest.mark.parametrize(("release", "command", "flags"), recorded("flags"))
def test_a_command_has_the_same_flags(release, command, flags, capsys):
    with pytest.raises(SystemExit):
        main([*command.split(), "--help"])
    assert set(flags) <= set(re.findall(r"-[-\w]+", capsys.readouterr().out))


def keys_of(printed, prefix=""):
    """Of JSON, where a list of records stands for its first."""
    if isinstance(printed, list) and printed:
        yield from keys_of(printed[0], prefix)
    elif isinstance(printed, dict):
        for key, value in printed.items():
            yield prefix + key
            yield from keys_of(value, f"{prefix}{key}.")


@pytest.mark.parametrize(("release", "command", "keys"), recorded("commands"))
def test_a_command_runs_and_prints_the_same_keys(release, command, keys, capsys):
    assert main(command.split()) == 0
    assert set(keys) <= set(keys_of(json.loads(capsys.readouterr().out)))
