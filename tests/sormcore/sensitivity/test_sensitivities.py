import math

import numpy as np
import pytest
from catalogue.hard import NORMAL, from_data
from scipy import optimize, stats
from scipy.special import ndtr

import sormcore as sc

XY = {"x": NORMAL, "y": NORMAL}
pdf = stats.norm.pdf


def sensitivities(limit_state, variables=XY, correlation=None, **parameters):
    data = {
        "variables": variables,
        "parameters": parameters,
        "limit_state": limit_state,
        "correlation": correlation,
    }
    return sc.solve(from_data(data), sensitivities=True, target_error=0.006).sensitivities


def assert_within_error(found, expected, method, precision=0.05):
    assert found.method == method, found.note
    assert abs(found.value - expected) < 4 * found.standard_error < 4 * precision * abs(expected)
    assert found.error == pytest.approx(found.standard_error / abs(found.value))


def difference(function, at):
    return (function(at + 1e-6) - function(at - 1e-6)) / 2e-6


def test_the_tension_bar():
    variables = {"d": stats.norm(29, 3), "s": stats.norm(170, 25)}
    problem = sc.Problem(lambda d, s, load: np.pi / 4 * d**2 * s - load, variables, {"load": 50e3})
    result = sc.solve(problem, sensitivities=True)
    found = result.sensitivities
    assert_within_error(found["load"], 5.738544e-7, "divergence", 0.015)
    expected = {"d.mean": -2.581151e-3, "d.std": 5.822647e-3, "s.mean": -2.286511e-4, "s.std": 4.071184e-4}
    for name, value in expected.items():
        assert_within_error(found[name], value, "score", 0.02)
    assert found["load"].elasticity == pytest.approx(found["load"].value * 50e3 / result.pf)
    assert found["load"].beta == pytest.approx(-6.016573e-5, rel=1e-5)
    assert found["load"].x == pytest.approx({"d": 1.464472e-4, "s": 8.792764e-4}, rel=1e-5)
    # For normal variables, −λ·g_τ is −β·dβ/dτ.
    assert found["load"].first_order == pytest.approx(
        result.estimates["laplace"].pf * 2.79366 * 6.016573e-5, rel=1e-5
    )

    unchecked = sc.solve(problem, sensitivities=True, verify=False).sensitivities
    assert (unchecked["load"].method, unchecked["load"].error) == ("design_point", None)
    assert unchecked["load"].first_order == pytest.approx(found["load"].first_order)
    assert unchecked["load"].value == pytest.approx(5.738544e-7, rel=0.05)


def test_the_ball_in_six_dimensions():
    found = sensitivities("(x - 4)^2 + sum(e^2) - tau", {"x": NORMAL, "e": NORMAL | {"size": 5}}, tau=4)
    # On 2 seeds of 20, one sample dominates the domain integral, and a difference takes its place.
    method = "difference" if "dominates" in found["tau"].note else "divergence"
    assert_within_error(found["tau"], 1.859103e-3, method)


@pytest.mark.parametrize("tau", [0, 0.7])
def test_the_rotating_plane(tau):
    found = sensitivities("3 - x*cos(tau) - y*sin(tau)", tau=tau)["tau"]
    assert found.x == pytest.approx({"x": -3 * math.sin(tau), "y": 3 * math.cos(tau)}, abs=1e-5)
    assert found.beta == pytest.approx(0, abs=1e-6)
    assert abs(found.value) < 4 * found.standard_error < 0.2 * ndtr(-3)


def test_a_parameter_in_g_and_in_a_distribution():
    found = sensitivities("4*t - x", {"x": NORMAL | {"mean": "t", "std": "t^2"}}, t=1.1)["t"]
    assert_within_error(found, difference(lambda t: ndtr(-3 / t), 1.1), "divergence")
    assert found.beta == pytest.approx(-3 / 1.1**2, rel=1e-5)
    assert found.x == pytest.approx({"x": 4}, rel=1e-5)


def test_correlated_lognormals_stay_lognormal():
    def design(mean_r=200, std_r=30, mean_s=100, std_s=30):
        cov = np.array([std_r / mean_r, std_s / mean_s])
        covariance = np.log1p(np.outer(cov, cov) * [[1, 0.4], [0.4, 1]])
        mean, normal = np.log([mean_r, mean_s]) - np.diag(covariance) / 2, np.array([1, -1])
        variance = normal @ covariance @ normal
        return normal @ mean / math.sqrt(variance), np.exp(
            mean - covariance @ normal * (normal @ mean) / variance
        )[0]

    variables = {
        "r": {"distribution": "lognormal", "mean": 200, "std": 30},
        "s": {"distribution": "lognormal", "mean": "m", "std": 30},
    }
    found = sensitivities("r - s", variables, [["r", "s", 0.4]], m=100)
    for name, key, at in (
        ("r.mean", "mean_r", 200),
        ("r.std", "std_r", 30),
        ("s.std", "std_s", 30),
        ("m", "mean_s", 100),
    ):
        beta_slope, r_slope = difference(lambda value, key=key: np.array(design(**{key: value})), at)
        assert abs(found[name].value + pdf(design()[0]) * beta_slope) < 4 * found[name].standard_error
        assert found[name].beta == pytest.approx(beta_slope, rel=1e-3)
        assert found[name].x["r"] == pytest.approx(r_slope, rel=1e-3)


