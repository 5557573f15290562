import doctest
import inspect
import re

import pytest

import jaxarray

FUNCTIONS = [name for name in jaxarray.__all__ if not inspect.isclass(getattr(jaxarray, name))]


@pytest.mark.parametrize("name", [*FUNCTIONS, "Spec"])
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(jaxarray, name)), {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_described(name):
    function = getattr(jaxarray, name)
    text = inspect.getdoc(function)
    assert [key for key in inspect.signature(function).parameters if not re.search(rf"\b{key}: ", text)] == []
    assert "Returns:" in text
