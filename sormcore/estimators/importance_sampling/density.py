"""The sampling density that the findings call for."""

import math
from dataclasses import replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.densities import Density, Gaussian, Mixture
from sormcore.base.normal import log_tail
from sormcore.design_points.geometry import QuadraticApproximation
from sormcore.design_points.region import Paraboloidal
from sormcore.estimators.importance_sampling.findings import Findings
from sormcore.estimators.mixtures import best_shares

# Shares of the samples. φ itself bounds every weight, and the wide Gaussians reach what was missed.
_PLAIN = 0.05
_WIDE, _WIDE_WHILE_LOOKING = 0.15, 0.5
_LESS_WIDE, _WIDEST = 0.35, 0.65  # of the wide share
_UNAIMED = (0.2, 0.4, 0.4)  # φ and the two wide ones, with nothing to aim at
# Of a smooth candidate's share. The tail behind the paraboloid is ideal where that is the surface. The
# Gaussians about it allow for a surface that is not, and the round one asks nothing of the curvatures.
_ROUND, _TAIL, _CENTRED, _FLATTER = 0.15, 0.45, 0.25, 0.15
_INSET = 0.25  # widths of the tail by which it starts before the paraboloid
_FITS = 1.5  # times all the candidates, for each group of fits: they exist because the candidates fell short
_LEARNT_FROM = 3  # pilots; earlier ones came from densities too unlike this one
_AIMED_AT_FIRST, _DEFENSIVE_AT_FIRST = 0.8, 0.2  # where the search for the best shares starts
_TRUST = 0.5  # in shares that were learnt from a few heavy samples; the rest stays with the prior


def aimed_density(findings: Findings) -> Density:
    """A mixture whose aimed parts have the shares that suit the last pilots. The wide ones are fixed."""
    defensive, (aimed, prior) = _defensive(findings), _aimed(findings)
    learnt = [pilot for pilot in findings.pilots[-_LEARNT_FROM:] if pilot.failures]
    if not (aimed and learnt):
        return _mixture(aimed, prior, defensive, _WIDE)
    u, log_weights = np.hstack([p.u for p in learnt]), np.hstack([p.log_weights for p in learnt])
    start = np.append(_AIMED_AT_FIRST * prior, [_DEFENSIVE_AT_FIRST / len(defensive)] * len(defensive))
    best = best_shares([*aimed, *defensive], start, u, log_weights)[: len(aimed)]
    shares = (1 - _TRUST) * prior + _TRUST * best / max(best.sum(), np.finfo(float).tiny)
    return _mixture(aimed, shares, defensive, _WIDE)


def looking_density(findings: Findings) -> Density:
    """Half aimed at what is known, and half wide, to find what is not."""
    return _mixture(*_aimed(findings), _defensive(findings), _WIDE_WHILE_LOOKING)


def _mixture(aimed: list[Density], shares: Floats, defensive: list[Density], wide: float) -> Density:
    if not aimed:
        return Mixture(defensive, np.array(_UNAIMED))
    shares = np.append((1 - _PLAIN - wide) * shares, [_PLAIN, _LESS_WIDE * wide, _WIDEST * wide])
    return Mixture([*aimed, *defensive], shares / shares.sum())


def _defensive(findings: Findings) -> list[Density]:
    origin, spread = np.zeros(findings.survey.n), findings.spread
    return [Gaussian.round(origin, scale) for scale in (1, math.sqrt(spread), spread)]


def _aimed(findings: Findings) -> tuple[list[Density], Floats]:
    parts: list[Density] = []
    shares: list[float] = []
    nearest = findings.survey.nearest_radius(0.0)
    for candidate in findings.survey.candidates:
        # The square root gives a minor region more than its due, in case first order underrates it.
        weight = math.exp((log_tail(candidate.radius) - log_tail(nearest)) / 2)
        for part, share in about(candidate.u, candidate.quadratic):
            parts.append(part)
            shares.append(share * weight)
    if system_region := findings.survey.system_region:
        weight = math.exp((log_tail(system_region.radius) - log_tail(nearest)) / 2)
        parts += [part for part, _ in system_region.parts]
        shares += [share * weight for _, share in system_region.parts]
    total = sum(shares) or 1.0
    for group in (findings.fitted, findings.refitted):
        parts += group
        shares += [_FITS * total / len(group) for _ in group]
    return parts, np.array(shares) / (sum(shares) or 1.0)


def about(u: Floats, quadratic: QuadraticApproximation | None) -> list[tuple[Density, float]]:
    if not quadratic:
        return [(Gaussian.round(u), 1.0)]
    # Away from the point the true surface often flattens, so one part has half the curvature.
    flatter = QuadraticApproximation(replace(quadratic.expansion, hessian=quadratic.expansion.hessian / 2))
    return [
        (Gaussian.round(u), _ROUND),
        (Paraboloidal.at(quadratic, _INSET), _TAIL),
        (Paraboloidal.at(quadratic, None), _CENTRED),
        (Paraboloidal.at(flatter, None), _FLATTER),
    ]
