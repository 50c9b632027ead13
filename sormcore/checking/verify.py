"""The checked answer: sampling the true g until the standard error meets its target.

The estimate comes from fresh samples of the pilot's final density, so nothing learnt on the way can bias it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sormcore.checking.pilot import Pilot
from sormcore.checking.subset import SubsetRun, subset_simulation
from sormcore.checking.tally import Tally
from sormcore.checks import Floats
from sormcore.sampling.densities import Density, Gaussian

_MIN_SAMPLES = 3000
_MIN_EFFECTIVE = 30  # failures below which a standard error is not believed
_MIN_SUBSET_RUNS = 10
_FEW_VARIABLES = 4  # the wide Gaussians then bound every weight, and subset simulation is the less reliable


@dataclass(frozen=True, eq=False)
class Check:
    method: str
    log_pf: float
    error: float
    undefined: float  # the share of the estimate at which g had no value
    zeros: float  # and that at which it was exactly 0
    believable: bool
    failing: Floats  # some of the failing samples
    weights: Floats  # theirs, in any unit
    density: Density | None = None
    samples: int = 0


def check_by_sampling(pilot: Pilot) -> Check | None:
    """None if no failing sample was found."""
    if not pilot.found_failure:
        return None
    if pilot.model.n <= _FEW_VARIABLES and pilot.saturated:
        return _sample(pilot)
    if _subset_is_better(pilot):
        return _repeat_subset(pilot)
    check = _sample(pilot)
    if check and _below_subset(pilot, check.log_pf, check.error):
        return _repeat_subset(pilot) or replace(check, believable=False)
    # With regions still unfound and nothing to show that they are covered, the error bar means little.
    return replace(check, believable=False) if check and not (pilot.saturated or pilot.subset) else check


def _sample(pilot: Pilot) -> Check | None:
    model, target, common = pilot.model, pilot.target, pilot.common
    density = Gaussian.round(pilot.origin) if common else pilot.density()
    tally, restarts = Tally.empty(model.n), 0
    while model.left > 0:
        wanted = min(1.05 * tally.variance / target**2 - tally.count, tally.count)
        count = int(min(model.left, max(wanted, tally.count / 10, _MIN_SAMPLES - tally.count)))
        tally = tally.extended(model, density, count, pilot.rng)
        steady = tally.dominance < 0.1 or tally.total > 5 / target
        if tally.error <= target and steady and tally.effective >= 3 * _MIN_EFFECTIVE:
            break
        if not tally.failures and tally.count > 30 * _MIN_SAMPLES:
            break
        outlier = not common and tally.failures and tally.dominance > 0.25
        if outlier and restarts < 3 and model.left > 4 * tally.count:
            pilot.learn_from(tally)
            density, tally, restarts = pilot.density(), Tally.empty(model.n), restarts + 1
    if not tally.failures:
        return None
    method = "monte_carlo" if common else "subset_simulation+" * bool(pilot.subset) + "importance_sampling"
    believable = tally.effective >= _MIN_EFFECTIVE and tally.dominance < 0.3
    shares = tally.undefined / tally.total, tally.zeros / tally.total
    kept = tally.u, np.exp(tally.log_weights - tally.peak)
    return Check(
        method, min(tally.log_pf, 0.0), tally.error, *shares, believable, *kept, density, tally.count
    )


def _larger_subset(pilot: Pilot, factor: int) -> SubsetRun | None:
    with pilot.model.at_most(pilot.model.left / 4):
        return subset_simulation(pilot.model, max(100, pilot.size // 10 * 10 * factor), pilot.rng)
    return None


def _below_subset(pilot: Pilot, log_pf: float, error: float) -> bool:
    """In many dimensions, importance sampling can miss the typical failures and not show it."""

    def above(run: SubsetRun | None) -> bool:
        return run is not None and run.log_pf - log_pf > 5 * math.hypot(run.error, min(error, 0.5))

    if above(pilot.subset):
        # A small run can be far too high by chance, so a larger one has the last word.
        pilot.subset = _larger_subset(pilot, 3) or pilot.subset
    return above(pilot.subset)


def _leaves_gaps(pilot: Pilot) -> bool:
    """Whether fresh typical failures lie where the density would hardly ever draw a sample."""
    fresh = _larger_subset(pilot, 5 if pilot.model.n < 500 else 2)
    if fresh is None:
        return True
    log_weights = -pilot.density().log_ratio(fresh.failing) - fresh.log_pf
    return bool((log_weights > math.log(0.3 / pilot.target**2)).mean() > pilot.target / 2)


def _subset_is_better(pilot: Pilot) -> bool:
    if pilot.subset is None or pilot.common:
        return False
    last = pilot.pilots[-1] if pilot.pilots else Tally.empty(pilot.model.n)
    # One unlucky sample can spoil a single pilot.
    variance = min((tally.variance for tally in pilot.pilots[-2:] if tally.effective >= 8), default=math.inf)
    if variance > pilot.subset.error**2 * pilot.subset.calls:
        return True
    return _below_subset(pilot, last.log_pf, last.error) or (not pilot.saturated and _leaves_gaps(pilot))


def _repeat_subset(pilot: Pilot) -> Check | None:
    """Independent runs, whose scatter gives an honest error. Large runs keep their bias small."""
    model, first, target = pilot.model, pilot.subset, pilot.target
    assert first is not None
    levels = 1 + first.log_pf / math.log(0.1)
    calls = min(model.left, first.error**2 * first.calls / target**2)
    samples = int(np.clip(calls / (25 * levels), 200, 2**23 // model.n)) // 10 * 10
    runs: list[SubsetRun | None] = []
    values, error = np.empty(0), math.inf
    with model.at_most(model.left):
        while len(runs) < 2 * _MIN_SUBSET_RUNS or error > target:
            runs.append(subset_simulation(model, samples, pilot.rng))
            values = np.array([math.exp(run.log_pf - first.log_pf) if run else 0.0 for run in runs])
            if len(runs) > 1 and values.any():
                error = values.std(ddof=1) / values.mean() / math.sqrt(values.size)
    if error == math.inf:
        return None
    undefined, zeros = np.average([(run.undefined, run.zeros) if run else (0, 0) for run in runs], 0, values)
    kept = first.failing, np.ones(first.failing.shape[1])
    log_pf = min(0.0, first.log_pf + math.log(values.mean()))
    return Check("subset_simulation", log_pf, error, undefined, zeros, len(runs) >= _MIN_SUBSET_RUNS, *kept)
