import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import cases
from scipy.stats import ncx2, special_ortho_group

import sormcore as sc

sizes = st.floats(-6, 3).map(lambda exponent: 10.0**exponent)
signed = st.builds(lambda size, sign: size * sign, sizes, st.sampled_from([-1, 1]))
terms = st.lists(st.tuples(signed | st.just(0.0), signed | st.just(0.0)), min_size=1, max_size=6)


def exact(*parts):
    return sc.failure_probability(sc.Quadric(*parts))


@pytest.mark.parametrize("case", cases("quadric"), ids=lambda case: case["name"])
@pytest.mark.parametrize("scale", [1, 1e-60, 1e60])
def test_reference_quadrics_at_any_scale(case, scale):
    estimate = exact(*(scale * np.array(case[key]) for key in ("constant", "linear", "quadratic")))
    assert abs(estimate.log_pf - case["log_pf"]) <= estimate.error < 1e-9


@pytest.mark.parametrize("case", [case for case in cases("quadric") if len(case["linear"]) > 1], ids=str)
def test_a_rotated_matrix_gives_the_same(case):
    rotation = special_ortho_group.rvs(len(case["linear"]), random_state=0)
    matrix = rotation @ np.diag(case["quadratic"]) @ rotation.T
    log_pf = exact(case["constant"], rotation @ case["linear"], matrix).log_pf
    assert log_pf == pytest.approx(case["log_pf"], rel=1e-9)


@given(signed, signed, signed)
def test_one_variable_against_its_roots(c, b, q):
    with mp.workdps(60):
        discriminant = mp.mpf(b) ** 2 - 4 * mp.mpf(q) * c
        if abs(discriminant) < 1e-6 * b * b:
            return  # a double root, where the input's own rounding decides
        roots = [(-abs(b) + sign * mp.sqrt(max(discriminant, 0))) / (2 * abs(q)) for sign in (-1, 1)]
        inside, outside = mp.ncdf(roots[1]) - mp.ncdf(roots[0]), mp.ncdf(roots[0]) + mp.ncdf(-roots[1])
        expected = float(mp.log(inside if q > 0 else outside))
    assert exact(c, [b], [q]).log_pf == pytest.approx(expected, rel=1e-9, abs=1e-9)


@given(signed, terms)
def test_both_sides_add_up_to_one(c, pairs):
    b, q = np.array(pairs).T
    assert exact(c, b, q).pf + exact(-c, -b, -q).pf == pytest.approx(1, abs=1e-11)


def test_the_side_near_one_keeps_its_digits():
    case = cases("quadric")[1]
    estimate = exact(-case["constant"], -np.array(case["linear"]), -np.array(case["quadratic"]))
    assert estimate.log_pf == pytest.approx(-np.exp(case["log_pf"]), rel=1e-9, abs=0)


def test_a_shifted_cone_has_no_constant_to_bend_by():
    # (z₁ + 1)² ≤ (z₂ + 2)² is a statement on two independent rotated variables.
    p, q = float(mp.ncdf(1 / mp.sqrt(2))), float(mp.ncdf(3 / mp.sqrt(2)))
    assert exact(-3, [2, -4], [1, -1]).pf == pytest.approx(p * q + (1 - p) * (1 - q), rel=1e-12)


@pytest.mark.parametrize(
    ("parts", "pf"),
    [
        ((1, [0, 0], [1, 2]), 0),
        ((1, [2, 0], [1, 0]), 0),
        ((-1, [2], [-1]), 1),
        ((-1, [0, 0], [[-1, -1], [-1, -1]]), 1),
        ((1, [1, 1], [[1, 1], [1, 1]]), 0),
        ((2, [0], [0]), 0),
        ((0, [0], [0]), 1),
    ],
)
def test_nothing_or_everything_fails(parts, pf):
    estimate = exact(*parts)
    assert (estimate.pf, estimate.status) == (pf, sc.Status.OK)


def test_taylor_form_recovers_a_quadratic():
    centre, point = np.array([4.0, 0, 0]), np.array([1.0, -2, 0.5])
    surface = sc.Quadric.from_taylor(
        point, ((point - centre) ** 2).sum() - 4, 2 * (point - centre), 2 * np.eye(3)
    )
    assert sc.failure_probability(surface).pf == pytest.approx(ncx2.cdf(4, 3, 16), rel=1e-10)


def test_axis_form_with_equal_curvatures_is_a_sphere():
    outward, inward = (sc.Quadric.from_axis(3, [1 / (2 * r)] * 4, r) for r in (5, -5))
    assert sc.failure_probability(outward).pf == pytest.approx(ncx2.cdf(25, 5, 64), rel=1e-10)
    assert sc.failure_probability(inward).pf == pytest.approx(ncx2.sf(25, 5, 4), rel=1e-10)


def test_a_paraboloid_method_refuses_a_quadric():
    with pytest.raises(ValueError, match="'breitung' needs a Paraboloid"):
        sc.failure_probability(sc.Quadric(1, [1], [1]), "breitung")
