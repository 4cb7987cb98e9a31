import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import barrierlab as bl
from barrierlab.problem import read_problem, to_toml

PROBLEM = bl.preset("gbm-up-out-put-sigma0.4")
# As the first release writes it. Every later one must read this file unchanged.
FORMAT_1 = """format = 1  # café
x0 = 100
horizon = 1
rate = 0.08

[model]
name = "gbm"
mu = 0.05
sigma = 0.4

[barrier]
upper = 130

[payoff]
name = "put"
strike = 100
"""
JSON = json.dumps(PROBLEM.to_dict(), indent=1)


@pytest.mark.parametrize("text", [FORMAT_1, JSON, to_toml(PROBLEM)])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
def test_encodings_and_line_endings_do_not_matter(text, encoding, ending, tmp_path):
    (path := tmp_path / "case.txt").write_bytes(text.replace("\n", ending).encode(encoding))
    assert bl.load_problem(path) == PROBLEM


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"gbm"', '" GBM "'),
        ("[model]", "[ Model ]"),
        ("sigma = 0.4", 'SIGMA = " 0.4"'),
        ("x0 =", '" X0 " ='),
        ('"put"', "“put”"),
        ("mu = ", "mu\xa0=\xa0"),
        ("130", "1.3e2"),
    ],
)
def test_untidy_files_read_the_same(old, new):
    assert read_problem(FORMAT_1.replace(old, new).encode()) == PROBLEM


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FORMAT_1.replace("0.4", "0,4"), "Line 9, 'sigma = 0,4'.*decimal point"),
        (FORMAT_1.replace("0.4", '"0,4"'), "model.sigma .* comma is ambiguous"),
        (JSON.replace("0.4", "0,4"), "Line 9.*decimal point"),
        (FORMAT_1.replace("upper", "uper"), "did you mean 'upper'"),
        (FORMAT_1.replace('"gbm"', "gbm"), "Line 7.*in quotes"),
        (FORMAT_1 + "Strike = 90", "'strike' twice"),
        (FORMAT_1 + "rate = 0", "Unknown payoff key 'rate'"),
        ('{"x0": 1, "x0": 2}', "'x0' twice"),
        ("// mine\n" + JSON, "Line 1.*JSON: remove the comment"),
        ("# mine\n" + JSON, "Line 1.*JSON: remove the comment"),
        ("/* my\nown */" + JSON, "Line 1.*JSON: remove the comment"),
        (FORMAT_1.replace("0.08", "8%"), "Line 4.*percentages in quotes"),
        (FORMAT_1 + "[parameters]\nσ = 1", "not plain ASCII in quotes"),
        (f"```toml\n{FORMAT_1}```", "backticks"),
        ('{"x0": 1,}', "remove the comma"),
        ("[1, 2]", "must be a table"),
        ("[" * 50_000, "nests too deeply"),
        ("x0 = " + "9" * 5000, "Line 1"),
        (" \n", "empty"),
        (FORMAT_1 + "#" * 70_000, "size limit"),
    ],
    ids=range(20),
)
def test_what_is_ambiguous_names_its_line_or_key(text, words):
    with pytest.raises(bl.ProblemError, match=words):
        read_problem(text.encode())


def test_a_code_page_outside_a_comment_is_not_guessed():
    with pytest.raises(bl.ProblemError, match="UTF-8"):
        read_problem(FORMAT_1.replace("0.05", '"–0.05"').encode("cp1252"))


@pytest.mark.parametrize(
    "read", [bl.load_problem, read_problem, to_toml, bl.preset, bl.Problem.from_dict]
)
@pytest.mark.parametrize("value", [None, 3, {}, ["a"]])
def test_an_argument_of_the_wrong_kind_is_a_problem_error(read, value):
    with pytest.raises(bl.ProblemError):
        read(value)


def test_a_missing_file_is_a_problem_error(tmp_path):
    with pytest.raises(bl.ProblemError, match="Cannot read"):
        bl.load_problem(tmp_path / "absent.toml")


@settings(max_examples=400)
@given(
    st.sampled_from([FORMAT_1, JSON]), st.integers(0, 200), st.integers(0, 6), st.binary(max_size=4)
)
def test_a_damaged_file_is_a_problem_or_a_problem_error(text, place, cut, junk):
    data = text.encode()
    with contextlib.suppress(bl.ProblemError):
        found = read_problem(data[:place] + junk + data[place + cut :])
        assert read_problem(to_toml(found).encode()) == found


VALUES = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["name", "mu", "upper", 1]), inner, max_size=2)
    ),
    max_leaves=3,
)


@settings(max_examples=400)
@given(
    st.sampled_from(
        [
            "format",
            "x0",
            "model",
            "model.name",
            "model.mu",
            "barrier",
            "barrier.dates",
            "barrier.knock",
            "barrier.lower",
            "barrier.watch_to",
            "parameters",
            "parameters.r",
            "payoff",
        ]
    ),
    VALUES,
)
def test_any_value_for_any_key_is_read_or_refused(key, value):
    with contextlib.suppress(bl.ProblemError):
        found = PROBLEM.changed(key, value)
        assert bl.Problem.from_dict(found.to_dict()) == found
