"""Every method, through the registry."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import cases, chi_square_average
from scipy.special import log_ndtr
from scipy.stats import ncx2

import sormcore as sc
from sormcore import Status

SERIES = ("power_series", "exponential_series", "fourier_series")
every_method = pytest.mark.parametrize("method", sc.METHODS)


def run(method, beta, eigenvalues, **options):
    options = ({"samples": 2000} if sc.METHODS[method].samples else {}) | options
    return sc.failure_probability(sc.Paraboloid(beta, eigenvalues), method, rng=0, **options)


def test_the_papers_have_29_methods():
    assert len(sc.METHODS) == 29


@pytest.mark.parametrize(
    "case", cases("methods"), ids=lambda case: f"{case['n']}-{case['trace']}-{case['beta']}"
)
def test_reference_values(case):
    a = sc.spectrum("cubic", case["n"], case["trace"])
    for method, pf in case["pf"].items():
        estimate = run(method, case["beta"], a)
        if 0 <= pf <= 1:
            assert estimate.pf == pytest.approx(pf, rel=1e-6 if method in SERIES else 1e-8, abs=0), method
            unsettled = method in SERIES and abs(np.log(pf / case["pf"]["exact"])) > 1e-3
            assert estimate.status == (Status.DOUBTFUL if unsettled else Status.OK), method
        else:
            assert np.isnan(estimate.pf)
            assert estimate.status == Status.OUT_OF_RANGE, method
    sine = run("fourier_sine", case["beta"], a)
    assert (sine.pf, sine.status) == (pytest.approx(case["pf"]["exact"], rel=1e-6, abs=0), Status.OK)


eigenvalue = st.sampled_from([0.0, 1e-300, 1e300, -1e300, -1 / 6]) | st.floats(-3, 3) | st.floats(0, 0.1)


@every_method
@settings(max_examples=15)
@given(
    st.lists(st.floats(-50, 50) | st.sampled_from([1e8, -1e200]), max_size=4),
    st.lists(eigenvalue, max_size=6),
)
def test_a_value_is_a_probability_and_a_nan_has_a_reason(method, beta, a):
    estimate = run(method, beta, a)
    valued = np.isin(estimate.status, [Status.OK, Status.DOUBTFUL])
    assert estimate.log_pf.shape == estimate.error.shape == (len(beta),)
    assert (estimate.log_pf[valued] <= 0).all()
    assert np.isnan(estimate.log_pf[~valued]).all()
    assert (estimate.status != Status.PENDING).all()


@every_method
@pytest.mark.parametrize("a", [sc.spectrum("cubic", 21, 1), [-0.1, 0.3, 0.3]], ids=["cubic", "mixed"])
def test_a_value_does_not_depend_on_its_neighbours(method, a):
    beta = np.array([[7.5, -3.0, 0.0], [3.0, 40.0, 3.0]])
    together = run(method, beta, a)
    alone = [run(method, one, a) for one in beta.ravel()]
    assert together.status.tolist() == np.reshape([one.status for one in alone], beta.shape).tolist()
    np.testing.assert_allclose(together.log_pf.ravel(), [one.log_pf for one in alone], rtol=1e-9)


@pytest.mark.parametrize("method", sorted(set(sc.METHODS) - {"least_squares", "chi_square_bound"}))
@pytest.mark.parametrize("trace", [0, 1e-13])
def test_a_flat_surface_gives_form(method, trace):
    beta = np.array([0.0, 1.0, 3.0])
    estimate = run(method, beta, sc.spectrum("cubic", 11, trace))
    if method == "exponential_series":
        assert estimate.log_pf == pytest.approx(log_ndtr(-beta), abs=1e-6)
    else:
        assert estimate.log_pf == pytest.approx(log_ndtr(-beta), abs=1e-9)


@pytest.mark.parametrize("method", [name for name, entry in sc.METHODS.items() if entry.family != "series"])
def test_a_hundred_thousand_variables_in_the_far_tail(method):
    estimate = run(
        method, 30, sc.spectrum("cubic", 10**5, 0.5), **({"samples": 200} if "sampling" in method else {})
    )
    assert estimate.status in (Status.OK, Status.DOUBTFUL)
    if sc.METHODS[method].family != "rotational" and method != "form":
        # U is all but constant here, and the classical formulas miss only its square, T₁²/2.
        assert estimate.log_pf == pytest.approx(log_ndtr(-30.5), abs=0.2)


def test_second_order_against_the_parabolic_cylinder_function():
    beta, theta, nu = 30, mp.mpf("0.01"), 400
    with mp.workdps(30):

        def hazard(x):
            return mp.npdf(x) / mp.ncdf(-x)

        u = mp.findroot(lambda u: hazard(beta + u) - ((nu - 2) / u - 1 / theta) / 2, 2)
        eta = hazard(beta + u)
        excess = eta - beta - u
        mu0, mu1, mu2 = eta * u * (1 - excess * u / 2), eta * (1 - excess * u) + 1 / (2 * theta), eta * excess
        pf = mp.ncdf(-beta - u) * mp.exp(mu0 + mu1**2 / (4 * mu2)) * (2 * theta * mp.sqrt(mu2)) ** (-nu / 2)
        expected = float(mp.log(pf * mp.pcfd(-nu / 2, mu1 / mp.sqrt(mu2))))
    assert run("patnaik_second_order", beta, [0.01] * nu).log_pf == pytest.approx(expected, abs=1e-9)


def test_chi_square_bound_where_it_underflows():
    expected = float(mp.log(mp.gammainc(5, 1250, regularized=True)))
    assert run("chi_square_bound", 50, [0.1] * 9).log_pf == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("curvature", "pf"),
    [("min", ncx2.sf(100, 4, 49)), ("mean", ncx2.cdf(25, 4, 64)), ("max", ncx2.cdf(4, 4, 25))],
)
def test_hypersphere_options(curvature, pf):
    assert run("hypersphere", 3, [-0.05, 0.1, 0.25], curvature=curvature).pf == pytest.approx(pf, rel=1e-9)


def test_hypersphere_where_it_underflows():
    def inside(w):
        half = mp.sqrt(max(100 - w, 0))
        return mp.ncdf(half - 60) - mp.ncdf(-half - 60)

    expected = chi_square_average(inside, 20, [*np.arange(0.5, 20), 100])
    assert run("hypersphere", 50, [0.05] * 20).log_pf == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize(
    ("method", "beta", "a"),
    [
        ("breitung", 3, [-1 / 6]),
        ("breitung", 3, [-1, -1]),
        ("breitung", -1, [0.1]),
        ("tvedt", 3, [-0.15]),
        ("hohenbichler_rackwitz", 3, [-0.16]),
        ("optimal_patnaik", 3, [0.1, 0.1]),
        ("optimal_pearson_root", 3, [1, 0.1, 0.1]),
        ("patnaik_first_order", 3, [-0.01, 1, 1, 1, 1]),
        ("patnaik_integral", 3, [-0.1, 0.1]),
        ("weak_asymptotic", -3, [0.1]),
        ("exponential_series", 3, [-0.1]),
        ("fourier_series", 3, [-0.001, 1]),
        ("fourier_sine", 3, [-0.001, 1]),
        ("chi_square_bound", -1, [0.1]),
        ("chi_square_bound", 3, [-1]),
    ],
)
def test_outside_a_domain(method, beta, a):
    assert run(method, beta, a).status == Status.NOT_APPLICABLE


@pytest.mark.parametrize("method", ["patnaik_integral", "pearson_integral", "mean_curvature"])
def test_fits_are_exact_for_equal_negative_eigenvalues(method):
    case = next(case for case in cases("exact") if case["eigenvalues"] == [[-0.05, 4]] and case["beta"] == 3)
    assert run(method, 3, [-0.05] * 4).log_pf == pytest.approx(case["log_pf"], rel=1e-11)


@pytest.mark.parametrize("method", ["exponential_series", "fourier_series", "fourier_sine"])
def test_cancellation_is_reported(method):
    beta, a = (3, sc.spectrum("cubic", 201, 10)) if "fourier" in method else (1, [0.01])
    assert run(method, beta, a, **({} if "fourier" in method else {"terms": 80})).status == Status.LOST_DIGITS
