"""Several sizes at the least cost, against closed forms and published optima."""

import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import ndtr, ndtri

import sormcore as sc
from sormcore.internal import Composed

PLANE = {"x": stats.norm(), "y": stats.norm()}
slow = pytest.mark.slow


def sized(g, b=5, h=5, variables=PLANE, **options):
    return sc.Problem(g, variables, {"b": b, "h": h}, **options)


def plate(b=5, h=5):
    """Its index is 3 where b·h = 16."""
    return sized(lambda s, b, h: b * h - s, b, h, {"s": stats.norm(10, 2)})


def cheapest(problem, cost=lambda b, h: b + 4 * h, **options):
    options = {"reliability_index": 3, "target_error": 0.03} | options
    return sc.design(problem, list(problem.parameters), cost=cost, **options)


def assert_found(found, *values, precision=0.02, rounding=0.0):
    assert found.status == sc.Status.OK, found
    for (name, value), wanted in zip(found.values.items(), values, strict=True):
        error = found.standard_errors[name]
        assert abs(value - wanted) <= 4 * error + rounding, found
        assert error < precision * abs(wanted), found


def test_two_sizes_share_the_cost():
    found = cheapest(plate())
    assert_found(found, 8, 2)
    assert found.cost == found.values["b"] + 4 * found.values["h"]
    assert (found.parameter, found.value) == ("b, h", None)
    assert abs(found.solution.pf / ndtr(5 - found.values["b"] * found.values["h"] / 2) - 1) < 4 * 0.03
    assert "cost" in found._repr_html_()


def test_one_size_has_its_value_by_name_too():
    found = sc.design(plate(), "b", reliability_index=3, target_error=0.03)
    assert (found.values, found.standard_errors) == ({"b": found.value}, {"b": found.standard_error})
    assert found.cost is None


@slow
@pytest.mark.parametrize(("b", "h", "unit"), [(0.1, 0.3, 1), (400, 90, 1), (5e4, 3e-4, 1e4)])
def test_a_far_start_and_sizes_in_other_units(b, h, unit):
    assert_found(cheapest(plate(b, h), lambda b, h: b / unit + 4 * unit * h), 8 * unit, 2 / unit)


def test_the_ranges_decide_where_the_target_does_not():
    found = cheapest(plate(), between={"b": (6, 9), "h": (3.1, 9)})
    assert (found.values, found.standard_errors) == ({"b": 6, "h": 3.1}, {"b": 0, "h": 0})
    assert "The target does not decide" in found.warnings[-1]


def test_sizes_that_cannot_fail_are_doubtful():
    found = cheapest(plate(), between=[(60, 90), (30, 90)], max_calls=20_000)
    assert (found.values, found.status, found.solution.pf) == ({"b": 60, "h": 30}, sc.Status.DOUBTFUL, None)


@slow
def test_a_cost_that_is_the_same_for_many_sizes():
    found = cheapest(plate(), lambda b, h: b * h)
    # For each unit of the index, ln Pf changes by 3.28 and the area by 2.
    assert abs(found.cost - 16) < 4 * 2 * 0.03 / 3.28
    assert found.standard_errors["b"] > 0.003 * found.values["b"]  # the area itself is known to 0.1%


@slow
@pytest.mark.parametrize(("start", "price"), [((3, 3), 1.05), ((1, 4), 1.2)])
def test_neither_a_saddle_point_nor_the_worse_of_two_optima(start, price):
    problem = sized(lambda x, b, h: math.hypot(b, h) - x, *start)
    assert_found(cheapest(problem, lambda b, h: b + price * h, between=[(1, 6)] * 2), 8**0.5, 1)


@slow
@pytest.mark.parametrize("expensive", [False, True])
def test_the_cantilever_of_wu_and_others(expensive):
    """Wu, Shin, Sues and Cesare (2001), "Safety-factor based approach for probability-based design
    optimization". With the stress alone, the least area is 9.520, for a section of 2.446 by 3.892."""
    variables = {"X": stats.norm(500, 100), "Y": stats.norm(1000, 100), "R": stats.norm(40_000, 2000)}
    problem = sized(lambda X, Y, R, b, h: R - 600 * Y / (b * h**2) - 600 * X / (b**2 * h), 3, 3, variables)
    found = cheapest(problem, lambda b, h: b * h, expensive=expensive)
    assert_found(found, 2.446, 3.892, rounding=5e-4)
    assert found.calls < 8 * found.solution.calls


@slow
def test_sizes_that_are_the_means_of_a_system():
    """The example of Youn and Choi (2004), with the target on the system. Its Pf comes from quadrature."""
    modes = {
        "one": lambda x, y: x**2 * y / 20 - 1,
        "two": lambda x, y: (x + y - 5) ** 2 / 30 + (x - y - 12) ** 2 / 120 - 1,
        "three": lambda x, y: 80 / (x**2 + 8 * y + 5) - 1,
    }
    variables = {"x": lambda b: stats.norm(b, 0.3), "y": lambda h: stats.norm(h, 0.3)}

    def pf(b, h):
        """Near the optimum the third mode is remote, and the others fail where y is below a border."""
        x = b + 0.3 * (u := np.linspace(-7, 7, 4001))
        linear, constant = 8 * (x - 5) - 2 * (x - 12), 4 * (x - 5) ** 2 + (x - 12) ** 2 - 120
        second = (np.sqrt(np.maximum(linear**2 - 20 * constant, 0)) - linear) / 10
        return np.trapezoid(stats.norm.pdf(u) * ndtr((np.maximum(20 / x**2, second) - h) / 0.3), u)

    def depth(b):
        return optimize.brentq(lambda h: pf(b, h) - ndtr(-3), 2, 8)

    b = optimize.minimize_scalar(lambda b: b + depth(b), bounds=(3, 4), method="bounded").x
    problem = sized(None, variables=variables, modes=modes)
    found = cheapest(problem, lambda b, h: b + h, between=[(0, 10)] * 2)
    assert_found(found, b, depth(b))


