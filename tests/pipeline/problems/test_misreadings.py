"""Files that are valid, and do not say what their writer meant."""

import json
import math
from pathlib import Path

import pytest
from scipy.special import ndtr

from sormcore.base.checks import suggestion

RS = """\
parameters: {load: 2}
variables:
  r: {distribution: normal, mean: 10, std: 1}
  s: {distribution: normal, mean: 4, std: 1}
"""


def solve(cli, text, *arguments):
    Path("p.yaml").write_text(text, encoding="utf-8")
    return cli("solve", "p.yaml", "--no-verify", *arguments)


def one_variable(cli, spec, *arguments):
    return solve(cli, f"variables:\n  x: {{distribution: {spec}}}\nlimit_state: x - 1", *arguments)


@pytest.mark.parametrize(
    ("spec", "said"),
    [
        (
            "truncnorm, loc: 25, scale: 8, a: 0, b: inf",
            "from 25 to inf. To cut it at 0 and inf, write a: -3.125",
        ),
        ("truncnorm, loc: 25, scale: 1, a: 0, b: inf", "from 25 to inf"),
        ("truncnorm, loc: 25, scale: 8, a: 10, b: 40", "write a: -1.875, b: 1.875"),
        ("truncnorm, loc: 0, scale: 8, a: -20, b: 20", "write a: -2.5, b: 2.5"),
        ("lognorm, s: 0.2, loc: 1.0", "scale: exp(1)"),
        ("lognorm, s: 20, scale: 200", "std of the logarithm"),
        ("genextreme, c: 0.15, loc: 2.5, scale: 0.3", "ends at 4.5. For xi = 0.15, write c: -0.15"),
        ("triang, c: 0.8, loc: 0.5, scale: 0.7", "stands for 1.06. For 0.8, write c: 0.42857143"),
        ("normal, mean: 9, cov: 10", "For 10%, write 0.1"),
        ("lognormal, mean: 9, CV: 5", "For 5%, write 0.05"),
    ],
)
def test_a_likely_misreading_is_named(cli, spec, said):
    result = one_variable(cli, spec, "--json")
    assert "warning: p.yaml, line 2: variables.x: " in result.err
    assert said in result.err
    assert said in json.loads(result.out)["warnings"][-1]


@pytest.mark.parametrize(
    "spec",
    [
        "truncnorm, loc: 25, scale: 8, a: -25/8, b: inf",
        "truncnorm, loc: 0.5, scale: 0.1, a: -2, b: 2",
        "truncnorm, loc: 10, scale: 1, a: -10, b: 10",
        "truncnorm, scale: 2, a: 0, b: inf",
        "lognorm, s: 0.2, loc: 1, scale: 3",
        "genextreme, c: -0.15, loc: 2.5, scale: 0.3",
        "triang, c: 0.3, loc: 0, scale: 10",
        "lognormal, mean: 9, cov: 1.2",
    ],
)
def test_the_usual_readings_get_no_warning(cli, spec):
    assert "variables.x" not in one_variable(cli, spec).err


@pytest.mark.parametrize(
    ("spec", "facts"),
    [
        ("normal, mean: 9, cov: 10", [9, 90, None, None]),
        (
            "truncnorm, loc: 25, a: 0, b: inf",
            [25 + math.sqrt(2 / math.pi), math.sqrt(1 - 2 / math.pi), 25, None],
        ),
        ("uniform, loc: 2, scale: 3", [3.5, 3 / math.sqrt(12), 2, 5]),
        ("pearson3, skew: -1.5, loc: 3, scale: 0.3", [3, 0.3, None, 3.4]),
        ("cauchy", [None] * 4),
    ],
)
def test_what_was_understood_is_shown(cli, spec, facts):
    shown = json.loads(one_variable(cli, spec, "--json").out)["variables"]
    assert shown == {"x": pytest.approx(dict(zip(["mean", "std", "lower", "upper"], facts, strict=True)))}
    row = ["x", *("-" if fact is None else f"{fact:.6g}" for fact in facts)]
    assert row in [line.split()[:5] for line in one_variable(cli, spec).out.splitlines()]


@pytest.mark.parametrize(
    "spec",
    [
        "lognormal, mode: 9, cov: 0.1",
        "triangular, lower: 0, median: 1, upper: 3",
        "weibull_min, shape: 2",
        "truncnorm, c: 1",
        "logitnormal, mean: 1, std: 1",
        "loggumbel, mean: 1, std: 1",
        "zeta, a: 2",
        "gumbel_I, mean: 1, std: 1",
    ],
)
def test_a_hint_never_changes_the_meaning(cli, spec):
    result = one_variable(cli, spec)
    assert result.code == 2
    assert "did you mean" not in result.err


@pytest.mark.parametrize("term", ["coth(r)", "sqr(r)", "lg(r)", "cot(r)", "load2", "q"])
def test_nor_does_it_in_an_expression(cli, term):
    result = solve(cli, f"{RS}limit_state: r - s - {term}")
    assert result.code == 2
    assert "did you mean" not in result.err


def test_a_slip_between_two_names_offers_both():
    assert (
        suggestion("gumbel_mix", ["gumbel_min", "gumbel_max"]) == "did you mean 'gumbel_min' or 'gumbel_max'?"
    )


@pytest.mark.parametrize(
    "rest",
    [
        "limit_state: >\n  r - s   # margin\n  - load\n",
        "limit_state: >-  # g\n  # margin\n  r - s\n  - load  # the rest\n# end\nname: é",
        'limit_state: "r - s  # margin\n  - load"',
        "name: σé\ndefine:\n  m: &m >\n    r - s # margin\n    - load\nlimit_state: m",
        "limit_state: |\n  r - s   # margin\n  - load",
    ],
)
def test_a_comment_ends_with_its_line(cli, rest):
    assert json.loads(solve(cli, RS + rest, "--json").out)["pf"] == pytest.approx(ndtr(-4 / math.sqrt(2)))


@pytest.mark.parametrize(
    ("term", "doubted"),
    [
        ("max(s, 7,500)", True),
        ("max(s,2,5)", True),
        ("min(1,35*s, load)", True),
        ("max(s, 7, 500)", False),
        ("max(s-1,2*s)", False),
        ("max(s^2,2*s,load)", False),
        ("where(s>1,5,6)", False),
    ],
)
def test_a_comma_inside_a_number(cli, term, doubted):
    assert ("as two arguments" in solve(cli, f"{RS}limit_state: r - load - {term}").err) == doubted


def test_an_input_that_nothing_takes(cli):
    assert "takes 'load'," in solve(cli, RS + "define: {unused: 2 * load}\nlimit_state: r - s").err
    assert "takes" not in solve(cli, RS + "define: {b: 2 * a, a: load}\nlimit_state: r - s - b").err
    Path("model.py").write_text("load = 1.0\ndef g(r, s):\n    return r - s - load")
    assert "takes 'load'," in solve(cli, RS + "limit_state: {python: model.py:g}", "load=3").err