@pytest.mark.parametrize(
    ("limit_state", "pf", "why"),
    [
        ("max(t - x, 2 - y)", lambda t: ndtr(-t) * ndtr(-2), "kinks"),
        ("min(t - x, 3*(2.2 - y))", lambda t: 1 - ndtr(t) * ndtr(2.2), "kinks"),
        ("where(x > t, -1, 1) + 0*y", lambda t: ndtr(-t), "disagrees"),
        ("where(x > t, -1, 1) * (1 + t^2 + 0.1*y)", lambda t: ndtr(-t), "kinks"),
        ("(x - 3)^2 + y^2 - t/2", lambda t: stats.ncx2.cdf(t / 2, 2, 9), "vanishes"),
    ],
)
def test_where_the_theorem_fails_a_difference_stands_in(limit_state, pf, why):
    found = sensitivities(limit_state, t=2)["t"]
    assert_within_error(found, difference(pf, 2), "difference")
    assert why in found.note


@pytest.mark.parametrize(
    "shape",
    [
        lambda d: d**3,
        lambda d: d * abs(d),
        np.cbrt,
        lambda d: np.where(d > 0, d, -np.inf),
        lambda d: np.where(d > 0, d + 5, -np.inf),
        lambda d: np.where(d > 0, np.inf, d),
    ],
)
def test_a_g_that_is_far_from_linear_beside_its_surface(shape):
    problem = sc.Problem(lambda r, load: shape(r - load), {"r": stats.norm(10, 1)}, {"load": 7})
    found = sc.solve(problem, sensitivities=True).sensitivities["load"]
    assert abs(found.value - pdf(3)) < 4 * found.standard_error < 0.6 * pdf(3)
    assert "budget" not in found.note


def test_an_amplified_load_near_buckling():
    def pf(pe):
        return ndtr(10 - optimize.brentq(lambda p: 40 - p - 0.05 * p / (1 - p / pe), 0, pe - 1e-9))

    limit_state = "where(p < pe, 40 - p - 0.05*p/(1 - p/pe), -1)"
    found = sensitivities(limit_state, {"p": NORMAL | {"mean": 10}}, pe=13.2)["pe"]
    assert_within_error(found, difference(pf, 13.2), "difference")


def test_a_parameter_that_counts_has_no_derivative():
    found = sensitivities("floor(n) - 1 - x", n=4)["n"]
    assert (found.value, found.first_order, found.beta) == (None, None, None)
    assert "jumps" in found.note


def test_a_parameter_named_like_a_moment():
    with pytest.raises(ValueError, match="rename it"):
        sc.solve(sc.Problem(lambda x: x, {"x": stats.norm()}, {"x.mean": 1}), sensitivities=True)


def test_a_bounded_support_and_one_that_moves():
    uniform = {"distribution": "uniform", "lower": 0}
    found = sensitivities(
        "a + b - t", {"a": uniform | {"upper": "top"}, "b": uniform | {"upper": 1}}, t=0.1, top=2
    )
    # Pf = t²/(2·top), and raising the mean of a is lowering t.
    for name, expected in {"t": 0.1 / 2, "top": -0.01 / 8, "a.mean": -0.1 / 2}.items():
        # Six quantities move a bound or g, and share the calls. Over 20 seeds, the error was 0.058 ± 0.007.
        assert_within_error(found[name], expected, "difference", precision=0.09)


def test_an_unused_parameter_has_no_effect():
    found = sensitivities("3 - x", unused=5)["unused"]
    assert (found.value, found.first_order, found.beta) == (0, 0, 0)


def test_a_variable_without_moments_has_no_answer():
    found = sensitivities("1000 - x", {"x": {"distribution": "cauchy"}})["x.mean"]
    assert (found.value, found.method) == (None, "none")
    assert "no finite mean" in found.note


@pytest.mark.parametrize(
    ("limit_state", "x", "t", "expected"),
    [
        ("3 - x", {"mean": "t"}, 1e-12, pdf(3)),
        ("3 - x - t", {}, 5.55e-17, pdf(3)),
        ("3 - x - t / 1e12", {}, 0, pdf(3) / 1e12),
        ("3 - x - t * 1e12", {}, 0, pdf(3) * 1e12),
        ("1000.003 - x", {"mean": "t", "std": 1e-3}, 1000, pdf(3) * 1e3),
    ],
)
def test_a_parameters_size_is_not_its_scale(limit_state, x, t, expected):
    found = sensitivities(limit_state, {"x": NORMAL | x}, t=t)["t"]
    assert abs(found.value - expected) < 4 * found.standard_error < 0.1 * expected
    assert found.beta == pytest.approx(-expected / pdf(3), rel=1e-4)


