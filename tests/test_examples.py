"""Run the example in the docstring of every public function and class."""

import doctest
import inspect
from operator import attrgetter

import pytest

import spconfound_lit as sc

DATASETS = [*sc.datasets.__all__, "supermarkets", "vulnerability"]
NAMES = [name for name in sc.__all__ if name != "datasets"]
NAMES += [f"datasets.{name}" for name in DATASETS]
NAMES += [
    f"Fit.{name}" for name, method in vars(sc.Fit).items() if ">>>" in (method.__doc__ or "")
]
NEEDS_NETWORK = {"datasets.supermarkets", "datasets.vulnerability"}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_example_runs(name, tmp_path, monkeypatch):
    # Not inspect.getdoc, which would let a class inherit its parent's example.
    docstring = inspect.cleandoc(attrgetter(name)(sc).__doc__ or "")
    section = docstring.partition("\nExamples\n--------\n")[2]
    test = doctest.DocTestParser().get_doctest(section, {"sc": sc}, name, None, None)
    assert test.examples, f"{name} has no Examples section with code in it"
    skipped = any(example.options.get(doctest.SKIP) for example in test.examples)
    assert skipped == (name in NEEDS_NETWORK), "only an example that downloads is skipped"

    monkeypatch.chdir(tmp_path)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert not result.failed, "".join(report)
