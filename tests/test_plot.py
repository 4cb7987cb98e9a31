"""The public names for a notebook. The pages' tests run each figure through "Show the Python"."""

import inspect
from importlib.resources import files

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from scripts import ROOT

import barrierlab as bl
from barrierlab import plot

FIGURES = {
    name: function
    for name, function in inspect.getmembers(plot, inspect.isfunction)
    if function.__module__ == plot.__name__ and not name.startswith("_")
}
OPTION = bl.preset("gbm-up-out-put-sigma0.4")


@pytest.mark.parametrize("name", ["compare", "convergence", "sweep", "coverage"])
def test_a_study_needs_only_its_problem_and_its_figure_only_its_table(name):
    more = {"sweep": ["x0"]}.get(name, [])
    methods = {"methods": ["euler", "exact-rb"]} if name == "compare" else {}
    table = getattr(bl, name)(OPTION, *more, paths=200, **methods)
    figure = go.Figure(FIGURES[name](table).to_dict())  # built afresh, so that Plotly checks it
    axis = "x" if name == "compare" else "y"
    drawn = np.concatenate([np.array(line[axis], float) for line in FIGURES[name](table).data])
    assert np.isin(table.value[table.method == "euler"].dropna(), drawn).all()
    assert figure.layout.xaxis.title.text and figure.layout.yaxis.title.text


@pytest.mark.parametrize("name", FIGURES)
@pytest.mark.parametrize(
    "wrong", [None, "neuron", pd.DataFrame({"a": [1]})], ids=lambda value: type(value).__name__
)
def test_a_wrong_first_argument_is_refused_with_its_remedy(name, wrong):
    parameters = inspect.signature(FIGURES[name]).parameters.values()
    needed = sum(item.default is item.empty for item in parameters)
    with pytest.raises(bl.ProblemError, match=r"must be|Unknown"):
        FIGURES[name](*[wrong] * needed)


def test_a_table_with_no_numbers_is_refused():
    with pytest.raises(bl.ProblemError, match="no numbers"):
        plot.compare(bl.compare(bl.preset("glasserman-staum-3a"), ["exact"], 100))


def test_the_manual_names_every_public_function():
    manual = (ROOT / "docs" / "library.md").read_text(encoding="utf-8")
    functions = [name for name in bl.__all__ if inspect.isfunction(getattr(bl, name))]
    names = [*functions, *FIGURES]
    assert [name for name in names if f"`{name}" not in manual and f".{name}(" not in manual] == []


def test_the_package_says_that_it_is_typed():
    assert files("barrierlab").joinpath("py.typed").is_file()
