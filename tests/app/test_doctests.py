"""Every example in a docstring of the source runs, and prints what it shows."""

import doctest
from importlib import import_module
from pathlib import Path

import pytest
from processes import ROOT

MODULES = [
    ".".join(["sparsecmd", *path.relative_to(ROOT).with_suffix("").parts])
    .replace("sparsecmd.app.", "sparsecmd.")
    .removesuffix(".__init__")
    for folder in ("app", "common", "link", "receiver", "transmitter")
    for path in sorted((ROOT / folder).rglob("*.py"))
    if ">>> " in path.read_text()
]


def test_the_examples_are_found():
    assert {"sparsecmd.api", "sparsecmd.common.dynamics.plant"} <= set(MODULES)


@pytest.mark.parametrize("name", MODULES)
def test_the_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = import_module(name)
    source = Path(module.__file__).read_text()
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(module):
        if test.examples and test.examples[0].source in source:  # a borrowed docstring runs at its home
            runner.run(test)
    assert not runner.failures
    assert runner.tries == source.count(">>> ")
