"""Far quantiles from the density, for the SciPy distributions whose own go through 1 − p and lose them."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from sormcore.checks import Floats
from sormcore.normal import log_density, log_tail, tail_index

TailTable = Callable[[Floats], Floats]
_START = 4.0  # the depth at which every distribution's own quantile is still good
_STEP = 0.01


def mended_tail(family: Any, shapes: tuple[float, ...], sign: int) -> TailTable | None:
    """The quantile as a function of |z| in one tail, or None if the distribution's own is sound."""
    if np.isfinite(family.support(*shapes)[sign > 0]):
        return None  # next to a bound, the spacing of floats is the limit
    quantile = family.isf if sign > 0 else family.ppf
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if _consistent(lambda p: quantile(p, *shapes), lambda y: family.logpdf(y, *shapes)):
            return None
        # y = start ± width·(exp(t) − 1) covers light and heavy tails with one grid in t.
        start = float(quantile(scipy.special.ndtr(-_START), *shapes))
        width = float(np.exp(log_tail(_START) - family.logpdf(start, *shapes)))
        nodes, weights = np.polynomial.legendre.leggauss(12)
        log_mass = np.empty(0)
        while log_mass.size * _STEP < 600 and (not log_mass.size or log_mass[-1] > -760):
            t = _STEP * (np.arange(log_mass.size, log_mass.size + 500)[:, None] + (nodes + 1) / 2)
            log_f = np.nan_to_num(
                family.logpdf(start + sign * width * np.expm1(t), *shapes), nan=-np.inf, neginf=-np.inf
            )
            log_mass = np.append(
                log_mass, scipy.special.logsumexp(log_f + t, b=weights * width * _STEP / 2, axis=1)
            )
        depth = tail_index(np.logaddexp.accumulate(log_mass[::-1])[::-1])
    usable = np.isfinite(depth) & (depth < 39)
    if usable.sum() < 10 or not (np.diff(depth[usable]) > 0).all():
        return None
    spline = scipy.interpolate.CubicSpline(depth[usable], _STEP * np.flatnonzero(usable))
    return lambda z: np.asarray(start + sign * width * np.expm1(spline(np.minimum(z, depth[usable][-1]))))


def _consistent(quantile: TailTable, log_pdf: TailTable) -> bool:
    """Whether f(y)·dy/dz = φ(z) far out."""
    z, h = np.array([7.0, 12.0]), 1e-4
    try:
        below, y, above = (quantile(scipy.special.ndtr(-(z + shift))) for shift in (-h, 0, h))
    except (ArithmeticError, RuntimeError, ValueError):
        return False
    return bool((np.abs(np.log(np.abs(above - below) / (2 * h)) + log_pdf(y) - log_density(z)) < 1e-5).all())
