import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline.problems.expression import parse

BAR = """\
# Barre en traction, à vérifier
Parameters: {lambda: 5e4}
variables:
  é: {Distribution: Normal, MEAN: 29, std: 3}
  y: {distribution: Gaussian, mean: 1.7e2, SD: "25"}
define:
  E: A * y
  A: Pi / 4 * é²
Limit State: |
  E
    - lambda
"""


def solve(cli, text, *arguments, encoding="utf-8"):
    Path("p.yaml").write_text(text, encoding=encoding)
    return cli("solve", "p.yaml", *arguments)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_problem_as_people_type_it(cli, encoding):
    result = solve(cli, BAR, "--no-verify", "lambda=2e4", "--json", encoding=encoding)
    answer = json.loads(result.out)
    assert answer["design_points"][0]["x"] == pytest.approx({"é": 16.528, "y": 93.215}, rel=1e-4)
    assert (answer["method"], answer["error"], result.code) == ("sorm_unchecked", None, 0)
    assert answer["estimates"]["fourier_sine"] == {"pf": None, "error": None, "status": "not_applicable"}


def test_greek_names_and_scipy_distributions(cli):
    text = """
parameters: {µ: 200}
variables:
  σ: {distribution: Log-normal, mean: μ, cov: 0.15}
  n: {distribution: lognorm, s: 0.3, scale: 100}
limit_state: σ − n
"""
    beta = (math.log(2) - math.log1p(0.15**2) / 2) / math.sqrt(math.log1p(0.15**2) + 0.09)
    answer = json.loads(solve(cli, text, "--json", "--sensitivities", "µ=200").out)
    assert answer["design_points"][0]["beta"] == pytest.approx(beta)
    assert list(answer["sensitivities"]) == ["μ", "σ.mean", "σ.std", "n.mean", "n.std"]
    assert answer["sensitivities"]["μ"].keys() >= {"value", "error", "elasticity", "method", "first_order"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("- lambda", "- lamda", "line 9: limit_state: unknown name 'lamda'; did you mean 'lambda'"),
        ("std: 3", "std: -3", "line 4: variables.é: std must be positive"),
        ("std: 3", "std: 3,5", "line 4: "),
        ("std: 3", "std:3", "needs a space after its colon"),
        ("std: 3", "stdd: 3", "did you mean 'std'"),
        ("std: 3", "std: 3, cov: 0.1", "the spread is given twice"),
        ("std: 3", "std: é", "circular: é depends on é"),
        ("std: 3", "std: 3, size: 1e9", "size is limited"),
        ("std: 3", "std: 3, size: 2", "it gives a vector"),
        ("Gaussian", "lognormall", "did you mean 'lognormal'"),
        ("Gaussian", "poison", "did you mean 'poisson'"),
        ("Pi / 4", "0,785", "line 8: define.A: unexpected ','"),
        ("A * y", "A y", "a product needs a *"),
        ("A * y", "A * y[0]", "only a variable with a `size`"),
        ("Pi / 4", "E", "circular"),
        ("- lambda", "< lambda", "not a comparison"),
        ("  E: A", "  y: A", "the name 'y' is taken"),
        ("Limit State", "limitstat", "did you mean 'limit_state'"),
        ("define:", "correlation: [[é, y, 0,3]]\ndefine:", "line 6"),
        (
            "define:",
            "correlation: [[é, y, 1.3]]\ndefine:",
            "line 6: correlation: the correlation between é and y",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(cli, old, new, message):
    result = solve(cli, BAR.replace(old, new))
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tension_barr"], "did you mean 'tension_bar'"),
        (["tension_bar", "lod=3"], "did you mean 'load'"),
        (["tension_bar", "load=50,000"], "thousands separator"),
        (["tension_bar", "--target-error", "5"], "such as 0.01"),
        (["tension_bar", "--max-calls", "0"], "--max-calls must be at least 1"),
        (["column", "slenderness=-1"], "variables.x7: std must be positive"),
    ],
)
def test_bad_arguments(cli, arguments, message):
    result = cli("solve", *arguments)
    assert result.code == 2
    assert message in result.err


