import math
import pickle

import numpy as np
import pytest
from catalogue.hard import average, from_data
from scipy import stats
from scipy.special import ndtr
from solving import REFERENCE, assert_checked, quickly

import sormcore as sc
from pipeline.problems.build import build_problem
from pipeline.problems.definition import find_problem, read_definition

BAR = {"d": stats.norm(29, 3), "s": stats.norm(170, 25)}


def shipped(name, **parameters):
    return build_problem(read_definition(find_problem(name)), parameters)


# load, d, s, β, −1/κ; then FORM, Taylor quadric, sphere, paraboloid and χ² bound; then the true Pf
TENSION_BAR = [
    (
        50000,
        22.180,
        129.41,
        2.79366,
        8.967,
        [2.6058e-3, 3.1715e-3, 3.1991e-3, 3.1889e-3, 2.0196e-2],
        3.19104e-3,
    ),
    (
        20000,
        16.528,
        93.215,
        5.16877,
        6.467,
        [1.1782e-7, 2.2379e-7, 2.7079e-7, 2.4393e-7, 1.5800e-6],
        2.53383e-7,
    ),
    (
        5000,
        27.589,
        8.364,
        6.48253,
        42.47,
        [4.5099e-11, 5.0871e-7, 4.9082e-11, 4.9080e-11, 7.4952e-10],
        4.96023e-11,
    ),
]


@pytest.mark.parametrize(("load", "d", "s", "beta", "radius", "row", "pf"), TENSION_BAR)
def test_the_tension_bar(load, d, s, beta, radius, row, pf):
    result = sc.solve(shipped("tension_bar", load=load))
    assert_checked(result, pf)
    point = result.design_points[0]
    assert point.x == pytest.approx({"d": d, "s": s}, rel=6e-5)
    assert point.beta == pytest.approx(beta, abs=6e-6)
    assert point.curvatures == pytest.approx([-1 / radius], rel=1.2e-4)
    names = ("form", "taylor_quadric", "hypersphere", "exact", "chi_square_bound")
    assert [point.estimates[name].pf for name in names] == pytest.approx(row, rel=5e-5, abs=0)
    breitung = ndtr(-beta) / math.sqrt(1 - beta / radius)
    assert point.estimates["breitung_cholesky"].pf == pytest.approx(breitung, rel=3e-4)
    mills = stats.norm.pdf(beta) / (beta * ndtr(-beta))
    assert point.estimates["laplace"].pf == pytest.approx(breitung * mills, rel=3e-4)
    if load == 5000:
        assert [point.beta for point in result.design_points] == pytest.approx([beta, 7.50629], abs=6e-6)


@pytest.mark.parametrize(
    ("slenderness", "load", "beta", "pf"),
    [(40, 200000, 3.43197, 3.974e-4), (80, 177000, 3.43474, 5.118e-4), (120, 97000, 3.41850, 4.960e-4)],
)
def test_the_column(slenderness, load, beta, pf):
    result = sc.solve(shipped("column", slenderness=slenderness, mean_load=load))
    assert_checked(result, pf)
    one, other = result.design_points
    assert [one.beta, other.beta] == pytest.approx([beta, beta], abs=6e-6)
    assert one.x["x7"] == pytest.approx(-other.x["x7"], rel=1e-3)
    assert result.estimates["exact"].pf == pytest.approx(pf, rel=0.03)


def test_the_cable():
    pf = average(lambda z: stats.gamma(1600, scale=1 / 16).cdf(85 + 2.5 * z))
    assert_checked(quickly(shipped("cable"), target_error=0.03), pf, 0.03)


def test_unchecked_is_labelled():
    result = sc.solve(shipped("tension_bar"), verify=False)
    assert (result.method, result.error, result.status) == ("sorm_unchecked", None, sc.Status.DOUBTFUL)
    assert "unchecked" in result.warnings[0]
    assert result.pf == result.estimates["exact"].pf
    assert set(result.estimates) == {*sc.METHODS, "breitung_cholesky", "taylor_quadric", "laplace"}


def test_disagreement_with_sorm_is_said():
    assert "disagrees" in quickly(from_data(REFERENCE["RP24"]["problem"])).warnings[0]
    assert quickly(from_data(REFERENCE["RP22"]["problem"])).warnings == ()


@pytest.mark.parametrize("name", ["RP22", "RP25", "RP54"])
@pytest.mark.parametrize("max_calls", [1, 7, 60, 400, 3000])
def test_the_budget_holds_and_running_out_is_said(name, max_calls):
    result = quickly(
        from_data(REFERENCE[name]["problem"]), max_calls=max_calls, expensive=False, sensitivities=True
    )
    assert result.calls <= max_calls
    assert result.status in (sc.Status.DOUBTFUL, sc.Status.NOT_CONVERGED)
    assert "budget" in result.warnings[0]
    if result.error is not None:
        assert abs(result.pf / REFERENCE[name]["pf"] - 1) < 4 * result.error


@pytest.mark.parametrize("verify", [True, False])
def test_impossible_failure_has_no_number(verify):
    result = sc.solve(
        from_data(next(case for case in REFERENCE.values() if not case["pf"])["problem"]), verify=verify
    )
    assert (result.pf, result.status) == (None, sc.Status.NO_FAILURE_FOUND)
    assert "No failure region was found" in result.warnings[0]


def bar(d, s, load):
    return np.pi / 4 * d**2 * s - load


def test_a_problem_can_be_pickled_and_a_seed_repeats():
    problem = sc.Problem(bar, BAR, {"load": 50e3})
    assert (
        quickly(pickle.loads(pickle.dumps(problem))).pf == quickly(problem).pf != quickly(problem, seed=1).pf
    )


@pytest.mark.parametrize("r", [stats.uniform(2, 1), stats.weibull_min(2, loc=2)])
def test_rounding_onto_a_bound_is_no_failure(r):
    assert quickly(sc.Problem(lambda r: r - 2, {"r": r})).status == sc.Status.NO_FAILURE_FOUND
