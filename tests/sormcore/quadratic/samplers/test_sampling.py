import numpy as np
import pytest
from scipy import stats
from scipy.special import log_ndtr, logsumexp

import sormcore as sc
from sormcore.quadratic.samplers.averages import averages
from sormcore.quadratic.samplers.blocks import merge
from sormcore.quadratic.samplers.draws import squared_normals

both = pytest.mark.parametrize("method", ["monte_carlo", "importance_sampling"])


def z_scores(surface, method, samples, rng):
    estimate = sc.failure_probability(surface, method, samples=samples, rng=rng)
    return np.expm1(estimate.log_pf - sc.failure_probability(surface).log_pf) / estimate.error, estimate


@pytest.mark.parametrize(
    ("method", "beta", "trace", "samples"),
    [("monte_carlo", 1, 0.05, 4 * 10**7), ("importance_sampling", 5, 1, 4 * 10**7)],
)
def test_no_bias_at_a_standard_error_under_1e_5(method, beta, trace, samples):
    z, estimate = z_scores(sc.Paraboloid(beta, sc.spectrum("cubic", 12, trace)), method, samples, rng=1)
    assert estimate.error < 1e-5
    assert abs(z) < 4


@both
@pytest.mark.parametrize("a", [sc.spectrum("cubic", 11, 2), [-0.1, 0.02, 0.5], [1e-9] * 3], ids=str)
def test_error_bars_cover_as_often_as_they_claim(method, a):
    runs = 300
    surface = sc.Paraboloid([-2, 0.2, 2], a)
    z = np.array([z_scores(surface, method, 4000, seed)[0] for seed in range(runs)])
    for limit in (1, 2):
        claimed = 2 * stats.norm.cdf(limit) - 1
        covered = (np.abs(z) < limit).mean(axis=0)
        assert covered == pytest.approx(claimed, abs=4 * np.sqrt(claimed * (1 - claimed) / runs))


@pytest.mark.parametrize(
    ("beta", "a"),
    [(40, [0.3] * 7), (8, [-0.4, -0.4]), (3, [-1000]), (-3, [50] * 3), (5, sc.spectrum("cubic", 2001, 10))],
)
def test_importance_sampling_in_hard_places(beta, a):
    z, estimate = z_scores(sc.Paraboloid(beta, a), "importance_sampling", 50_000, rng=2)
    assert abs(z) < 4
    assert estimate.status == sc.Status.OK


def test_a_thin_sample_is_doubtful_but_keeps_its_value():
    estimate = z_scores(sc.Paraboloid([0, 6], sc.spectrum("cubic", 51, 5)), "monte_carlo", 10**5, rng=0)[1]
    assert estimate.status.tolist() == [sc.Status.OK, sc.Status.DOUBTFUL]
    assert (estimate.pf > 0).all()


def test_the_kernel_against_numpy():
    words = np.random.default_rng(0).integers(2**64, size=10_000, dtype=np.uint64)
    words[:2] = 0, 2**64 - 1
    first, second = np.empty((2, words.size))
    squared_normals(words.view(np.int64), first, second)
    radius_squared = -2 * np.log(((words >> 22) + 0.5) / 2**42)
    angle = np.pi / 2 * (words % 2**22 + 0.5) / 2**22
    np.testing.assert_allclose(first, radius_squared * np.sin(angle) ** 2, rtol=2e-11)
    np.testing.assert_allclose(first + second, radius_squared, rtol=2e-11)


@pytest.mark.parametrize(("scale", "tilt"), [(1e-4, 0), (1, 0), (0.3, 3), (1e5, 0), (0.1, 40)])
def test_binned_sums_and_their_merge_equal_direct_ones(scale, tilt):
    u, beta = scale * np.random.default_rng(0).chisquare(2, 5000), np.array([-3.0, 0, 3, 40])
    log_f = log_ndtr(-beta[:, None] - u) + tilt * u
    log_mean = logsumexp(log_f, axis=1) - np.log(u.size)
    parts = [
        np.c_[np.full(4, part.size), averages(part, beta, tilt), np.zeros(4)] for part in np.split(u, [1200])
    ]
    count, binned_mean, spread, _ = merge(*parts).T
    assert (count == u.size).all()
    assert binned_mean == pytest.approx(log_mean, abs=1e-9)
    assert spread == pytest.approx((np.expm1(log_f - log_mean[:, None]) ** 2).sum(axis=1), rel=1e-5)


@both
def test_seeds(method):
    def pf(rng):
        return sc.failure_probability(sc.Paraboloid(1, [0.3]), method, samples=500, rng=rng).pf

    generator, sequence = np.random.default_rng(0), np.random.SeedSequence(5)
    assert pf(0) == pf(0) != pf(1)
    assert pf(sequence) == pf(sequence)
    assert pf(generator) != pf(generator)