def test_a_truncated_normal_with_an_open_end(cli):
    text = "variables: {x: {distribution: truncnorm, a: 0, b: .inf}}\nlimit_state: 3 - x"
    assert json.loads(solve(cli, text, "--json", "--no-verify").out)["pf"] == pytest.approx(
        math.erfc(3 / 2**0.5)
    )


def test_no_answer_is_null_and_a_failing_exit(cli):
    text = "variables: {r: {distribution: uniform, lower: 2, upper: 3}}\nlimit_state: r - 1"
    result = solve(cli, text, "--json")
    assert (json.loads(result.out)["pf"], result.code) == (None, 1)
    assert "No failure region was found" in result.err


def test_the_table(cli):
    out = cli("solve", "tension_bar", "--sensitivities", "--target-error", "2%").out
    for text in ("Pf = 0.003", "beta = 2.79366", "exact (SORM)", "66.2%", "d.mean"):
        assert text in out


def test_a_python_model_of_floats_with_definitions(cli):
    Path("model.py").write_text(
        "import math\nprint('loading')\ndef g(total, x):\n    return math.fsum([9, -total, -x])"
    )
    text = """
variables:
  e: {distribution: normal, mean: 0, std: 1, size: 8}
  x: {distribution: normal, mean: 0, std: 1}
define: {total: sum(e)}
limit_state: {python: model.py:g}
"""
    assert json.loads(solve(cli, text, "--json", "--no-verify").out)["design_points"][0][
        "beta"
    ] == pytest.approx(3)


VALUES = {"x": np.array([3.0]), "e": np.array([[1.0], [-2.0], [4.0]])}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("2*x^2 + 1", 19),
        ("2^x^2", 512),
        ("2**-x", 0.125),
        ("12/x/2 - 1 - 1", 0),
        ("1_000 * .5e-2", 5),
        ("e[-1] + sum(e[0:2]) + MAX(abs(e))", 7),
        ("min(x, 7, e[0])", 1),
        ("where(1 < x <= 3, 5, sqrt(-x))", 5),
        ("where(sqrt(-x) > 1, 5, 6)", math.nan),
        ("+".join(["x"] * 5000), 15000),
    ],
    ids=lambda value: str(value)[:30],
)
def test_expression_values(text, value):
    with np.errstate(all="ignore"):
        assert parse(text, VALUES).evaluate(VALUES).item() == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "x.real",
        "__import__('os')",
        "eval(x)",
        "().__class__",
        "[x for x in e]",
        "lambda: x",
        "x; x",
        "9**9**9",
        "x^1e9",
        "1e999",
        "x⁴",
        "(" * 60 + "x" + ")" * 60,
        "-" * 5000 + "x",
        "x+" * 20000 + "x",
    ],
    ids=lambda text: text[:20],
)
def test_what_an_expression_cannot_do(text):
    with pytest.raises(ValueError, match=r"unexpected|unknown|limit|overflows|power"):
        parse(text, VALUES)


TOKENS = "x|e|1|2.5|1e300|0|pi|+|-|*|/|^|**|(|)|[|]|:|,|<|==|sum(|min(|where(|sqrt(|.|'|_| "
pieces = st.sampled_from(TOKENS.split("|"))


@settings(max_examples=1500)
@given(st.lists(pieces, max_size=12).map("".join) | st.text(max_size=12))
def test_any_text_gives_floats_or_a_value_error(text):
    try:
        with np.errstate(all="ignore"):
            value = parse(text, VALUES).evaluate(VALUES)
    except ValueError:
        return
    assert np.asarray(value).dtype == np.float64


terms = st.recursive(
    st.sampled_from(["x", "2.0", "0.5"]),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from("+-*"), inner)
        | st.builds("({})".format, inner)
        | st.builds("-{}".format, inner)
        | st.builds("({})**2".format, inner)
    ),
    max_leaves=8,
)


@settings(max_examples=300)
@given(terms)
def test_precedence_is_pythons(text):
    assert parse(text.replace("**", "^"), VALUES).evaluate(VALUES) == pytest.approx(eval(text, {"x": 3.0}))
