"""d ln Pf/dτ as a domain integral, estimated from failing samples.

Source: D 7. With density f, the divergence theorem gives dPf/dτ = ∫ [f_τ − div(f·g_τ·∇g/‖∇g‖²)] dx over the
failure domain. The first term is the score function estimator, `Sample.score`. `Flux` adds the second.

We depart from the source in taking the second term in standard space, where f is the normal density φ. We
also test the theorem's conditions at the samples, since nothing is known of g in advance.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sormcore.base.checks import Flags, Floats, Indices
from sormcore.base.densities import Density
from sormcore.limit_state.model import Model
from sormcore.limit_state.noise import Noise
from sormcore.sensitivity.changes import U_STEP, Change
from sormcore.variables.conditional import Conditional
from sormcore.variables.laws.discrete import Constant, PartlyConstant
from sormcore.variables.laws.law import Law

_MAX_NOISE = 1e-10  # in standard deviations. Second differences over `U_STEP` then keep three digits
# Samples for a first test of the theorem's conditions, the fewest for a usable error, and a limit on cost.
_FIRST_FLUX_SAMPLES, _LEAST_FLUX_SAMPLES, _MAX_FLUX_SAMPLES = 40, 150, 8000
# The test for kinks has step δ. A fourth difference over ‖∇G‖ of up to about 30δ⁴ counts as smooth.
_KINK_STEP, _ROUGH = 0.125, 8e-3
_SAMPLES_FOR_EACH_SLOPE = 20  # per coefficient of the control variate. With fewer, the regression fits noise
_WEIGHT_CAP = 0.9  # the quantile of the failing samples' weights at which `capped_weights` are cut off
_RARE = 1e-3  # the share of Pf at which a kink or a critical point starts to matter


@dataclass(frozen=True)
class Slope:
    """d ln Pf/dτ and its standard error."""

    value: float
    error: float


def _weighted_mean(weights: Floats, values: Floats) -> Slope | None:
    """None if one sample dominates the standard error, or if non-finite values carry real weight."""
    # Far out, where the weights vanish, a density or a derivative may have no digits left.
    weights = weights / weights.sum()
    if not (usable := np.isfinite(values)).all():
        if weights[~usable].sum() > 1e-6:
            return None
        weights, values = weights[usable], values[usable]
    mean = weights @ values
    squares = (weights * (values - mean)) ** 2
    variance = squares.sum()
    lopsided = squares.max() > max(0.3 * variance, (2e-3 * mean) ** 2)
    return None if lopsided else Slope(float(mean), math.sqrt(variance))


class Sample:
    """Fresh importance samples, from the density with which Pf was estimated. Every τ shares them."""

    def __init__(self, model: Model, density: Density, count: int, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.u = density.draw(count, rng)
        self.g, self.x = model(self.u), model.space.to_physical(self.u)
        self.failing = ~(self.g > 0)
        log_weights = -density.log_ratio(self.u)
        self.weights = np.exp(np.minimum(log_weights - log_weights[self.failing].max(initial=-np.inf), 700))

    @cached_property
    def _failing_x(self) -> Floats:
        return self.x.compress(self.failing, axis=1)

    @cached_property
    def _failing_weights(self) -> Floats:
        return np.asarray(self.weights[self.failing])

    @cached_property
    def weight_nearer(self) -> Floats:
        """For each sample, the weight of those with a smaller |G|, over the weight of the rarer side."""
        order, nearer = np.argsort(np.abs(self.g)), np.empty(self.g.size)
        nearer[order] = np.cumsum(self.weights[order]) - self.weights[order]
        return nearer / float(min(self.weights @ self.failing, self.weights @ ~self.failing))

    @cached_property
    def capped_weights(self) -> Floats:
        """For choosing a subsample. Safe samples near the origin would otherwise take most of its places."""
        return np.asarray(np.minimum(self.weights, np.quantile(self._failing_weights, _WEIGHT_CAP)))

    @cached_property
    def effective(self) -> float:
        """The effective sample size of the failing samples."""
        weights = self._failing_weights
        return float(weights.sum() ** 2 / (weights @ weights))

    def thinned(self, sizes: Floats, count: int) -> tuple[Indices, Floats]:
        """The indices of at most `count` samples, in random order, and their new weights.

        A sample's chance of being kept is proportional to its entry in `sizes`, up to 1. This is priority
        sampling (Duffield, Lund and Thorup 2007), which leaves every weighted sum unbiased.
        """
        priorities = sizes / (1 - self.rng.random(sizes.size))
        highest = np.argpartition(-priorities, min(count, sizes.size - 1))[: count + 1]
        order = highest[np.argsort(-priorities[highest])][: np.count_nonzero(sizes)]
        threshold = priorities[order[count]] if order.size > count else 0.0
        chosen = self.rng.permutation(order[:count])
        return chosen, self.weights[chosen] * np.maximum(1, threshold / sizes[chosen])

    def score(self, change: Change) -> Slope | None:
        """The mean of ∂ ln f/∂τ over the failures: all of d ln Pf/dτ, if τ moves neither g nor a bound."""
        return _weighted_mean(self._failing_weights, change.score(self._failing_x))

    def score_deviation(self, change: Change) -> float:
        """The standard deviation of the score over the failures."""
        weights = self._failing_weights / self._failing_weights.sum()
        score = np.nan_to_num(change.score(self._failing_x), posinf=0, neginf=0)
        return math.sqrt(weights @ (score - weights @ score) ** 2)


class Flux:
    """The field ∇G/‖∇G‖² at some failing samples, which all parameters share.

    `obstacle` says why the divergence theorem does not apply, if it does not.
    """

    def __init__(self, sample: Sample, calls: float, parameters: int, noise: Noise) -> None:
        model = self.model = sample.model
        self.sample = sample
        affordable = min(calls, model.left / 2) / (2 * model.n + 6 + 4 * parameters)
        count = int(min(_MAX_FLUX_SAMPLES, affordable - _FIRST_FLUX_SAMPLES))
        chosen, weights = sample.thinned(
            sample.weights * (sample.failing & np.isfinite(sample.g)), max(count, 0)
        )
        self.obstacle = ""
        if model.space.discrete:
            self.obstacle = "a variable is discrete"
        elif any(map(_has_edge, set(model.space.marginals))):
            self.obstacle = "a density does not vanish at the bound of its support"
        elif noise.relative > _MAX_NOISE:
            self.obstacle = "g has too much noise for the domain integral"
        elif np.isinf(sample.g[sample.failing]).any():
            self.obstacle = "g is infinite in the failure domain"
        elif count < _LEAST_FLUX_SAMPLES:
            self.obstacle = "the domain integral would take too many calls"
        else:
            # A small first batch shows most obstacles, which saves the other calls for the difference.
            for size in (_FIRST_FLUX_SAMPLES, count):
                if not self.obstacle:
                    self.u, self.weights = sample.u[:, chosen[:size]], weights[:size]
                    self._differentiate(sample.g[chosen[:size]], sample.rng)

    def _differentiate(self, g: Floats, rng: np.random.Generator) -> None:
        model, u = self.model, self.u
        gradient, bends = np.empty((2, *u.shape))
        for row, step in enumerate(U_STEP * np.eye(model.n)[:, :, None]):
            up, down = model(u + step), model(u - step)
            gradient[row], bends[row] = (up - down) / (2 * U_STEP), (up - 2 * g + down) / U_STEP**2
        self.norm = np.hypot.reduce(np.abs(gradient), axis=0)
        self.normal = np.nan_to_num(gradient / self.norm)
        along = (model(u + U_STEP * self.normal) - 2 * g + model(u - U_STEP * self.normal)) / U_STEP**2
        # div(φ·∇G/‖∇G‖²)/φ
        self.divergence = (
            (bends.sum(axis=0) - 2 * along) / self.norm - (u * self.normal).sum(axis=0)
        ) / self.norm

        # A fourth difference is of order δ⁴ where G is smooth, and δ or more across a kink or a jump.
        line = self.normal + rng.standard_normal(u.shape) / math.sqrt(model.n)
        line *= _KINK_STEP / np.linalg.norm(line, axis=0)
        fourth = 6 * g + sum(
            weight * model(u + k * line) for k, weight in ((-2, 1), (-1, -4), (1, -4), (2, 1))
        )
        if self._share(~(np.abs(fourth) <= _ROUGH * self.norm)) > _RARE:
            self.obstacle = "g has kinks or jumps in the failure domain"
        # The integrand is singular where ∇G = 0. With more than four variables, an isolated such point leaves
        # mean and variance finite. With fewer, samples within about `reach` of one are an obstacle.
        reach = 0.3 if model.n <= 4 else 0.0
        if self._share(~(self.norm > reach * np.maximum(np.abs(bends).max(axis=0), np.abs(along)))) > _RARE:
            self.obstacle = self.obstacle or "the gradient of g vanishes in the failure domain"

    def _share(self, chosen: Flags) -> float:
        return float(self.weights @ chosen / self.weights.sum())

    @cached_property
    def _x(self) -> Floats:
        return self.model.space.to_physical(self.u)

    @cached_property
    def _x_beside(self) -> Floats:
        """The samples moved a step along their normals, and then the samples moved a step back."""
        steps = U_STEP * self.normal
        return self.model.space.to_physical(np.hstack([self.u + steps, self.u - steps]))

    def integral(self, change: Change) -> Slope | None:
        up, down = change.g_slope(self._x_beside).reshape(2, -1)
        flux = (up - down) / (2 * U_STEP) / self.norm + (up + down) / 2 * self.divergence
        values = change.score(self._x) - flux
        if not np.isfinite(values).all() or values.size < _SAMPLES_FOR_EACH_SLOPE * self.model.n:
            return _weighted_mean(self.weights, values)
        # A control variate: the part that is linear in u is averaged over all failing samples, with no call.
        root, failing = np.sqrt(self.weights), self.sample.failing
        slope = np.linalg.lstsq((np.vstack([self.u, np.ones(root.size)]) * root).T, values * root)[0][:-1]
        rest = _weighted_mean(self.weights, values - slope @ self.u)
        linear = _weighted_mean(self.sample.weights[failing], (slope @ self.sample.u)[failing])
        if rest is None or linear is None:
            return _weighted_mean(self.weights, values)
        return Slope(rest.value + linear.value, math.hypot(rest.error, linear.error))


def _has_edge(marginal: Law | Conditional) -> bool:
    """Whether the density stays appreciable up to a finite bound, which adds a term to the theorem."""
    if isinstance(marginal, Conditional):
        return any(map(_has_edge, set(marginal.usual.laws)))
    if isinstance(marginal, Constant | PartlyConstant):
        return isinstance(marginal, PartlyConstant)
    for bound, z in zip(marginal.support, (-6.0, 6.0), strict=True):
        if math.isfinite(bound):
            near, middle = marginal.log_density(marginal.to_physical(np.array([z, 0.0])))
            if not near - middle < math.log(1e-4):
                return True
    return False
