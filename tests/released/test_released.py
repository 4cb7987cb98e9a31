"""What release 0.1.0 (commit 5bbfa43) handed out, which every later commit must open and run.

That commit wrote the files in this folder: problems/ by its download, links.txt from its address
bar, and snippets/ from "Show the Python". The JSON files hold what they meant there. Never edit
them to make a test pass.
"""

import inspect
import json
import tomllib
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest
from scripts import run_page

import barrierlab as bl

HERE = Path(__file__).parent


def recorded(name):
    return json.loads((HERE / f"{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize(("name", "truth"), recorded("values").items(), ids=recorded("values"))
def test_a_problem_file_opens_whole_and_has_the_same_value(name, truth):
    path = HERE / "problems" / name
    parse = json.loads if path.suffix == ".json" else tomllib.loads
    problem = bl.load_problem(path)
    assert problem.to_dict() == parse(path.read_text(encoding="utf-8"))
    if truth:
        found = bl.reference(problem)
        slack = 1e-7 * abs(truth["value"]) + truth["error"] + found.error
        assert found.value == pytest.approx(truth["value"], abs=slack)


def test_every_preset_is_the_same_problem():
    presets = recorded("presets")
    assert {name: bl.preset(name).to_dict() for name in presets} == presets


@pytest.mark.parametrize(
    ("name", "had"), recorded("signatures").items(), ids=recorded("signatures")
)
def test_a_public_name_takes_its_arguments_in_the_same_order(name, had):
    assert name in bl.__all__
    if had["positional"] or had["keyword"]:
        now = inspect.signature(getattr(bl, name)).parameters.values()
        positional = [item.name for item in now if item.kind == item.POSITIONAL_OR_KEYWORD]
        assert positional[: len(had["positional"])] == had["positional"]
        assert set(had["keyword"]) <= {item.name for item in now}


@pytest.mark.parametrize(
    "link", (HERE / "links.txt").read_text().split(), ids=lambda link: urlsplit(link).path
)
def test_a_link_opens_whole_on_a_figure(link):
    values = dict(parse_qsl(urlsplit(link).query))
    app = run_page(urlsplit(link).path.strip("/") or "Start", values)
    assert not app.exception, app.exception[0].message
    assert app.main.get("plotly_chart")
    assert not [notice.value for notice in app.warning if "link" in notice.value]
    assert {key: app.query_params.get(key) for key in values} == values


@pytest.mark.parametrize(("name", "parts"), recorded("results").items(), ids=recorded("results"))
def test_a_snippet_runs_and_its_result_has_the_same_parts(name, parts):
    found = {}
    exec((HERE / "snippets" / f"{name}.txt").read_text(encoding="utf-8"), found)
    result = found["result"]
    if isinstance(result, pd.DataFrame):
        assert len(result)
        assert set(parts) <= set(result.columns)
    else:
        assert [part for part in parts if not hasattr(result, part)] == []
