"""Every public function explains each of its parameters, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import srbmodel

PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (srbmodel, srbmodel.classical, srbmodel.figures)
    for name in module.__all__
    if inspect.isfunction(getattr(module, name))
} | {f"Run.{name}": getattr(srbmodel.Run, name) for name in ("save", "to_arviz")}


def test_each_docstring_has_the_parameters_and_an_example():
    for name, function in PUBLIC.items():
        text = inspect.getdoc(function)
        section = text.partition("Parameters\n----------\n")[2].partition("Examples\n")[0]
        listed = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S.*", section)))
        assert set(listed) == set(inspect.signature(function).parameters) - {"self"}, name
        assert "Examples\n--------\n>>> " in text, name


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_runs(name, tmp_path, monkeypatch):
    (tmp_path / "docs").symlink_to(Path(__file__).parents[2] / "docs")
    monkeypatch.chdir(tmp_path)

    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, 0)
    assert not doctest.DocTestRunner().run(example).failed
