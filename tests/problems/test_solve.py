import math
import pickle

import numpy as np
import pytest
from hard_problems import HARD, assert_checked, average, from_data, quickly, standard
from reference import cases
from scipy import stats
from scipy.special import ndtr

import sormcore as sc
from pipeline.problems.build import build_problem
from pipeline.problems.definition import find_problem, read_definition
from sormcore.problems.survey import Survey

REFERENCE = {case["name"]: case for case in cases("problems")}
BAR = {"d": stats.norm(29, 3), "s": stats.norm(170, 25)}


def shipped(name, **parameters):
    return build_problem(read_definition(find_problem(name)), parameters)


@pytest.mark.parametrize("name", [name for name, case in REFERENCE.items() if case["pf"]])
def test_reference_problems_with_default_settings(name):
    assert_checked(sc.solve(from_data(REFERENCE[name]["problem"])), REFERENCE[name]["pf"])


@pytest.mark.parametrize("name", HARD)
def test_problems_that_mislead_a_search(name):
    build, pf = HARD[name]
    assert_checked(quickly(build(), target_error=0.03), pf, 0.03)


@pytest.mark.parametrize("name", ["RP25", "RP28", "RP55", "four-branch"])
def test_errors_are_as_their_bars_claim(name):
    runs, problem = 40, from_data(REFERENCE[name]["problem"])
    results = [quickly(problem, seed, target_error=0.03) for seed in range(runs)]
    z = np.array([(result.pf / REFERENCE[name]["pf"] - 1) / result.error for result in results])
    assert abs(z.mean()) < 4 / math.sqrt(runs)
    assert stats.chi2.ppf(1e-4, runs) < (z**2).sum() < stats.chi2.isf(1e-4, runs)


def test_sampling_finds_a_region_that_the_search_missed(monkeypatch):
    def one_search(survey):
        survey._descend(np.zeros(survey.model.n))
        survey.cut_short = False

    monkeypatch.setattr(Survey, "explore", one_search)
    build, pf = HARD["two modes in 60"]
    result = quickly(build())
    assert_checked(result, pf)
    assert [point.beta for point in result.design_points] == pytest.approx([4, 4.2])


def test_subset_simulation_alone(monkeypatch):
    monkeypatch.setattr("sormcore.problems.verify._subset_is_better", lambda *_: True)
    result = quickly(standard("max(2 - x, 2 - e[0])", 5), target_error=0.02)
    assert result.method == "subset_simulation"
    assert_checked(result, ndtr(-2) ** 2, 0.02)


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


def test_overlap_is_not_counted_twice():
    for limit_state, pf in (
        ("min(0.5 - x, 0.6 - y)", 1 - ndtr(0.5) * ndtr(0.6)),
        ("max(-0.5 - x, -0.6 - y)", ndtr(0.5) * ndtr(0.6)),
    ):
        # The shares come from 10,000 draws a point, each 1 or ½.
        assert quickly(standard(limit_state), verify=False).pf == pytest.approx(pf, abs=4 * 0.25 / 100)


