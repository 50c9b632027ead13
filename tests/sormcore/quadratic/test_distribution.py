import numpy as np
import pytest
from scipy import integrate, special, stats

import sormcore as sc


def test_density_of_two_exponentials_in_both_tails():
    u = np.array([1e-9, 0.1, 3, 40, 900])
    expected = -np.exp(-u / 4) * np.expm1(-u / 4) / 2
    np.testing.assert_allclose(sc.density([1, 1, 2, 2], u), expected, rtol=1e-10)
    assert sc.density([1, 1, 2, 2], [-1, 0]).tolist() == [0, 0]


def test_density_of_a_product_of_normals():
    u = np.array([-30, -1, 0, 1e-6, 2])
    np.testing.assert_allclose(sc.density([0.5, -0.5], u), special.k0(np.abs(u)) / np.pi, rtol=1e-10)


@pytest.mark.parametrize(
    ("fit", "moments"), [("exact", 3), ("mean", 1), ("patnaik", 2), ("pearson", 3), ("gaussian", 2)]
)
def test_each_fit_has_its_moments_and_its_transform(fit, moments):
    a, u = sc.spectrum("cubic", 31, 2), np.linspace(-4, 20, 2401)
    density = sc.density(a, u, fit)
    central = [integrate.trapezoid(density * (u - 2) ** k, u) for k in range(moments + 1)]
    assert central == pytest.approx([1, 0, 2 * (a**2).sum(), 8 * (a**3).sum()][: moments + 1], abs=1e-6)
    assert sc.laplace_transform(a, 1, fit) == pytest.approx(
        integrate.trapezoid(density * np.exp(-u), u), rel=1e-5
    )


def test_one_eigenvalue_is_a_chi_square():
    assert sc.density([-2, -2, -2], -3) == pytest.approx(stats.chi2.pdf(1.5, 3) / 2)
    assert sc.laplace_transform([-2, -2, -2], [0.1, 1]).tolist() == pytest.approx([0.6**-1.5, np.inf])