@pytest.mark.parametrize(("term", "t", "slope"), [("0.01*exp(-(t - 300)/10)", 300, -0.001), ("t^3", 0, 0)])
def test_a_weak_and_nonlinear_parameter(term, t, slope):
    variables = {"x": NORMAL, "s": {"distribution": "uniform", "lower": 0, "upper": 1}}
    found = sensitivities(f"4 - x - s - {term}", variables, t=t)["t"]
    shift = 0.01 * bool(t)
    assert abs(found.value - slope * (ndtr(shift - 3) - ndtr(shift - 4))) < 4 * found.standard_error + 1e-11


def test_a_parameter_at_the_edge_of_its_range_has_no_answer():
    found = sensitivities("3 - x - t^1.5", t=0)["t"]
    assert (found.value, found.first_order, found.beta) == (None, None, None)
    assert "one side" in found.note


def test_unchecked_values_have_the_right_sign():
    problem = sc.Problem(lambda r, s: r - s, {"r": stats.norm(10, 0.5), "s": stats.norm(4, 2)})
    found = sc.solve(problem, verify=False, sensitivities=True).sensitivities["r.std"]
    assert found.value == pytest.approx(difference(lambda std: ndtr(-6 / math.hypot(std, 2)), 0.5), rel=1e-4)
    problem = sc.Problem(lambda x: 0.999 - x, {"x": lambda top: stats.uniform(0, top)}, {"top": 1})
    found = sc.solve(problem, verify=False, sensitivities=True).sensitivities["top"]
    assert (found.value, found.first_order) == (pytest.approx(0.999, rel=1e-3), None)


@pytest.mark.parametrize("limit_state", ["t - x - s*y^2", "min(t - x, 3 + s - y)"])
def test_they_take_about_four_times_the_calls_of_the_answer(limit_state):
    problem = from_data({"variables": XY, "parameters": {"t": 3, "s": 0.05}, "limit_state": limit_state})
    result = sc.solve(problem, target_error=0.03, sensitivities=True)
    assert all(found.value for found in result.sensitivities.values())
    # Each difference needs its least number of calls, so the corner takes 3.86 to 4.04 times over 20 seeds.
    assert result.calls < 4.4 * sc.solve(problem, target_error=0.03).calls


def test_a_parameter_of_a_minor_steep_mode():
    problem = from_data({"variables": XY, "parameters": {"t": 3.6}, "limit_state": "min(3 - x, 10*(t - y))"})
    solves = (sc.solve(problem, target_error=0.02, sensitivities=True, rng=seed) for seed in range(3))
    slopes, expected = [result.sensitivities["t"] for result in solves], -stats.norm.pdf(3.6) * ndtr(3)
    # Few samples lie near such a mode. On 1 seed of 60 the slope was half its true size, at six of its
    # errors.
    assert (
        sum(abs(found.value - expected) < 4 * found.standard_error < 2 * -expected for found in slopes) >= 2
    )


def test_a_parameter_reaches_only_the_functions_that_take_it():
    means = []

    def strength(mean):
        means.append(mean)
        return stats.norm(mean, 2)

    problem = sc.Problem(lambda r, load: r - load, {"r": strength}, {"mean": 10, "load": 4})
    found = sc.solve(problem, sensitivities=True).sensitivities
    assert_within_error(found["mean"], -pdf(3) / 2, "score")
    assert_within_error(found["load"], pdf(3) / 2, "divergence")
    assert means.count(10) == 1  # the distribution is not made again for another load

    fixed = sc.Problem(lambda r: r - 4, {"r": strength}, {"mean": 10})
    plain = sc.Problem(lambda r: r - 4, {"r": strength(10)})
    calls = [sc.solve(own, verify=False, sensitivities=True).calls for own in (fixed, plain)]
    assert calls[0] - calls[1] == 4  # the points at which the step is chosen, and none at another mean


def test_a_parameter_that_reaches_g_through_define():
    data = {
        "variables": {"x": NORMAL | {"mean": "shift"}},
        "parameters": {"t": 1.5, "m": 0.25},
        "define": {"limit": "2*t", "margin": "limit - x", "shift": "2*m"},
        "limit_state": "margin",
    }
    found = sc.solve(from_data(data), verify=False, sensitivities=True).sensitivities
    assert (found["t"].beta, found["m"].beta) == pytest.approx((2, -2), rel=1e-5)
