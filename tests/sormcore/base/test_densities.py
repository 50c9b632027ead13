import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from sormcore.base.densities import Gaussian, Mixture


@pytest.mark.parametrize("n", [1, 3, 16, 17])
def test_a_mixture_of_gaussians_has_scipys_density(n):
    """n lies on both sides of the limit for one product of matrices, and the points fill two pieces."""
    rng = np.random.default_rng(n)
    parts, normals = [], []
    for axes_count in rng.integers(n + 1, size=50):
        axes, scales = np.linalg.qr(rng.standard_normal((n, n))).Q, np.full(n, scale := rng.uniform(0.5, 2))
        scales[:axes_count] = 10 ** rng.uniform(-2, 0.5, axes_count)
        parts.append(Gaussian(3 * rng.standard_normal(n), scale, axes[:, :axes_count], scales[:axes_count]))
        normals.append(stats.multivariate_normal(parts[-1].mean, (axes * scales**2) @ axes.T))
    mixture = Mixture(parts, rng.dirichlet(np.ones(len(parts))))
    u = mixture.draw(2000, rng)
    log_density = logsumexp([normal.logpdf(u.T) for normal in normals], axis=0, b=mixture.shares[:, None])
    assert mixture.log_ratio(u) == pytest.approx(log_density - stats.norm.logpdf(u).sum(axis=0), abs=1e-6)
