"""Fitting a mixture of Gaussians to weighted failing samples, for use as a sampling density.

The cross-entropy method fits such a mixture by expectation-maximisation (Geyer, Papaioannou and Straub 2019,
"Cross entropy-based importance sampling using Gaussian densities revisited"). We depart from it in two ways.
The clusters come from k-means, which needs fewer samples. Each cluster gets looser Gaussians beside its close
fit, and `best_shares` then weighs them all.
"""

import warnings
from collections.abc import Sequence

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.base.densities import Density, Gaussian, log_ratios

_MAX_CLUSTERS = 12  # every sample is weighed against three Gaussians for each
_LEAST_SAMPLES = 8  # independent ones, below which a cluster gives a mean but no covariance
_ENOUGH_FOR_EACH_VARIABLE = 30  # independent samples, from which a covariance is used as it is
_WIDENING = 1.15  # a fit that is too narrow has unbounded weights, and one that is too wide costs little


def fit_gaussians(
    u: Floats, weights: Floats, effective: float, rng: np.random.Generator, *, clustered: bool = True
) -> list[Density]:
    """Gaussians for all the samples and for clusters of them, which count as `effective` independent ones."""
    weights = weights / weights.sum()
    groups = [np.ones(weights.size, dtype=bool)]
    clusters = int(min(_MAX_CLUSTERS, effective / max(_LEAST_SAMPLES, 2 * len(u))))
    if clustered and clusters > 1:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # an empty cluster does no harm
            resampled = u[:, rng.choice(weights.size, 2000, p=weights)].T
            # A Markov chain repeats its states. Different points differ in their distance from the origin.
            clusters = min(clusters, np.unique((resampled**2).sum(axis=1)).size)
            centres, _ = scipy.cluster.vq.kmeans2(resampled, clusters, minit="++", rng=rng)
        nearest = scipy.cluster.vq.vq(u.T, centres)[0]
        groups += [nearest == cluster for cluster in np.unique(nearest)]
    shares = [weights[group].sum() for group in groups]
    return [
        part
        for group, share in zip(groups, shares, strict=True)
        if share > 0
        for part in _fit(u[:, group], weights[group] / share, max(1.0, effective * share))
    ]


def _fit(u: Floats, weights: Floats, effective: float) -> list[Gaussian]:
    """A close fit and two looser ones. The last is nowhere narrower than φ, so its weights stay tame.

    In many dimensions most of a sample's mean and covariance is noise, and would ruin the weights. Only
    what stands out from that noise is kept.
    """
    n, mean = len(u), u @ weights
    if effective < _LEAST_SAMPLES:
        return [Gaussian.round(mean)]
    centred = u - mean[:, None]
    variances, axes = np.linalg.eigh((centred * weights) @ centred.T)
    bulk, kept = 1.0, np.ones(n, dtype=bool)
    if effective < _ENOUGH_FOR_EACH_VARIABLE * n and n > 3:
        noise = np.sqrt(n / effective)
        # Marchenko and Pastur's edges for the eigenvalues of pure noise.
        kept = (variances > variances.mean() * (1 + noise) ** 2) | (
            variances < variances.mean() * max(0, 1 - noise) ** 2 / 2
        )
        if not kept.all():
            bulk = float(np.sqrt(max(variances[~kept].mean() * effective / (effective - 1), 0.01)))
        common = np.median(mean) * (n > 10)
        mean = np.where(np.abs(mean - common) > 2 / np.sqrt(effective), mean, common)
    scales = _WIDENING * np.sqrt(np.maximum(variances[kept], 1e-8))
    return [
        Gaussian(
            mean, max(bulk, bulk**power) if n < 20 else bulk, axes[:, kept], np.maximum(scales, scales**power)
        )
        for power in (1, 0.6, 0)
    ]


def tempered(log_weights: Floats, n: int) -> tuple[Floats, float]:
    """Weights that are even enough for a fit in n variables, and the effective size of their sample.

    They are raised to ever smaller powers, so that a few heavy samples are not all that is learnt from.
    """
    weights = np.exp(log_weights - log_weights.max())
    while (effective := weights.sum() ** 2 / (weights @ weights)) < min(2 * n + 20, weights.size / 4):
        weights = np.maximum(weights, np.finfo(float).tiny) ** 0.7
    return weights, float(effective)


def best_shares(parts: Sequence[Density], prior: Floats, u: Floats, log_weights: Floats) -> Floats:
    """The mixture shares that minimise the estimator's second moment on weighted failing samples."""
    ratios = log_ratios(parts, u)
    peak = ratios.max(axis=0)
    ratios, mass = np.exp(ratios - peak), log_weights - peak
    mass = np.exp(mass - mass.max())
    shares = prior
    for _ in range(30):
        shares = shares * np.sqrt(ratios @ (mass / np.maximum(shares @ ratios, 1e-100) ** 2))
        shares = shares / shares.sum()
    return shares if np.isfinite(shares).all() else prior
