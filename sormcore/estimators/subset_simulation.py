"""Subset simulation (Au and Beck), with Markov chains whose step adapts to the acceptance rate."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sormcore.base.checks import Floats
from sormcore.limit_state.model import Model

CHAIN = 10  # states from each seed, so each level keeps a tenth
LEAST_SAMPLES = 100  # for each level, which leaves ten chains
_MAX_LEVELS = 30
_ACCEPTANCE = 0.4  # the share of trials that the step adapts to
_FIRST_STEP = 0.6  # it adapts within a level
_CORRELATED = 5  # times the variance of independent samples: typical of a level that chains have filled


@dataclass(frozen=True, eq=False)
class SubsetRun:
    log_pf: float
    error: float  # rough: it takes the levels as independent and the chains' correlation as typical
    failing: Floats
    undefined: float  # the share of the failing samples at which g had no value
    zeros: float  # and that at which it was exactly 0
    calls: int


def _ranked(g: Floats) -> Floats:
    """A point where g has no value counts as failing, so that its probability is measured too."""
    return np.where(np.isnan(g), -np.inf, g)


def walk(
    model: Callable[[Floats], Floats],
    u: Floats,
    g: Floats,
    threshold: float,
    steps: int,
    keep: int,
    size: float,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, float]:
    """Chains that sample φ where G ≤ threshold. Gives the last `keep` states, their G, and the step size."""
    states = [(u, g)]
    for step in range(steps):
        trial = math.sqrt(1 - size**2) * u + size * rng.standard_normal(u.shape)
        values = model(trial)
        accepted = _ranked(values) <= threshold
        u, g = np.where(accepted, trial, u), np.where(accepted, values, g)
        states = [*states, (u, g)][-keep:]
        size = min(1.0, size * math.exp((accepted.mean() - _ACCEPTANCE) / math.sqrt(1 + step % CHAIN)))
    return np.hstack([u for u, _ in states]), np.hstack([g for _, g in states]), size


def subset_simulation(model: Model, samples: int, rng: np.random.Generator) -> SubsetRun | None:
    """None if the levels stall on a plateau of g, or never reach failure."""
    began = model.calls
    u = rng.standard_normal((model.n, samples))
    g, log_pf, variance, size = model(u), 0.0, 0.0, _FIRST_STEP
    for level in range(_MAX_LEVELS):
        ranked = _ranked(g)
        threshold = max(0.0, np.sort(ranked)[g.size // CHAIN - 1])
        if threshold > 0 and threshold == ranked.max():
            threshold = max(0.0, ranked[ranked < threshold].max(initial=-np.inf))
        inside = ranked <= threshold
        if not inside.any():
            return None
        log_pf += math.log(inside.mean())
        variance += (1 - inside.mean()) / inside.sum() * (_CORRELATED if level else 1)
        if threshold == 0:
            shares = model.undefined(g[inside]).mean(), (g[inside] == 0).mean()
            return SubsetRun(log_pf, math.sqrt(variance), u[:, inside], *shares, model.calls - began)
        seeds = np.resize(rng.permutation(np.flatnonzero(inside)), samples // CHAIN)
        u, g, size = walk(model, u[:, seeds], g[seeds], threshold, CHAIN - 1, CHAIN, size, rng)
    return None