@slow
def test_runs_that_take_no_size_serve_every_design():
    problem = sized(
        lambda r, s: r - s, variables={"r": lambda b, h: stats.norm(b * h, 1.2), "s": stats.norm(10, 1.6)}
    )
    found = cheapest(problem, expensive=True)
    assert_found(found, 8, 2)
    assert found.calls < 3 * sc.solve(problem.with_parameters(**found.values), expensive=True).calls


@slow
def test_an_optimum_on_the_kink_between_two_modes():
    modes = {"left": lambda x, a, c: a * c / 3 - x, "right": lambda x, b, c: b * c / 3 - x}
    problem = sc.Problem(None, {"x": stats.norm()}, {"a": 2, "b": 3, "c": 4}, modes=modes)
    assert_found(cheapest(problem, lambda a, b, c: a + 3 * b + c), 1.5, 1.5, 6)


@slow
def test_a_mode_that_sorm_cannot_see():
    problem = sized(lambda x, y, b, h: np.where(y > h, -1, b - x), 4, 4)
    each = ndtri(math.sqrt(ndtr(3)))
    assert_found(cheapest(problem, lambda b, h: b + h), each, each)


@slow
def test_an_event_has_no_design_point():
    problem = sized(lambda s, b, h: np.where(b * h > s, 1, -1), variables={"s": stats.norm(10, 2)})
    assert_found(cheapest(problem), 8, 2, precision=0.15)


def model(function, whole=()):
    """A model that takes the sizes, and the list of its runs."""
    runs = []

    def each(given):
        for x in given["x"]:
            runs.append((x, given["b"], given["h"]))
            yield np.full(2, function(*runs[-1]))

    g = Composed(each, 1, frozenset("xbh"), lambda _, outputs: outputs[0], whole=frozenset(whole))
    return sized(g, 8, 5, {"x": stats.norm(10, 1)}), runs


@slow
def test_a_model_that_takes_the_sizes_shares_its_runs():
    problem, runs = model(lambda x, b, h: b * h - x)
    found = cheapest(problem, target_error=0.05)
    assert_found(found, 52**0.5, 52**0.5 / 4)
    assert found.calls == len(runs) < 4 * sc.solve(problem.with_parameters(**found.values)).calls


@slow
@pytest.mark.parametrize("whole", ["b", "bh"])
def test_whole_numbers(whole):
    problem, runs = model(lambda x, b, h: b * h - x, whole)
    found = cheapest(problem, lambda b, h: b * (h**2 + 9), reliability_index=3.2, target_error=0.05)
    depths = ((b, math.ceil(13.2 / b) if "h" in whole else 13.2 / b) for b in range(1, 20))
    assert_found(found, *min(depths, key=lambda sizes: sizes[0] * (sizes[1] ** 2 + 9)))
    assert all(size.is_integer() for size in itertools.chain(*(run[1 : 1 + len(whole)] for run in runs)))


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (plate(), {"constraints": [lambda b: b - 6, lambda b: 5 - b]}, "meet all the constraints"),
        (
            plate(),
            {"between": [(1, 5), (1, 3)]},
            "The safest found were b = 5, h = 3, with a checked index of 2.",
        ),
        (sized(lambda x, b, h: 1 / 0), {}, "At b = 5, h = 5: g raised ZeroDivisionError"),
        pytest.param(plate(), {"cost": lambda b, h: b * h**2}, "The cost has no least value", marks=slow),
        pytest.param(
            sized(lambda x, b, h: b * h - 900 - x), {"between": [(1, 5)] * 2}, "nearly certain", marks=slow
        ),
    ],
)
def test_no_sizes(problem, options, message):
    found = cheapest(problem, **options)
    assert (found.values, found.cost, found.status) == (None, None, sc.Status.NOT_CONVERGED)
    assert message in found.warnings[0]


@pytest.mark.parametrize(
    ("names", "options", "message"),
    [
        (["b", "h"], {"cost": None}, "need a cost"),
        (["b", "b"], {}, "varied twice"),
        (["b", "hh"], {}, "unknown parameter"),
        (["b", "h"], {"between": (1, 9)}, "one range for each of b, h, and has 1"),
        (["b"], {"between": {"h": (1, 9)}}, "'h', which is not varied"),
        (["b"], {"cost": lambda h: h}, "depends on none of the sizes"),
        (["b"], {"cost": lambda b, s: b * s}, "the random variable 's'"),
        (["b"], {"cost": lambda b: [b, b]}, "must be one number"),
        (["b"], {"cost": lambda b: np.log(-b)}, "finite number at the starting sizes"),
        (["b", "h"], {"constraints": [lambda b, h: h <= b]}, "not true or false"),
    ],
)
def test_a_mistake(names, options, message):
    with pytest.raises(ValueError, match=message):
        sc.design(plate(), names, reliability_index=3, **{"cost": lambda b: b} | options)


@slow
def test_a_size_that_g_rounds_gives_no_sure_answer():
    problem = sized(lambda x, b, h: np.floor(b) * h / 4 - x, 2.1, 6, {"x": stats.norm()})
    found = cheapest(problem, lambda b, h: b + h, target_error=0.1)
    assert found.status != sc.Status.OK
    assert "if g rounds a size" in found.warnings[0]