def test_a_saddle_is_left():
    result = quickly(standard("3 - y - 0.5*x^2"), verify=False)
    points = sorted((point.x["x"], point.x["y"]) for point in result.design_points)
    assert np.array(points) == pytest.approx(np.array([(-2, 1), (2, 1)]), abs=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_g_does_not_matter(scale):
    result = quickly(standard(f"{scale} * (3 - y + 0.1*x^2)"), verify=False)
    assert result.pf == pytest.approx(REFERENCE["tiny g"]["pf"], rel=1e-6)


def test_laplace_in_the_original_space():
    # For a + b ≥ 40 with gamma(3) variables the likeliest point is (20, 20), where ℓ′ = −0.9 and ℓ″ = −1/200.
    problem = sc.Problem(lambda a, b: 40 - a - b, dict.fromkeys("ab", stats.gamma(3)))
    expected = (
        math.sqrt(2 * math.pi) * stats.gamma(3).pdf(20) ** 2 / (0.9 * math.sqrt(2) * math.sqrt(1 / 200))
    )
    assert quickly(problem, verify=False).estimates["laplace"].pf == pytest.approx(expected, rel=1e-3)


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    for order in ("ab", "ba"):
        problem = sc.Problem(
            lambda a, b: 9 - a - 2 * b, dict.fromkeys(order, stats.norm()), correlation=[("a", "b", 0.6)]
        )
        (point,) = quickly(problem, verify=False).design_points
        assert point.beta == pytest.approx(9 / math.sqrt(7.4))
        assert point.importance == pytest.approx({"a": 0.2, "b": 0.8})


@pytest.mark.parametrize(
    "g",
    [
        lambda x, e: 3 - x + 0.1 * sum(e**2),
        lambda x, e: 3 - x + 0.1 * np.sum(e**2),
        lambda x, e: 3 - x + 0.1 * np.sum(e**2, axis=-1),
        lambda x, e: 3 - float(x) + 0.1 * math.fsum(e**2),
        lambda x, e: 3 - x + 0.1 * np.square(e, out=e).sum(axis=0),
    ],
    ids=["arrays", "mixes points", "wrong axis", "floats", "writes to its argument"],
)
def test_however_g_is_written(g):
    problem = sc.Problem(g, {"x": stats.norm(), "e": stats.norm(np.zeros(3))})
    pf = average(lambda w: ndtr(-3 - 0.1 * w**2), stats.chi(3), 0, 12)
    assert quickly(problem, verify=False).pf == pytest.approx(pf, rel=1e-6)
    assert_checked(quickly(problem, target_error=0.05), pf, 0.05)


@pytest.mark.parametrize("with_hessian", [False, True])
def test_the_users_own_derivatives(with_hessian):
    points = []

    def g(r, s):
        points.append(np.size(r))
        return r - s**2

    variables = {"r": stats.lognorm(0.2, scale=30), "s": stats.lognorm(0.3, scale=2)}
    hessian = (lambda: [[0, 0], [0, -2]]) if with_hessian else None
    problem = sc.Problem(g, variables, gradient=lambda s: {"s": -2 * s, "r": 1}, hessian=hessian)
    (point,) = quickly(problem, verify=False).design_points
    assert point.beta == pytest.approx(math.log(7.5) / math.hypot(0.2, 0.6))
    assert point.curvatures == pytest.approx([0], abs=1e-4)
    with_derivatives, points[:] = sum(points), []
    assert quickly(sc.Problem(g, variables), verify=False).calls == sum(points) > 1.5 * with_derivatives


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
    result = quickly(from_data(REFERENCE[name]["problem"]), max_calls=max_calls, sensitivities=True)
    assert result.calls <= max_calls
    assert result.status in (sc.Status.DOUBTFUL, sc.Status.NOT_CONVERGED)
    assert "budget" in result.warnings[0]
    if result.error is not None:
        assert abs(result.pf / REFERENCE[name]["pf"] - 1) < 4 * result.error


def test_no_budget_is_too_small_for_the_trial_of_arrays():
    problem = sc.Problem(lambda x: 5 - x - 0.01 * x**3, {"x": stats.gumbel_r()})
    for max_calls in range(1, 50):
        assert quickly(problem, max_calls=max_calls).calls <= max_calls


@pytest.mark.parametrize("verify", [True, False])
def test_impossible_failure_has_no_number(verify):
    result = sc.solve(
        from_data(next(case for case in REFERENCE.values() if not case["pf"])["problem"]), verify=verify
    )
    assert (result.pf, result.status) == (None, sc.Status.NO_FAILURE_FOUND)
    assert "No failure region was found" in result.warnings[0]


def test_a_corner_has_no_unchecked_answer():
    result = sc.solve(standard("max(3 - x, 3 - y)"), verify=False)
    assert (result.pf, result.status, result.design_points) == (None, sc.Status.NOT_CONVERGED, ())


def test_certain_failure():
    assert quickly(standard("-1 - x^2")).pf == 1


@pytest.mark.parametrize(
    ("g", "said"),
    [
        (lambda x: np.sqrt(x - 1) - 0.1, "g returned NaN at x=0."),
        (lambda x: math.sqrt(x - 1) - 0.1, "g raised ValueError: math domain error at x=0."),
        (lambda x: 1 / 0, "g raised ZeroDivisionError: division by zero at x=4"),
        (lambda x: x > 0, "g must return one number"),
        (lambda x: None, "g must return one number"),
    ],
)
def test_a_g_without_a_value_gives_no_answer(g, said):
    result = quickly(sc.Problem(g, {"x": stats.norm(4, 1)}), target_error=0.05)
    assert (result.pf, result.status) == (None, sc.Status.FAILED)
    assert said in result.warnings[0]


def test_a_g_without_a_value_far_out_still_gives_one():
    result = quickly(sc.Problem(lambda x: np.log(x / 2.5), {"x": stats.norm(5.5, 1)}))
    assert_checked(result, ndtr(-3))
    assert "too unlikely to matter" in result.warnings[0]


def bar(d, s, load):
    return np.pi / 4 * d**2 * s - load


def test_a_problem_can_be_pickled_and_a_seed_repeats():
    problem = sc.Problem(bar, BAR, {"load": 50e3})
    assert (
        quickly(pickle.loads(pickle.dumps(problem))).pf == quickly(problem).pf != quickly(problem, seed=1).pf
    )


def test_a_g_that_mixes_up_points_only_in_a_tail():
    problem = sc.Problem(lambda r, w: r - np.max([w - 1.5, 0 * w]), {"r": stats.norm(4), "w": stats.norm()})
    assert_checked(
        quickly(problem, target_error=0.05), average(lambda w: ndtr(np.maximum(w - 1.5, 0) - 4)), 0.05
    )


@pytest.mark.parametrize("r", [stats.uniform(2, 1), stats.weibull_min(2, loc=2)])
def test_rounding_onto_a_bound_is_no_failure(r):
    assert quickly(sc.Problem(lambda r: r - 2, {"r": r})).status == sc.Status.NO_FAILURE_FOUND


def test_modes_beyond_counting_are_not_dropped(monkeypatch):
    monkeypatch.setattr("sormcore.problems.survey._MAX_SITES", 20)
    result = quickly(standard("min(e) + 5.5 + 0*x", 60), target_error=0.05)
    assert abs(result.pf / (60 * ndtr(-5.5)) - 1) < 4 * result.error
