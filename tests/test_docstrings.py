"""`help()` is enough: every public name is explained, with an example that runs."""

import doctest
import inspect

import pytest

import barrierlab as bl


@pytest.mark.parametrize("name", bl.__all__)
def test_a_public_name_has_an_example_that_runs(name):
    example = doctest.DocTestParser().get_doctest(
        inspect.getdoc(getattr(bl, name)), {}, name, "", 0
    )
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted > 1
    assert not outcome.failed


@pytest.mark.parametrize("name", [name for name in bl.__all__ if name.islower()])
def test_a_public_function_documents_each_argument(name):
    function = getattr(bl, name)
    documented = inspect.getdoc(function).partition("Parameters\n")[2].partition("Returns\n")[0]
    assert [key for key in inspect.signature(function).parameters if key not in documented] == []
