import pytest

import barrierlab as bl
from barrierlab import text
from barrierlab.ui.snippet import call, snippet


@pytest.mark.parametrize(
    ("value", "error", "shown"),
    [
        (1.43507964, 0.0123, "1.435 ± 0.012"),
        (-12345.6, 240, "−12,350 ± 240"),
        (3.0, 0, "3"),
        (-1e-5, 0.2, "0.00 ± 0.20"),
        (1.2345e-14, 2e-16, "1.235e−14 ± 2e−16"),
    ],
)
def test_digits_follow_the_error(value, error, shown):
    assert text.with_error(value, error) == shown


def test_cells_are_not_formulas():
    assert [text.cell(value) for value in ("=1+1", " @x", "-x", "euler", -1.5, "")] == [
        "'=1+1",
        "' @x",
        "'-x",
        "euler",
        -1.5,
        "",
    ]


def test_a_formula_stays_a_string_in_the_snippet():
    case = bl.preset("custom-tanh").changed("model.drift", "−tanh(x)\n+ 0")
    found = {}
    exec(snippet(call(bl.reference, case)), found)
    assert found["problem"] == case
