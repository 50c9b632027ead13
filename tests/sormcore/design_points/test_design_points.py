import math

import numpy as np
import pytest
from catalogue.hard import standard
from scipy import stats
from scipy.special import ndtr
from solving import REFERENCE, quickly

import sormcore as sc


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
    assert sc.solve(problem, verify=False).estimates["laplace"].pf == pytest.approx(expected, rel=1e-3)


def test_importance_does_not_depend_on_the_order_of_correlated_variables():
    for order in ("ab", "ba"):
        problem = sc.Problem(
            lambda a, b: 9 - a - 2 * b, dict.fromkeys(order, stats.norm()), correlation=[("a", "b", 0.6)]
        )
        (point,) = quickly(problem, verify=False).design_points
        assert point.beta == pytest.approx(9 / math.sqrt(7.4))
        assert point.importance == pytest.approx({"a": 0.2, "b": 0.8})


def test_a_corner_has_no_unchecked_answer():
    result = sc.solve(standard("max(3 - x, 3 - y)"), verify=False)
    assert (result.pf, result.status, result.design_points) == (None, sc.Status.NOT_CONVERGED, ())


def test_unchecked_one_design_point_takes_probes_and_not_searches():
    result = quickly(standard("3 - x + 0.1*y^2"), verify=False)
    assert result.calls - result.design_points[0].calls <= 13


def test_unchecked_probes_find_a_mode_that_gives_searches_no_slope():
    result = quickly(standard("min(3.5 - x, 5*(3.4 + e[2]))", 5), verify=False)
    assert [point.beta for point in result.design_points] == pytest.approx([3.4, 3.5])
