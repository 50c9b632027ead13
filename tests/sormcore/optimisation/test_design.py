import math

import numpy as np
import pytest
from catalogue.hard import average, from_data
from reference import cases
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import sormcore as sc

(CASE,) = (case for case in cases("models") if "design" in case)
PLANE = {"x": stats.norm(), "y": stats.norm()}


def assert_found(found, value):
    assert found.status == sc.Status.OK, found
    assert abs(found.value - value) < 4 * found.standard_error < 0.03 * abs(value)


@pytest.mark.parametrize("expensive", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_reference_width_within_four_solves(expensive):
    problem, wanted = from_data(CASE["problem"]), CASE["design"]
    found = sc.design(
        problem, wanted["vary"], reliability_index=wanted["reliability_index"], expensive=expensive
    )
    assert_found(found, wanted["value"])
    assert found.calls < 4 * sc.solve(problem.with_parameters(b=found.value), expensive=expensive).calls


def test_the_checked_answer_decides_where_sorm_is_wrong():
    problem = sc.Problem(lambda x, y, a: a - y + 256 * x**4, PLANE, {"a": 2})
    root = optimize.brentq(lambda a: average(lambda x: ndtr(-a - 256 * x**4)) - 1e-5, 2, 6)
    assert_found(sc.design(problem, "a", pf=1e-5, target_error=0.03), root)


def test_an_event_has_no_sorm_to_go_by():
    problem = sc.Problem(lambda x, a: np.where(x > a, -1, 1), {"x": stats.norm()}, {"a": 2})
    assert_found(sc.design(problem, "a", reliability_index=3, target_error=0.03), 3)


def test_a_start_far_from_the_root_and_values_that_no_distribution_takes():
    problem = sc.Problem(lambda s: 3 - s, {"s": lambda std: stats.norm(0, std)}, {"std": 40})
    assert_found(sc.design(problem, "std", reliability_index=4, target_error=0.03), 0.75)


def test_partial_factors():
    def lognormal(p, value, log_std):
        return {"distribution": "lognormal", "fractile": {"p": p, "value": value}, "log_std": log_std}

    variables = {
        "r": lambda k: lognormal(0.05, k, 0.3),
        "s": lognormal(0.98, 10, 0.4),
        "idle": lognormal(0.05, 1, 1),
    }
    found = sc.design(sc.Problem(lambda r, s, idle: r - s, variables, {"k": 10}), "k", reliability_index=4)
    factors = {"r": math.exp(0.3 * (0.6 * 4 + ndtri(0.05))), "s": math.exp(0.4 * (0.8 * 4 - ndtri(0.98)))}
    assert found.partial_factors == pytest.approx(factors, rel=0.005)
    assert_found(found, 10 * factors["r"] * factors["s"])


@pytest.mark.parametrize(
    ("index", "between", "message"),
    [
        (lambda a: a, (1, 2), "from 1 to 2 was found to reach an index of 3.5. The nearest was a = 2."),
        (lambda a: 3 + 0 * a, None, "was found to reach"),
        (lambda a: 3 - (a - 2) ** 2, (0, 4), "not monotone in a"),
        (lambda a: 4 - (a - 2) ** 2, (0, 4), "not monotone in a"),
        (lambda a: 2 + 3 * (a > 1.5) + 0.1 * a, (1, 2), "jumps past the target"),
        (lambda a: 0.8 * math.floor(a), None, "jumps past the target at a = 5, from about 3.2 to 4."),
    ],
)
def test_no_value(index, between, message):
    problem = sc.Problem(lambda x, a: index(a) - x, {"x": stats.norm()}, {"a": 1})
    found = sc.design(problem, "a", reliability_index=3.5, between=between, target_error=0.05)
    assert (found.value, found.status) == (None, sc.Status.NOT_CONVERGED)
    assert message in found.warnings[0]
    assert "The checked index is" in found.warnings[0]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a", {}, "either a reliability index or"),
        ("a", {"pf": 3.8}, "between 0 and 0.5"),
        ("aa", {"pf": 1e-3}, "unknown parameter"),
        ("a", {"pf": 1e-3, "between": [1, 1]}, "two different values"),
    ],
)
def test_a_mistake(name, options, message):
    with pytest.raises(ValueError, match=message):
        sc.design(sc.Problem(lambda x, y, a: a - x - y, PLANE, {"a": 1}), name, **options)


@pytest.mark.slow
def test_the_standard_error_holds_over_many_seeds():
    problem = sc.Problem(lambda x, y, a: a - y + x**4, PLANE, {"a": 2})
    root = optimize.brentq(lambda a: average(lambda x: ndtr(-a - x**4)) - 1e-4, 2, 6)
    found = (sc.design(problem, "a", pf=1e-4, target_error=0.03, rng=seed) for seed in range(30))
    scores = [(one.value - root) / one.standard_error for one in found]
    assert abs(np.mean(scores)) < 4 / math.sqrt(30)
    assert abs(np.std(scores) - 1) < 4 / math.sqrt(60)


@pytest.mark.parametrize(("offset", "start"), [(100, 200), (500, 10), (0, 500)])
def test_a_start_hundreds_of_deviations_away(offset, start):
    problem = sc.Problem(lambda x, a: a - offset - x, {"x": stats.norm()}, {"a": start})
    found = sc.design(problem, "a", reliability_index=3, target_error=0.03)
    assert_found(found, offset + 3)
    assert found.calls < 4 * found.solution.calls


@pytest.mark.slow
def test_a_count_is_found_beyond_its_level_stretches():
    problem = sc.Problem(lambda x, a: 0.75 * math.floor(a) - x, {"x": stats.norm()}, {"a": 2})
    assert 4 <= sc.design(problem, "a", reliability_index=3, target_error=0.03).value < 5


@pytest.mark.slow
@pytest.mark.parametrize("other", [2.995, 3.005])
def test_a_target_at_which_another_mode_governs(other):
    problem = sc.Problem(None, PLANE, {"a": 2}, modes={"a": lambda x, a: a - x, "b": lambda y: other - y})
    assert sc.design(problem, "a", reliability_index=3, target_error=0.05).value is None
