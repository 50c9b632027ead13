import math

import numpy as np
import pytest
from catalogue.hard import average
from scipy import stats
from scipy.special import ndtr
from solving import assert_checked, quickly

import sormcore as sc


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


def test_no_budget_is_too_small_for_the_trial_of_arrays():
    problem = sc.Problem(lambda x: 5 - x - 0.01 * x**3, {"x": stats.gumbel_r()})
    for max_calls in range(1, 50):
        assert quickly(problem, max_calls=max_calls, expensive=False).calls <= max_calls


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


def test_a_g_that_mixes_up_points_only_in_a_tail():
    problem = sc.Problem(lambda r, w: r - np.max([w - 1.5, 0 * w]), {"r": stats.norm(4), "w": stats.norm()})
    assert_checked(
        quickly(problem, target_error=0.05), average(lambda w: ndtr(np.maximum(w - 1.5, 0) - 4)), 0.05
    )
