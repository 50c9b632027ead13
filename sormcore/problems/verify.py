"""The checked answer: sampling the true g until the standard error meets its target.

Pilot samples look for regions that the search missed and shape the sampling density. The estimate comes
from fresh samples of the final density alone, so nothing learnt on the way can bias it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from sormcore.checks import Floats
from sormcore.normal import log_tail, tail_index
from sormcore.problems.fitting import best_shares, fit_gaussians
from sormcore.problems.geometry import Patch
from sormcore.problems.proposals import Density, Gaussian, Mixture, Paraboloidal
from sormcore.problems.subset import SubsetRun, subset_simulation, walk
from sormcore.problems.survey import Survey
from sormcore.problems.tally import Tally

_PILOT = 2000
_MIN_SAMPLES = 3000
_MIN_EFFECTIVE = 30  # failures below which a standard error is not believed
_GOOD_VARIANCE = 6.0  # relative, for one sample; a plain shift to the design point has about β + ½
_FAITHFUL_VARIANCE = 3.0  # the first pilot has about 2.5 where the paraboloids are the surface
_COMMON = math.log(0.2)  # above this Pf, plain Monte Carlo is as good and has bounded weights
_MIN_SUBSET_RUNS = 10


@dataclass(frozen=True, eq=False)
class Check:
    method: str
    log_pf: float
    error: float
    undefined: float  # the share of the estimate at which g had no value
    believable: bool
    density: Density | None
    samples: int


class Verifier:
    def __init__(self, survey: Survey, log_sorm: float, target: float, rng: np.random.Generator) -> None:
        self.survey, self.model, self.target, self.rng = survey, survey.model, target, rng
        self.log_sorm = log_sorm
        self.pilot = int(np.clip(self.model.left // 12, 20, _PILOT))
        self.pilots: list[Tally] = []
        self.fitted: list[Density] = []
        self.refitted: list[Density] = []
        self.subset: SubsetRun | None = None
        self.origin = np.zeros(self.model.n)
        self.exhausted = True  # until the pilot stage has ended within its budget

    def run(self) -> Check | None:
        """None if no failing sample was found."""
        with self.model.at_most(0.6 * self.model.left):
            self._discover()
            if not (self._common() or self._smooth()):
                self._learn()
            elif not self._common() and self.pilots[-1].variance > _FAITHFUL_VARIANCE and self.model.n <= 10:
                self._refit(self.pilots[-1])
            self.exhausted = False
        if not (self.survey.sites or self.fitted or any(pilot.failures for pilot in self.pilots)):
            return None
        if self._subset_is_better(self.pilots[-1] if self.pilots else None):
            return self._repeat_subset() or self._sample()
        check = self._sample()
        if check and self._below_subset(check.log_pf, check.error):
            return self._repeat_subset() or Check(
                check.method, check.log_pf, check.error, check.undefined, False, None, 0
            )
        return check

    def _log_pf(self) -> float:
        """The best guess so far."""
        if self.pilots and self.pilots[-1].effective >= 10:
            return self.pilots[-1].log_pf
        if self.subset or not np.isnan(self.log_sorm):
            return self.subset.log_pf if self.subset else self.log_sorm
        return float(log_tail(min((site.radius for site in self.survey.sites), default=4.0)))

    def _common(self) -> bool:
        """Whether samples, and not only a guess, show that failure is common."""
        return any(
            p.effective > min(_MIN_EFFECTIVE, p.count / 20) and p.log_pf > _COMMON for p in self.pilots[-1:]
        )

    def _try(self, density: Density, count: int) -> Tally:
        self.pilots.append(Tally.empty(self.model.n).extended(self.model, density, count, self.rng))
        return self.pilots[-1]

    def _follow(self, failing: Floats) -> bool:
        known = len(self.survey.sites)
        with self.model.at_most(self.model.left / 2):
            self.survey.follow(failing)
        return len(self.survey.sites) > known

    def _discover(self) -> None:
        if not self.survey.sites:
            for scale in (1, 2, 3, 5, 8):
                scouts = self._try(Gaussian.round(self.origin, scale), 2 * self.pilot)
                if scouts.failures >= 20:
                    break
            self._follow(scouts.u)
        for _ in range(8):
            pilot = self._try(self._density(wide=0.5), self.pilot)
            if not self._follow(pilot.u) or self._common():
                return

    def _smooth(self) -> bool:
        """Whether the design points account for what the pilot saw."""
        pilot = self.pilots[-1]
        agrees = (
            np.isnan(self.log_sorm)
            or abs(pilot.log_pf - self.log_sorm) < 0.5
            or len(self.survey.design_points) > 1
        )
        proved = bool(self.survey.design_points) and not self.survey.unproved and self.survey.missed() is None
        return proved and agrees and pilot.variance < 2 * _GOOD_VARIANCE

    def _learn(self) -> None:
        """Where design points do not describe the failure domain, let Markov chains find its shape."""
        with self.model.at_most(self.model.left / 2):
            self.subset = subset_simulation(self.model, max(100, self.pilot // 20 * 10), self.rng)
        if self.subset:
            self._follow(self.subset.failing)
            self._settle(self.subset.failing, 20)
        # Subset simulation follows g downhill, and misses a region that g gives no hint of.
        strays = self.survey.unexplained(np.hstack([pilot.u for pilot in self.pilots]))
        if strays.size:
            self._settle(strays, 60 if self.model.n < 20 else 150)
        if not (self.fitted or self.survey.sites):
            return
        for round_ in range(6):
            pilot = self._try(self._density(), self.pilot * min(round_ + 1, 3) * (1 + self.model.n // 50))
            if round_ and pilot.variance < _GOOD_VARIANCE * (1 + round_ / 2):
                return
            self._refit(pilot)

    def _settle(self, failing: Floats, steps: int) -> None:
        """Walk failing points to where failure is likely, and fit Gaussians there."""
        chains = max(5, self.pilot // 20 * (1 + self.model.n // 50))
        seeds = failing[:, self.rng.integers(failing.shape[1], size=chains)]
        with self.model.at_most(self.model.left / 2):
            u = walk(self.model, seeds, np.zeros(chains), 0.0, steps, 20, 0.5, self.rng)[0]
            self.fitted += fit_gaussians(u, np.ones(u.shape[1]), 3 * chains, self.rng)

    def _refit(self, pilot: Tally) -> None:
        if pilot.failures < 10:
            return
        # Tempering keeps a few heavy samples from being all that is learnt from.
        for power in (1.0, 0.7, 0.5, 0.3, 0.1):
            weights = np.exp(power * (pilot.log_weights - pilot.log_weights.max()))
            effective = weights.sum() ** 2 / (weights @ weights)
            if effective > min(2 * self.model.n + 20, pilot.failures / 4):
                break
        self.refitted = fit_gaussians(pilot.u, weights, effective, self.rng)

    def _density(self, wide: float = 0.15) -> Density:
        """The sites and fits, with fixed shares for φ itself and for wide Gaussians that reach everywhere."""
        spread = max(1.5, float(tail_index(np.array(min(self._log_pf(), -1.0)))) / 1.6)
        defensive = [Gaussian.round(self.origin, scale) for scale in (1, math.sqrt(spread), spread)]
        aimed, prior = self._aimed()
        if not aimed:
            return Mixture(defensive, np.array([0.2, 0.4, 0.4]))
        learnt = [pilot for pilot in self.pilots[-3:] if pilot.failures]
        shares = prior
        if learnt and wide < 0.5:
            u, log_weights = np.hstack([p.u for p in learnt]), np.hstack([p.log_weights for p in learnt])
            everything = best_shares(
                [*aimed, *defensive], np.append(0.8 * prior, [0.2 / 3] * 3), u, log_weights
            )
            shares = 0.5 * prior + 0.5 * everything[:-3] / max(everything[:-3].sum(), 1e-300)
        shares = np.append((0.95 - wide) * shares, [0.05, 0.35 * wide, 0.65 * wide])
        return Mixture([*aimed, *defensive], shares / shares.sum())

    def _aimed(self) -> tuple[list[Density], Floats]:
        parts: list[Density] = []
        shares: list[float] = []
        sites = self.survey.sites
        nearest = min((site.radius for site in sites), default=0.0)
        for site in sites:
            # The square root gives a minor region more than its due, in case first order underrates it.
            weight = math.exp((log_tail(site.radius) - log_tail(nearest)) / 2)
            parts.append(Gaussian.round(site.u))
            shares.append(weight * (0.15 if site.patch else 1))
            if site.patch:
                # Away from the point the true surface often flattens, so one part has half the curvature.
                flatter = Patch(replace(site.patch.expansion, hessian=site.patch.expansion.hessian / 2))
                parts += [
                    Paraboloidal.at(site.patch, 0.25),
                    *(Paraboloidal.at(p, None) for p in (site.patch, flatter)),
                ]
                shares += [0.45 * weight, 0.25 * weight, 0.15 * weight]
        total = sum(shares) or 1.0
        for group in (self.fitted, self.refitted):
            parts += group
            shares += [1.5 * total / len(group) for _ in group]
        return parts, np.array(shares) / (sum(shares) or 1.0)

    def _sample(self) -> Check | None:
        common = self._common()
        density = Gaussian.round(self.origin) if common else self._density()
        tally, restarts = Tally.empty(self.model.n), 0
        while self.model.left > 0:
            wanted = min(1.05 * tally.variance / self.target**2 - tally.count, tally.count)
            count = int(min(self.model.left, max(wanted, tally.count / 10, _MIN_SAMPLES - tally.count)))
            tally = tally.extended(self.model, density, count, self.rng)
            steady = tally.dominance < 0.1 or tally.total > 5 / self.target
            if tally.error <= self.target and steady and tally.effective >= 3 * _MIN_EFFECTIVE:
                break
            if not tally.failures and tally.count > 30 * _MIN_SAMPLES:
                break
            if (
                not common
                and tally.failures
                and tally.dominance > 0.25
                and restarts < 3
                and self.model.left > 4 * tally.count
            ):
                # One weight stands out, in a region that the density neglects. Learn it and start over.
                heaviest = tally.u[:, [tally.log_weights.argmax()]]
                self.pilots.append(tally)
                self._follow(heaviest)
                self._settle(heaviest, 30)
                self._refit(tally)
                density, tally, restarts = self._density(), Tally.empty(self.model.n), restarts + 1
        if not tally.failures:
            return None
        method = "monte_carlo" if common else "subset_simulation+" * bool(self.subset) + "importance_sampling"
        believable = tally.effective >= _MIN_EFFECTIVE and tally.dominance < 0.3
        undefined = tally.undefined / tally.total
        return Check(method, min(tally.log_pf, 0.0), tally.error, undefined, believable, density, tally.count)

    def _below_subset(self, log_pf: float, error: float) -> bool:
        """In many dimensions, importance sampling can miss the typical failures and not show it."""

        def above(run: SubsetRun | None) -> bool:
            return run is not None and run.log_pf - log_pf > 5 * math.hypot(run.error, min(error, 0.5))

        if above(self.subset):
            # A small run can be far too high by chance, so a larger one has the last word.
            with self.model.at_most(self.model.left / 4):
                self.subset = (
                    subset_simulation(self.model, max(100, self.pilot // 10 * 30), self.rng) or self.subset
                )
        return above(self.subset)

    def _subset_is_better(self, pilot: Tally | None) -> bool:
        if self.subset is None or pilot is None or self._common():
            return False
        variance = self.subset.error**2 * self.subset.calls
        return (
            pilot.effective < 8 or pilot.variance > variance or self._below_subset(pilot.log_pf, pilot.error)
        )

    def _repeat_subset(self) -> Check | None:
        """Independent runs, whose scatter gives an honest error. Large runs keep their bias small."""
        assert self.subset is not None
        levels = 1 + self.subset.log_pf / math.log(0.1)
        calls = min(self.model.left, self.subset.error**2 * self.subset.calls / self.target**2)
        samples = int(np.clip(calls / (25 * levels), 200, 2**23 // self.model.n)) // 10 * 10
        runs: list[SubsetRun | None] = []
        values, error = np.empty(0), math.inf
        with self.model.at_most(self.model.left):
            while len(runs) < 2 * _MIN_SUBSET_RUNS or error > self.target:
                runs.append(subset_simulation(self.model, samples, self.rng))
                values = np.array([math.exp(run.log_pf - self.subset.log_pf) if run else 0.0 for run in runs])
                if len(runs) > 1 and values.any():
                    error = values.std(ddof=1) / values.mean() / math.sqrt(values.size)
        if error == math.inf:
            return None
        undefined = np.average([run.undefined if run else 0.0 for run in runs], weights=values)
        log_pf = min(0.0, self.subset.log_pf + math.log(values.mean()))
        return Check("subset_simulation", log_pf, error, undefined, len(runs) >= _MIN_SUBSET_RUNS, None, 0)
