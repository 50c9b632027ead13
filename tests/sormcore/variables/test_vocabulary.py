"""Distributions by engineers' arguments, against their textbook formulas in mpmath."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri

import sormcore as sc
from sormcore.variables.vocabulary.reading import read_variable


def law(distribution, **arguments):
    (made,) = read_variable("x", {"distribution": distribution, **arguments}).laws
    return made


def between(cdf, low, high):
    return lambda x: (cdf(x) - cdf(low)) / (cdf(high) - cdf(low))


def gumbel(x):
    return mp.exp(-mp.exp(-(mp.mpf(x) - 3) / 2))


def triangle(x):
    return x**2 / 40 if x < 4 else 1 - (10 - x) ** 2 / 60


CDFS = [
    ("lognormal", {"log_mean": 1, "log_std": 0.5}, lambda x: mp.ncdf(mp.log(x), 1, 0.5)),
    ("lognormal", {"median": 4, "cov": "40%"}, lambda x: mp.ncdf(mp.log(x / 4) / mp.sqrt(mp.log(1.16)))),
    ("gumbel", {"location": 3, "scale": 2}, gumbel),
    ("gumbel_min", {"loc": -3, "scale": 2}, lambda x: 1 - gumbel(-x)),
    ("weibull", {"shape": 6, "scale": 90, "shift": 20}, lambda x: 1 - mp.exp(-(((x - 20) / 90) ** 6))),
    ("gamma", {"shape": 3, "rate": 0.5}, lambda x: mp.gammainc(3, 0, x / 2, regularized=True)),
    ("exponential", {"mean": 5, "shift": 2}, lambda x: 1 - mp.exp(-(x - 2) / 3)),
    ("gev", {"location": 2, "scale": 3, "xi": 0.25}, lambda x: mp.exp(-((1 + (x - 2) / 12) ** -4))),
    ("gev", {"location": 3, "scale": 2, "xi": 0}, gumbel),
    ("gev", {"location": -4, "scale": 1, "xi": -0.25}, lambda x: mp.exp(-((-x / 4) ** 4))),
    ("gpd", {"threshold": 0, "scale": 2, "xi": 0.25}, lambda x: 1 - (1 + x / 8) ** -4),
    ("triangular", {"min": 0, "mode": 4, "max": 10}, triangle),
    (
        "beta",
        {"lower": 0, "upper": 10, "mean": 4, "sd": 2},
        lambda x: mp.betainc(2, 3, 0, x / 10, regularized=True),
    ),
    ("truncated_normal", {"mean": 25, "std": 8, "min": 0}, between(lambda x: mp.ncdf(x, 25, 8), 0, mp.inf)),
    ("normal", {"mean": -9, "std": 1, "truncate": [0, None]}, between(lambda x: mp.ncdf(x, -9), 0, mp.inf)),
    ("gumbel", {"location": 3, "scale": 2, "truncate": [-1, 0]}, between(gumbel, -1, 0)),
    ("gumbel", {"location": 3, "scale": 2, "maximum_of": 1e6}, lambda x: gumbel(x) ** 10**6),
    ("normal", {"mean": 0, "std": 1, "minimum_of": 50}, lambda x: 1 - mp.ncdf(-x) ** 50),
    (
        "normal",
        {"mean": 1, "std": 1, "truncate": [0, None], "maximum_of": 3},
        lambda x: between(lambda y: mp.ncdf(y, 1), 0, mp.inf)(x) ** 3,
    ),
    ("histogram", {"edges": [-1, 0, 1, 4], "counts": [0, 1, 3]}, lambda x: min(x, 1) / 4 + max(x - 1, 0) / 4),
    (
        stats.t(5),
        {"truncate": [None, 0]},
        lambda x: mp.betainc(2.5, 0.5, 0, 5 / (5 + x * x), regularized=True),
    ),
]


@pytest.mark.parametrize(
    ("name", "arguments", "cdf"), CDFS, ids=[f"{k}-{str(row[0])[:12]}" for k, row in enumerate(CDFS)]
)
def test_quantiles_hold_in_both_far_tails(name, arguments, cdf):
    made, z = law(name, **arguments), np.array([-12, -8, -5, -0.3, 1, 5, 8, 12])
    x, (low, high) = made.to_physical(z), made.support
    assert ((low < x) & (x < high)).all()
    with mp.workdps(90):
        for depth, value in zip(z.tolist(), x, strict=True):
            # The true quantile lies within 1e-6 of the tail's probability, or within a few floats.
            slack, wanted = (
                8
                * np.spacing(
                    max(
                        abs(value),
                        abs(low if depth < 0 else high) % 1e300
                        if math.isfinite(low if depth < 0 else high)
                        else 0,
                    )
                ),
                mp.ncdf(depth),
            )
            below, above = (cdf(mp.mpf(float(np.clip(value + step, low, high)))) for step in (-slack, slack))
            allowed = 1e-6 * mp.ncdf(-abs(depth))
            assert below - allowed <= wanted <= above + allowed, depth
        slopes = [float(mp.diff(cdf, mp.mpf(value))) for value in x[3:5]]
    assert np.exp(made.log_density(x[3:5])) == pytest.approx(slopes, rel=1e-8)
    assert made.to_standard(x[2:6]) == pytest.approx(z[2:6], abs=1e-6)
    assert min(made.trusted_depth(-1), made.trusted_depth(1)) > 12


@pytest.mark.parametrize(
    "name", ["normal", "lognormal", "gumbel", "gumbel_min", "weibull", "gamma", "uniform"]
)
@pytest.mark.parametrize("spread", [{"cov": 0.2}, {"std": 30}, {"variance": 900}])
@pytest.mark.parametrize("p", [0.05, 0.98])
def test_a_characteristic_value_takes_the_place_of_the_mean(name, spread, p):
    shift = {"shift": 100} if name in ("lognormal", "weibull") and p > 0.5 else {}
    made = law(name, fractile={"p": p, "value": 355}, **spread, **shift)
    frozen = made.family(*made.shapes, loc=made.loc, scale=made.scale)
    assert frozen.ppf(p) == pytest.approx(355, rel=1e-9)
    assert frozen.std() == pytest.approx(0.2 * frozen.mean() if "cov" in spread else 30, rel=1e-9)
    assert not shift or made.support[0] == 100


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ({"distribution": "Log-Normal", "Mean": 300, "stdev": 30, "shift": 200}, (300, 30, 200, math.inf)),
        (
            {"distribution": "normal", "mu": 0, "sigma": 1, "truncate": [0, None]},
            (math.sqrt(2 / math.pi), math.sqrt(1 - 2 / math.pi), 0, math.inf),
        ),
        ({"distribution": "exponential", "rate": 1, "maximum_of": 3}, (11 / 6, 7 / 6, 0, math.inf)),
        (
            {"distribution": "gpd", "threshold": 0, "scale": 1, "xi": 0.5, "maximum_of": 2},
            (10 / 3, math.inf, 0, math.inf),
        ),
        ({"distribution": "gamma", "a": 4, "loc": 1}, (5, 2, 1, math.inf)),
        ({"distribution": "uniform", "loc": 1, "scale": 6}, (4, math.sqrt(3), 1, 7)),
        ({"distribution": "discrete", "values": [3, 1], "probabilities": ["50%", 0.5]}, (2, 1, 1, 3)),
        ({"distribution": "bernoulli", "p": 0.5, "maximum_of": 2}, (0.75, math.sqrt(3) / 4, 0, 1)),
        ({"distribution": "poisson", "mean": 1, "truncate": [0, 1]}, (0.5, 0.5, 0, 1)),
        (stats.poisson(4), (4, 2, 0, math.inf)),
        ({"distribution": "gumbel", "mean": 7, "cov": 0}, (7, 0, 7, 7)),
        (1.5, (1.5, 0, 1.5, 1.5)),
        (lambda y: stats.norm(2 * y, 1.5), (0, 2.5, -math.inf, math.inf)),
    ],
)
def test_the_summary_has_moments_and_bounds(spec, expected):
    summary = sc.Problem(lambda x, y: x - y, {"x": spec, "y": stats.norm()}).summary["x"]
    assert [summary[fact] for fact in ("mean", "std", "lower", "upper")] == pytest.approx(
        expected, rel=1e-3 if callable(spec) else 1e-5, abs=1e-3 * callable(spec)
    )


def test_a_discrete_tail_does_not_go_through_one_less_p():
    made = law("poisson", mu=3)
    for count in (5, 20, 60):
        depth = -ndtri(float(mp.gammainc(count, 0, 3, regularized=True)))  # of P[x ≥ count]
        assert made.to_physical(depth + np.array([-1e-7, 1e-7])).tolist() == [count - 1, count]
    assert ndtr(-law("zipf", a=2).trusted_depth(1)) == pytest.approx(6 / math.pi**2 / 2**20, rel=0.01)


def test_lists_give_each_component_its_own_arguments():
    variables = {"e": lambda t: {"distribution": "gumbel", "mean": t, "cov": [0.1, 0, 0.3]}}
    problem = sc.Problem(lambda e, t: (2 * t - e).min(axis=0), variables, {"t": [1, 2, 4]})
    assert problem.summary["e"]["std"] == pytest.approx([0.1, 0, 1.2])
    result = sc.solve(problem, target_error=0.05)
    assert (
        abs(result.pf / -math.expm1(-math.exp(-math.pi / math.sqrt(6) / 0.3 - np.euler_gamma)) - 1)
        < 4 * result.error
    )
    assert result.design_points[0].x["e"][1:] == pytest.approx([2, 8])


def margin(x):
    return 3 - x


def test_a_problem_with_the_new_arguments_pickles():
    normal = {"distribution": "normal", "mean": 0, "std": 1}
    problem = sc.Problem(margin, {"x": normal, "y": normal}, rank_correlation=[("x", "y", 0.5)])
    assert pickle.loads(pickle.dumps(problem)).rank_correlation == problem.rank_correlation


@pytest.mark.parametrize(
    ("name", "arguments", "message"),
    [
        ("lognormal", {"mu": 1, "sigma": 0.2}, "ambiguous.*log_mean and log_std.*mean and std"),
        ("lognormal", {"mean": 1, "sigma": 0.2}, "ambiguous"),
        ("lognormal", {"mean": 3, "std": 1, "min": 1}, "ambiguous.*truncate.*shift"),
        ("gumbel", {"mu": 1, "beta": 0.2}, "ambiguous.*location and scale.*mean and std"),
        ("gev", {"location": 1, "scale": 1, "shape": 0.1}, "ambiguous.*xi.*-xi"),
        ("gamma", {"shape": 2, "beta": 3}, "ambiguous.*scale.*rate"),
        ("normal", {"mean": 1, "std": "10%"}, "std cannot be a per cent.*write cov"),
        ("normal", {"mean": 1, "std": 1, "lower": 0}, "write truncate"),
        ("normal", {"mean": 1, "std": 1, "sd": 1}, "spread is given twice"),
        ("normal", {"mean": 1, "median": 1, "std": 1}, "needs mean, and either std or cov"),
        ("normal", {"mean": 100, "std": 1, "truncate": [0, 1]}, "leaves no probability"),
        ("normal", {"mean": 1, "std": 1, "truncate": [2, 1]}, r"must be \[lower, upper\]"),
        ("normal", {"mean": [1, 2], "std": [1, 2, 3]}, "mean has 2, std has 3"),
        ("normal", {"mean": 1, "std": 1, "maximum_of": 0}, "above 0"),
        ("normal", {"fractile": {"p": 5, "value": 1}, "std": 1}, "such as 0.05 or 5%"),
        ("normal", {"fractile": {"p": 0.01, "value": 1}, "cov": 0.9}, "no normal variable with that cov"),
        ("weibull", {"mean": 1, "std": 1, "shift": 2}, "above its shift of 2"),
        ("weibull", {"mean": 1, "shape": 2}, "or shape and scale, but has mean, shape"),
        ("triangular", {"lower": 0, "mode": 2, "upper": 1}, "mode must lie"),
        ("beta", {"lower": 0, "upper": 2, "mean": 1, "std": 1}, "std must be below 1"),
        ("histogram", {"edges": [0, 1], "counts": [1, 2]}, "one fewer than the edges"),
        ("discrete", {"values": [0, 1], "probabilities": [0.5, 0.6]}, "add up to 1.1"),
        ("bernoulli", {"p": 2}, "not valid"),
        ("truncated_normal", {"mean": 1, "std": 1}, "needs lower, upper or both"),
    ],
)
def test_a_mistake_names_its_variable_and_its_cause(name, arguments, message):
    with pytest.raises(ValueError, match=f"variable 'x': .*{message}"):
        sc.Problem(margin, {"x": {"distribution": name, **arguments}})
