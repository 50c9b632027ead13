"""The examples of the README, the docs and the docstrings.

A page's blocks run in order in one folder: `sh` is run, `pycon` is a doctest, and a block whose first line
names a file is saved under that name. `bash` marks what needs a cluster or an installation, or is slow.
"""

import doctest
import re
import shlex
from pathlib import Path

import pytest
from harness import ROOT

import pipeline
import sormcore as sc
from pipeline import analysis

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def assert_doctest(text, names):
    test = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    result = doctest.DocTestRunner().run(test, clear_globs=False)
    assert result.attempted > 0 == result.failed
    return test.globs


@pytest.mark.parametrize(
    "page", [p for p in PAGES if {"sh", "pycon"} & dict(blocks(p)).keys()], ids=lambda page: page.name
)
def test_examples(page, sorm, cli):
    names = {}
    for language, text in blocks(page):
        if file := re.match(r"# (\S+\.(?:yaml|py|csv))\n", text):
            Path(file[1]).write_text(text, encoding="utf-8")
        elif language == "pycon":
            names = assert_doctest(text, names)
        elif language == "sh":
            for line in text.replace("\\\n", "").splitlines():
                _, *arguments = shlex.split(line, comments=True)
                assert (sorm if arguments[0] in ("run", "rerun", "calibrate") else cli)(
                    *arguments
                ).code == 0, line


@pytest.mark.parametrize("function", [sc.failure_probability, sc.solve, sc.design])
def test_docstring_examples(function):
    assert_doctest(function.__doc__, {})


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_every_method_is_documented():
    text = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    assert [name for name in sc.METHODS if f"`{name}`" not in text] == []


def test_public_names_stay():
    core = """METHODS DesignPoint Estimate Paraboloid Problem Quadric Sensitivity Solution Status density
    failure_probability laplace_transform large_n_by_beta large_n_by_spectrum log_pf_gradient solve
    spectrum"""
    assert set(core.split()) <= set(sc.__all__) <= set(vars(sc))
    assert {"design", "Design", "FailureMode"} <= set(sc.__all__)
    assert all(
        callable(getattr(pipeline, name)) for name in ("run", "rerun", "merge", "load_problem", "calibrate")
    )
    lazy = "best_approximation normalised_pf ranking relative_error smallest_n z_scores"
    assert set(lazy.split()) <= set(analysis.__all__) <= set(vars(analysis))
