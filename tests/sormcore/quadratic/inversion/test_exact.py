import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import cases, log_pf_of_equal_eigenvalues
from scipy.special import log_ndtr

import sormcore as sc

magnitudes = st.floats(-8, 4).map(lambda exponent: 10.0**exponent)
signed = st.builds(lambda size, sign: size * sign, magnitudes, st.sampled_from([-1, 1]))
spectra = st.lists(signed, min_size=1, max_size=12).map(np.array)
betas = st.floats(-40, 40)


def exact(beta, eigenvalues):
    return sc.failure_probability(sc.Paraboloid(beta, eigenvalues))


def assert_honest(estimate, log_pf, tolerance=1e-11):
    assert estimate.status == sc.Status.OK
    assert abs(estimate.log_pf - log_pf) <= estimate.error <= tolerance * max(1, abs(log_pf))


@pytest.mark.parametrize("case", cases("exact"), ids=lambda case: f"{case['beta']}-{case['eigenvalues']}")
def test_reference_paraboloids(case):
    values, counts = zip(*case["eigenvalues"], strict=True)
    assert_honest(exact(case["beta"], np.repeat(values, counts)), case["log_pf"])


@pytest.mark.parametrize(
    ("beta", "a", "count"),
    [
        (2.99, -1 / 6, 1),
        (6.9, -40, 3),
        (-25, 3, 7),
        (-1, 1e6, 1),
        (3, -1e6, 2),
        (17.3, 0.3, 5),
        (-300, 2, 40),
    ],
)
def test_against_quadrature(beta, a, count):
    assert_honest(exact(beta, [a] * count), log_pf_of_equal_eigenvalues(beta, a, count))


def test_a_million_distinct_eigenvalues_keep_their_digits():
    case = next(case for case in cases("exact") if case["eigenvalues"] == [[2e-6, 1000000]])
    # A symmetric spread of 1e-6 changes ln Pf by less than 1e-16.
    assert_honest(exact(case["beta"], 2e-6 * (1 + np.linspace(-1e-6, 1e-6, 10**6))), case["log_pf"])


@pytest.mark.parametrize("beta", [-1e150, -1e9, -38.0, 0.0, 1e3, 1e6, 1e9, 1e17, 1e150])
def test_a_plane_at_any_distance(beta):
    estimate = exact(beta, [])
    assert estimate.status == sc.Status.OK
    assert estimate.log_pf == pytest.approx(log_ndtr(-beta), rel=1e-11, abs=1e-300)


@pytest.mark.parametrize("beta", [1e4, 1e8, 1e12, 1e20])
def test_far_beyond_a_negative_eigenvalue(beta):
    # For large β, Pf tends to exp(1/8)·P[y² > β] at a = −1.
    limit = 1 / 8 + np.log(2) + log_ndtr(-np.sqrt(beta))
    assert exact(beta, [-1]).log_pf == pytest.approx(limit, rel=1e-11, abs=1 / beta)


@pytest.mark.parametrize("a", [1e30, 1e100, 1e300])
def test_huge_eigenvalues(a):
    # Only |y| of order a^(−1/2) fails, where the density of y is flat.
    area = float(mp.quad(lambda t: mp.ncdf(-3 - t * t), [0, 1, 2, 4]))
    assert_honest(exact(3, [a]), np.log(area * np.sqrt(2 / np.pi / a)))
    assert exact(3, [-a]).log_pf == pytest.approx(0, abs=1e-13)


def test_overflow_is_never_ok_without_a_value():
    estimate = exact(-1e200, [-1e300])
    assert estimate.pf == 1 or estimate.status == sc.Status.LOST_DIGITS


@given(betas, spectra)
def test_both_sides_add_up_to_one(beta, a):
    assert exact(beta, a).pf + exact(-beta, -a).pf == pytest.approx(1, abs=1e-12)


@given(betas, spectra)
def test_the_general_quadric_agrees_within_both_errors(beta, a):
    paraboloid = exact(beta, a)
    quadric = sc.failure_probability(sc.Quadric(beta, [*0 * a, -1], [*a, 0]))
    assert abs(paraboloid.log_pf - quadric.log_pf) <= paraboloid.error + quadric.error
    assert paraboloid.error <= 1e-11 * max(1, abs(paraboloid.log_pf))


@given(betas, spectra)
def test_falls_in_beta_and_in_each_eigenvalue(beta, a):
    base = exact(beta, a)
    assert exact(beta + 0.1, a).log_pf <= base.log_pf + 2 * base.error
    for raised in a + np.diag(np.abs(a) / 10):
        assert exact(beta, raised).log_pf <= base.log_pf + 2 * base.error


@given(betas, spectra)
def test_lies_between_the_extreme_curvatures(beta, a):
    low, middle, high = (
        sc.failure_probability(sc.Paraboloid(beta, a), method).log_pf
        for method in ("max_curvature", "exact", "min_curvature")
    )
    slack = 1e-11 * max(1, abs(middle))
    assert low - slack <= middle <= high + slack


@given(betas, spectra)
def test_ignores_order_and_zero_eigenvalues(beta, a):
    assert exact(beta, [0, *a[::-1], 0]).log_pf == exact(beta, a).log_pf


@pytest.mark.slow
@pytest.mark.parametrize(("beta", "a", "count"), [(3, 0.2, 4), (8, -0.4, 2), (-3, 0.1, 1), (3, -50, 1)])
def test_gradient_against_differences_of_quadrature(beta, a, count):
    gradient = sc.log_pf_gradient(sc.Paraboloid(beta, [a] * count))
    h, f = 1e-5, log_pf_of_equal_eigenvalues
    assert gradient.beta == pytest.approx((f(beta + h, a, count) - f(beta - h, a, count)) / (2 * h), rel=1e-6)
    by_all = (f(beta, a + h, count) - f(beta, a - h, count)) / (2 * h)
    assert gradient.eigenvalues == pytest.approx([by_all / count] * count, rel=1e-6)


def test_gradient_follows_the_given_order_and_shape():
    beta, a = np.array([[-4.0, 1.0], [5.0, 30.0]]), np.array([0.5, 0.0, -0.01, 0.1])
    gradient = sc.log_pf_gradient(sc.Paraboloid(beta, a))
    for j, step in enumerate(1e-6 * np.eye(4)):
        difference = (exact(beta, a + step).log_pf - exact(beta, a - step).log_pf) / 2e-6
        assert gradient.eigenvalues[..., j] == pytest.approx(difference, rel=1e-5)
