"""The examples in docstrings, in the docs and in examples/ run, and print what they say."""

import doctest
import inspect
import re
import runpy
from importlib.metadata import version

import numpy as np
import pytest

import hatrix as hx
from support import ROOT, dataset

PUBLIC = [name for name in hx.__all__ if callable(getattr(hx, name))]
ITEMS = {name: getattr(hx, name) for name in PUBLIC}
ITEMS |= {f"plot.{name}": getattr(hx.plot, name) for name in hx.plot.__all__}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_doctests(tests):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for test in tests:
        runner.run(test)
    assert runner.failures == 0
    return runner.tries


@pytest.mark.parametrize("name", ITEMS)
def test_docstrings(name):
    item = ITEMS[name]
    names = {"hx": hx, "np": np, "dataset": dataset, "mtcars": dataset("mtcars")}
    examples = run_doctests(doctest.DocTestFinder().find(item, name, False, names))
    assert item.__doc__
    assert examples or isinstance(item, type)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_pages(page):
    blocks = re.findall(r"```pycon\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    text = re.sub(r"\n(?=\n)", "\n<BLANKLINE>", "".join(blocks))
    tried = run_doctests([doctest.DocTestParser().get_doctest(text, {}, page.name, None, 0)])
    assert tried == text.count(">>> ")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\(([\w./-]+\.\w+)[#)]", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", [name for name in PUBLIC if isinstance(ITEMS[name], type)])
def test_public_members_are_documented(name):
    members = {x: inspect.getattr_static(ITEMS[name], x) for x in dir(ITEMS[name]) if x[0] != "_"}
    assert {x for x, member in members.items() if not member.__doc__} <= set(dir(Exception))


def test_quickstart(capsys):
    runpy.run_path(str(ROOT / "examples" / "quickstart.py"))
    output = capsys.readouterr().out
    assert "Observations: 327,346; 9,430 rows dropped" in output
    assert "Standard errors: HC3" in output


def test_only_the_listed_names_are_public():
    assert {name for name in vars(hx) if name[0] != "_"} - {"plot", "sklearn"} == set(PUBLIC)
    assert {name for name in vars(hx.plot) if name[0] != "_"} == set(hx.plot.__all__)
    assert hx.__version__ == version("hatrix")
