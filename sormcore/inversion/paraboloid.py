"""ln Pf of a paraboloid and its derivatives, with one contour for each band of β."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sormcore.checks import Floats
from sormcore.inversion.bent import bent_contour, bent_sums
from sormcore.inversion.line import line_contour, line_sums
from sormcore.inversion.saddle import EPS, Contour, Terms
from sormcore.modes import Modes
from sormcore.normal import log_complement

# Bands are fixed in advance, so that a value does not depend on the other β of the call. A β at a band's
# edge costs at most a factor exp(2) in rounding error, and the usual range −1 ≤ β < 7 takes two bands.
_HALF_WIDTH = 2.0
_FIRST_EDGE = -1.0


class _Band(NamedTuple):
    members: slice | NDArray[np.intp]
    sign: float  # −1 where Pf is near 1 and the contour is that of −g
    shifts: Floats
    contour: Contour
    vertical: bool

    def rarer_side(self) -> tuple[Floats, Floats]:
        return (line_sums if self.vertical else bent_sums)(self.contour, self.shifts)


def paraboloid_terms(modes: Modes, sign: float) -> Terms:
    """The terms of sign · (U − yₙ)."""
    linear, quadratic, counts = np.zeros((3, modes.values.size + 1))
    quadratic[:-1], counts[:-1] = sign * modes.values, modes.counts
    linear[-1] = counts[-1] = 1
    return Terms(linear, quadratic, counts)


def _members(beta: Floats) -> Iterator[tuple[float, slice | NDArray[np.intp]]]:
    numbers = np.floor((beta - _FIRST_EDGE) / (2 * _HALF_WIDTH))
    if beta.size == 1:
        yield numbers[0], slice(None)
    elif beta.size:
        order = np.argsort(numbers, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
            yield numbers[members[0]], members


def _bands(beta: Floats, modes: Modes) -> Iterator[_Band]:
    trace = (modes.values * modes.counts).sum()
    for number, members in _members(beta):
        centre = _FIRST_EDGE + (2 * number + 1) * _HALF_WIDTH
        sign = 1.0 if centre + trace >= 0 else -1.0
        terms = paraboloid_terms(modes, sign)
        contour = line_contour(sign * centre, terms, _HALF_WIDTH)
        vertical = contour.weights.size > 0
        if not vertical:
            contour = bent_contour(sign * centre, terms, _HALF_WIDTH, 1)
        yield _Band(members, sign, sign * (beta[members] - centre), contour, vertical)


def log_probabilities(beta: Floats, modes: Modes) -> tuple[Floats, Floats]:
    """ln Pf and a bound on its error, which is also the relative error of Pf."""
    log_pf, error = np.empty(beta.size), np.empty(beta.size)
    for band in _bands(beta, modes):
        log_p, band_error = band.rarer_side()
        if band.sign < 0:
            odds = 1 / np.expm1(-log_p)
            log_p, band_error = log_complement(log_p), np.where(odds > 0, band_error * odds, 0) + EPS
        log_pf[band.members], error[band.members] = log_p, band_error
    return log_pf, error


def log_gradients(beta: Floats, modes: Modes, eigenvalues: Floats) -> tuple[Floats, Floats]:
    """∂ ln Pf/∂β, and ∂ ln Pf/∂a for each of `eigenvalues`: the integrand times −s and −s/(1 + 2sa)."""
    by_beta, by_eigenvalue = np.empty(beta.size), np.empty((beta.size, eigenvalues.size))
    for band in _bands(beta, modes):
        contour = band.contour
        terms = contour.weights * np.exp(-np.multiply.outer(band.shifts, contour.offsets))
        scale = 1 / terms.real.sum(axis=1)
        if band.sign < 0:
            scale /= np.expm1(-band.rarer_side()[0])
        terms *= -scale[:, None] * (contour.saddle + contour.offsets)
        by_beta[band.members] = terms.real.sum(axis=1)
        for start in range(0, eigenvalues.size, 1024):
            a = 2 * band.sign * eigenvalues[start : start + 1024]
            factors = 1 + contour.saddle * a + np.multiply.outer(contour.offsets, a)
            by_eigenvalue[band.members, start : start + 1024] = (terms @ (1 / factors)).real
    return by_beta, by_eigenvalue
