"""Distributions by their mean and standard deviation."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np
import scipy

from sormcore.variables.marginal import Marginal

BY_MOMENTS = {
    "normal": "norm",
    "lognormal": "lognorm",
    "gumbel": "gumbel_r",
    "gumbel_min": "gumbel_l",
    "weibull": "weibull_min",
    "gamma": "gamma",
    "uniform": "uniform",
}


def from_moments(name: str, mean: float, std: float) -> Marginal:
    family = getattr(scipy.stats, BY_MOMENTS[name])
    if not family.shapes:
        return _shifted_and_scaled(Marginal(family), mean, std)
    if mean <= 0:
        raise ValueError(f"a {name} variable is positive, so its mean cannot be {mean:g}")
    cov, least = std / mean, 1e-4 if name == "weibull" else 1e-7
    if not least <= cov <= 1e3:
        raise ValueError(f"std/mean = {cov:g} is outside the range {least:g} to 1000 of a {name} variable")
    # Weibull's shape has no closed form, and this is a start for finding it.
    return _reshaped(Marginal(family, (1.2 / cov if cov < 1 else 1 / (1 + math.log(cov)),)), mean, std)


@lru_cache(maxsize=16)  # the components of a vector share one marginal
def with_moment(marginal: Marginal, which: str, change: float) -> Marginal:
    """The distribution with its "mean" or "std" changed, and the other held.

    A distribution on a half-line keeps its bound, and changes shape. One that has no shape to change, like
    the exponential, can only be scaled, and the other moment follows. All others are shifted or stretched.
    """
    mean, std = marginal.moments
    target = (mean + change, std) if which == "mean" else (mean, std + change)
    half_line = marginal.kind and marginal.support == (marginal.loc, math.inf)
    if half_line and len(marginal.shapes) == 1:
        return _reshaped(marginal, *target)
    if half_line and not marginal.shapes:
        return replace(
            marginal, scale=marginal.scale * (1 + change / (mean - marginal.loc if which == "mean" else std))
        )
    return _shifted_and_scaled(marginal, *target)


def _shifted_and_scaled(marginal: Marginal, mean: float, std: float) -> Marginal:
    old_mean, old_std = marginal.moments
    ratio = std / old_std
    return replace(marginal, loc=mean + ratio * (marginal.loc - old_mean), scale=marginal.scale * ratio)


def _reshaped(near: Marginal, mean: float, std: float) -> Marginal:
    """The distribution of the same family and lower bound that has these moments."""
    cov = std / (mean - near.loc)
    closed = {"lognorm": math.sqrt(math.log1p(cov**2)), "gamma": cov**-2}
    shape = closed.get(near.kind) or _shape_for(near, cov)
    return Marginal(near.family, (shape,), near.loc, (mean - near.loc) / float(near.family.mean(shape)))


@np.errstate(all="ignore")
def _shape_for(near: Marginal, cov: float) -> float:
    def mismatch(log_ratio: float) -> float:
        mean, variance = near.family.stats(near.shapes[0] * math.exp(log_ratio), moments="mv")
        return float(np.log(variance) / 2 - np.log(mean * cov))

    for reach in (1e-3, 0.1, 1.0):
        if mismatch(-reach) * mismatch(reach) < 0:
            return near.shapes[0] * math.exp(scipy.optimize.brentq(mismatch, -reach, reach, xtol=1e-15))
    raise ValueError(f"no {near.kind} distribution with std/mean = {cov:g} was found")
