"""`sorm design` with several sizes, on one screen, and with a page."""

import html
import json
import math
from pathlib import Path

import pytest
from harness import opened_in_a_browser

COLUMN = """
parameters: {b: 300, h: 300, F: 1.4622e6, L: 3000}
variables:
  k: {distribution: lognormal, mean: 0.6, cov: 10%}
  E: {distribution: lognormal, mean: 10000, cov: 5%}
define: {area: b * h, stiffness: E * b * h^3 / 12}
limit_state: k * pi^2 * stiffness / L^2 - F
"""
# k·E is lognormal, so the index is 3 where b·h³ has this value. For a square, b = h = 247.46.
VARIANCE = math.log(1.01 * 1.0025)
NEEDED = 12 * 3000**2 * 1.4622e6 / (math.pi**2 * 6000) * math.exp(VARIANCE / 2 + 3 * math.sqrt(VARIANCE))
BOTH = "--vary", "b", "--vary", "h"
HOSTILE = "</title><script>alert(1)</script>"


@pytest.fixture
def design(cli):
    Path("p.yaml").write_text(COLUMN)
    return lambda *flags: cli("design", "p.yaml", "--index", "3", "--target-error", "0.03", *flags)


@pytest.mark.parametrize(
    ("flags", "ratio"),
    [
        (["--minimise", "b*h", "--subject-to", "h <= b"], 1),
        pytest.param(
            ["--minimize", "area * L", "--subject-to", "b < 999", "--subject-to", "2 ≥ h/b > 1"],
            2,
            marks=pytest.mark.slow,
        ),
        pytest.param(["--minimise", "b*h", "--subject-to", "max(h, 9) == b/2"], 0.5, marks=pytest.mark.slow),
    ],
)
def test_the_column_with_the_least_area(design, flags, ratio):
    found = json.loads(design(*BOTH, *flags, "--json").out)
    (b, h), error = found["values"].values(), found["standard_errors"]["b"]
    assert abs(b - (NEEDED / ratio**3) ** 0.25) < 4 * error < 2
    assert h == pytest.approx(ratio * b, rel=1e-7)
    assert found["cost"] == pytest.approx(b * h * (3000 if "area * L" in flags else 1))
    assert (found["status"], found["solution"]["status"], "value" in found) == ("ok", "ok", False)


def test_one_size_with_a_cost_stops_at_the_end_of_its_range(design):
    found = json.loads(design("--vary", "b", "--between", "150", "400", "--minimise", "b", "--json").out)
    assert (found["value"], found["values"], found["cost"]) == (150, {"b": 150}, 150)


def test_a_flag_that_is_repeated_or_cut_short_means_what_it_did(design):
    found = design("--vary", "b", "--vary", "b", "--s", "5", "--m", "1e5", "--json")
    assert found.out == design("--vary", "b", "--seed", "5", "--max-calls", "1e5", "--json").out
    keys = "parameter value standard_error calls partial_factors target_index status warnings solution"
    assert list(json.loads(found.out)) == keys.split()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "such as --minimise 'b*h'"),
        (["--minimise", "b", "--between", "1", "2"], "--between is given once and --vary twice"),
        (["--minimise", "b <= h"], "not a comparison"),
        (["--minimise", "E * b"], "--minimise: it depends on the random variable 'E'"),
        (["--minimise", "stiffness"], "through `define`, on the random variable 'E'"),
        (["--minimise", "F * L"], "depends on none of the sizes"),
        (["--minimise", "b", "--subject-to", "b - h"], "compares two expressions"),
        (["--minimise", "b", "--subject-to", "b != h"], "not with !="),
        (["--minimise", "b", "--subject-to", "b = h"], "not with ="),
        (["--minimise", "b", "--subject-to", "b <="], "on either side"),
        (["--minimise", "b", "--subject-to", "h <= b and b <= 9"], "a --subject-to of its own"),
        (["--minimise", "b", "--subject-to", "h <= 1,5 * b"], "decimal comma"),
    ],
)
def test_a_mistake(design, flags, message):
    result = design(*BOTH, *flags)
    assert (result.code, message in result.err) == (2, True), result.err


def test_constraints_that_exclude_each_other(design):
    result = design(*BOTH, "--minimise", "b", "--subject-to", "h <= b <= h - 1", "--json", "--report", "out")
    assert (result.code, json.loads(result.out)["values"], json.loads(result.out)["calls"]) == (1, None, 0)
    page = html.unescape(Path("out/report.html").read_text(encoding="utf-8"))
    assert "meet all the constraints" in page
    assert "Where it fails" not in page


@pytest.mark.slow
def test_many_modes_and_factors_fit_one_screen(cli):
    loads = (
        f"  s{k}: {{distribution: normal, fractile: {{p: 0.98, value: 12}}, std: 1}}\n" for k in range(14)
    )
    total = " + ".join(f"s{k}" for k in range(14))
    modes = "".join(f"  m{k}: size + {k} - ({total})\n" for k in range(6))
    Path("p.yaml").write_text(f"parameters: {{size: 150}}\nvariables:\n{''.join(loads)}modes:\n{modes}")
    flags = "design", "p.yaml", "--vary", "size", "--index", "3", "--target-error", "0.1"
    usual, everything = cli(*flags).out, cli(*flags, "--all").out
    assert len(usual.splitlines()) < 24 < len(everything.splitlines())
    assert "partial factor" in usual
    assert all(word in everything for word in ("s13", "m5", "breitung"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags", [["--vary", "b"], [*BOTH, "--minimise", f"area # {HOSTILE}", "--subject-to", "h <= b"]]
)
def test_the_page_in_a_browser(design, flags):
    Path("p.yaml").write_text(f"name: '{HOSTILE}'{COLUMN}")
    out = design(*flags, "--report", "out").out
    seen = opened_in_a_browser("out/report.html")
    assert seen.headings[:2] == ["Design", "The checked answer for this design"]
    assert " ".join(out.splitlines()[0].split()) in seen.text
    assert seen.text.count(HOSTILE) >= 1 + 2 * ("--minimise" in flags)
    assert ("at its limit" in seen.text) == ("--minimise" in flags)
