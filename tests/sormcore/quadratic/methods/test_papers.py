"""Published values and claims of Adhikari 2004 and 2005, and the ones that do not hold."""

import math

import numpy as np
import pytest

import sormcore as sc
from sormcore.quadratic.methods.classical import least_squares_constants
from sormcore.quadratic.methods.series import exponential_coefficients

# fmt: off
TABLE_1 = [
    (5.5089583e-01, 1.3075), (4.3609324e-01, 1.4497), (3.3133310e-01, 1.6024), (2.4091628e-01, 1.7650),
    (1.6721652e-01, 1.9366), (1.1054756e-01, 2.1165), (6.9479790e-02, 2.3038), (4.1448781e-02, 2.4977),
    (2.3437948e-02, 2.6975), (1.2548254e-02, 2.9024), (6.3544929e-03, 3.1120), (3.0412682e-03, 3.3255),
    (1.3746774e-03, 3.5426), (5.8648912e-04, 3.7627), (2.3605347e-04, 3.9857), (8.9590399e-05, 4.2110),
    (3.2051520e-05, 4.4385), (1.0805111e-05, 4.6679), (3.4314611e-06, 4.8990), (1.0263359e-06, 5.1316),
    (2.8904481e-07, 5.3656),
]
DELTAS = [
    [1], [-1, 1], [1, -3, 1], [0, 8, -6, 1], [-8, -20, 29, -10, 1], [60, 34, -135, 75, -15, 1],
    [-394, 126, 619, -525, 160, -21, 1], [2632, -2514, -2632, 3654, -1540, 301, -28, 1],
    [-18542, 28008, 7580, -25704, 14469, -3780, 518, -36, 1],
    [138870, -285774, 36900, 181040, -137025, 45381, -8190, 834, -45, 1],
]
# fmt: on


def worst_error(method, n, trace, spectrum="cubic", top=5):
    surface = sc.Paraboloid(np.linspace(0, top, 21), sc.spectrum(spectrum, n, trace, rng=0))
    return np.abs(
        sc.failure_probability(surface, method).log_pf - sc.failure_probability(surface).log_pf
    ).max()


def test_table_1_to_every_digit():
    log_c1, c2 = least_squares_constants(np.arange(21) / 4)
    assert [(float(f"{a:.7e}"), round(b, 4)) for a, b in zip(np.exp(log_c1), c2, strict=True)] == TABLE_1


def test_the_ten_printed_deltas():
    beta = np.linspace(-2.3, 6.1, 11)
    values = exponential_coefficients(beta, 10)[0]
    for k, coefficients in enumerate(DELTAS, 1):
        assert values[:, k - 1] * math.factorial(k) == pytest.approx(np.polyval(coefficients[::-1], beta))


def test_example_6_and_how_its_bound_grows():
    assert math.ceil(sc.large_n_by_spectrum(sc.spectrum("cubic", 101, 1.5))) == 231
    assert round(sc.large_n_by_spectrum(sc.spectrum("cubic", 251, 1.5))) == 417


def test_the_2005_criterion_gives_about_21_not_176():
    quantiles = np.arange(0.5, 35)
    assert sc.large_n_by_beta(quantiles / quantiles.sum(), 6) == pytest.approx(21, abs=0.5)


def test_an_upper_limit_of_5_is_a_third_too_high():
    surface = sc.Paraboloid(5, sc.spectrum("cubic", 51, 5))
    cut = sc.failure_probability(surface, "fourier_sine", upper=5)
    assert cut.pf / sc.failure_probability(surface).pf == pytest.approx(1.33, abs=0.005)
    assert cut.status == sc.Status.DOUBTFUL


def test_the_power_series_diverges_below_trace_1():
    surface = sc.Paraboloid(1, sc.spectrum("cubic", 11, 0.5))
    assert sc.failure_probability(surface, "power_series", terms=40).status == sc.Status.OUT_OF_RANGE


@pytest.mark.parametrize(
    ("case", "ranking"),
    [
        ((11, 10), ["least_squares", "hohenbichler_rackwitz", "breitung"]),
        ((11, 10), ["patnaik_integral", "pearson_integral"]),
        ((51, 5), ["optimal_pearson", "least_squares", "hohenbichler_rackwitz", "breitung"]),
        ((51, 5), ["pearson_integral", "patnaik_integral", "mean_curvature"]),
        ((36, 1, "uniform", 6), ["weak_asymptotic", "strict_asymptotic"]),
        ((501, 2, "uniform", 6), ["strict_asymptotic", "hohenbichler_rackwitz", "breitung"]),
    ],
)
def test_rankings_drawn_from_the_figures(case, ranking):
    assert (np.diff([worst_error(method, *case) for method in ranking]) > 0).all()
