"""Pilot samples: they look for regions that the search missed, and shape the sampling density."""

import math
from dataclasses import replace

import numpy as np

from sormcore.checking.fitting import best_shares, fit_gaussians
from sormcore.checking.subset import SubsetRun, subset_simulation, walk
from sormcore.checking.tally import Tally
from sormcore.checks import Floats
from sormcore.design_points.geometry import Patch
from sormcore.design_points.region import Paraboloidal
from sormcore.design_points.survey import Survey
from sormcore.normal import log_tail, tail_index
from sormcore.sampling.densities import Density, Gaussian, Mixture

_SIZE = 2000
_GOOD_VARIANCE = 6.0  # relative, for one sample; a plain shift to the design point has about β + ½
_FAITHFUL_VARIANCE = 3.0  # the first pilot has about 2.5 where the paraboloids are the surface
_COMMON = math.log(0.2)  # above this Pf, plain Monte Carlo is as good and has bounded weights


class Pilot:
    def __init__(self, survey: Survey, log_sorm: float, target: float, rng: np.random.Generator) -> None:
        self.survey, self.model, self.target, self.rng = survey, survey.model, target, rng
        self.log_sorm = log_sorm
        self.size = int(np.clip(self.model.left // 12, 20, _SIZE))
        # A finer target asks for a closer look at what else there may be.
        self.care = float(np.clip(0.02 / target, 0.5, 4))
        self.pilots: list[Tally] = []
        self.fitted: list[Density] = []
        self.refitted: list[Density] = []
        self.strays = np.empty((self.model.n, 0))  # failing samples that no site explains
        self.subset: SubsetRun | None = None
        self.origin = np.zeros(self.model.n)
        self.saturated = False  # sampling has stopped turning up new sites
        self.exhausted = True  # until `run` has ended within its budget

    def run(self) -> None:
        with self.model.at_most(0.6 * self.model.left):
            with self.model.at_most(0.7 * self.model.left):
                self._discover()
            if not self.common:
                if self._strays_matter() or not self._smooth():
                    self._learn()
                elif self.pilots[-1].variance > _FAITHFUL_VARIANCE and self.model.n <= 10:
                    self._refit(self.pilots[-1])
            self.exhausted = False

    @property
    def found_failure(self) -> bool:
        return bool(self.survey.sites or self.fitted or any(pilot.failures for pilot in self.pilots))

    @property
    def common(self) -> bool:
        """Whether samples, and not only a guess, show that failure is common."""
        return any(p.effective > min(30, p.count / 20) and p.log_pf > _COMMON for p in self.pilots[-1:])

    def log_pf(self) -> float:
        """The best guess so far."""
        if self.pilots and self.pilots[-1].effective >= 10:
            return self.pilots[-1].log_pf
        if self.subset or not np.isnan(self.log_sorm):
            return self.subset.log_pf if self.subset else self.log_sorm
        return float(log_tail(min((site.radius for site in self.survey.sites), default=4.0)))

    def learn_from(self, tally: Tally) -> None:
        """Take in a run whose heaviest sample lies in a region that the density neglects."""
        heaviest = tally.u[:, [tally.log_weights.argmax()]]
        self.pilots = [*(pilot for pilot in self.pilots if pilot is not tally), tally]
        self._follow(heaviest)
        self.fitted += self._settle(heaviest, 30)
        self._refit(tally)

    def _draw(self, density: Density, count: float) -> Tally:
        return Tally.empty(self.model.n).extended(self.model, density, max(1, int(count)), self.rng)

    def _try(self, density: Density, count: int) -> Tally:
        self.pilots.append(self._draw(density, count))
        return self.pilots[-1]

    def _follow(self, failing: Floats) -> bool:
        known = len(self.survey.sites)
        with self.model.at_most(self.model.left / 2):
            self.survey.follow(failing)
        self.strays = self.survey.unexplained(np.hstack([self.strays, failing]))[:, -self.size :]
        return len(self.survey.sites) > known

    def _spread(self) -> float:
        """The standard deviation at which a few per cent of samples lie beyond a plane as likely as Pf."""
        return max(1.5, float(tail_index(np.array(min(self.log_pf(), -1.0)))) / 1.6)

    def _discover(self) -> None:
        if not self.survey.sites:
            for scale in (1, 2, 3, 5, 8):
                scouts = self._try(Gaussian.round(self.origin, scale), 2 * self.size)
                if scouts.failures >= 20:
                    break
            self._follow(scouts.u)
        while not (self.saturated or self.survey.full):
            found = self._follow(self._try(self.density(wide=0.5), self.size).u)
            while not (self.common or self.survey.full) and self._follow(self._scout()):
                found = True
            self.saturated = self.common or not (found or self.survey.full)

    def _scout(self) -> Floats:
        """Failing samples of a Gaussian so wide that some fail, but most do not.

        Where most fail, each lies in several regions at once, and a known one hides the unknown.
        """
        spread = self._spread()
        for _ in range(4):
            trial = self._draw(Gaussian.round(self.origin, spread), self.size / 20)
            if 0.04 <= trial.failures / trial.count <= 0.3:
                break
            spread = min(12.0, spread ** (0.75 if trial.failures > 0.3 * trial.count else 1.2))
        return self._draw(Gaussian.round(self.origin, spread), self.care * self.size).u

    def _strays_matter(self) -> bool:
        """Walk the strays to where they are likeliest, and measure the probability there.

        A search that starts in a region with a corner, or on a steep branch of g, slides off to a known
        design point. A walk that may not enter the known regions cannot.
        """
        if not self.strays.size:
            return False
        parts = self._settle(self.strays, 60 if self.model.n < 20 else 150, self.care / 2, apart=True)
        if not parts:
            return True
        tally = self._draw(Mixture(parts, np.full(len(parts), 1 / len(parts))), self.care * self.size / 2)
        log_mass = np.logaddexp.reduce(tally.log_weights[self.survey.apart(tally.u)]) - math.log(tally.count)
        matters = bool(log_mass > self.log_pf() + math.log(self.target / 10))
        self.fitted += parts if matters else []
        return matters

    def _smooth(self) -> bool:
        """Whether the design points account for what the pilot saw."""
        if not self.saturated:
            return False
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
            self.subset = subset_simulation(self.model, max(100, self.size // 20 * 10), self.rng)
        if self.subset:
            self._follow(self.subset.failing)
            self.fitted += self._settle(self.subset.failing, 20)
        if not (self.fitted or self.survey.sites):
            return
        for round_ in range(8):
            pilot = self._try(self.density(), self.size * min(round_ + 1, 3) * (1 + self.model.n // 50))
            if round_ == 7 or (round_ and pilot.variance < _GOOD_VARIANCE * (1 + round_ / 2)):
                return
            if pilot.failures and pilot.dominance > 0.25:
                self.learn_from(pilot)
            else:
                self._refit(pilot)

    def _settle(self, failing: Floats, steps: int, effort: float = 1.0, apart: bool = False) -> list[Density]:
        """Walk failing points to where failure is likely, and fit Gaussians there."""
        chains = max(5, int(effort * self.size / 20 * (1 + self.model.n // 50)))
        seeds = failing[:, self.rng.integers(failing.shape[1], size=chains)]

        def g(u: Floats) -> Floats:
            values = np.ones(chains)
            allowed = self.survey.apart(u) if apart else values > 0
            values[allowed] = self.model(u[:, allowed])
            return values

        with self.model.at_most(self.model.left / 2):
            u = walk(g, seeds, np.zeros(chains), 0.0, steps, 20, 0.5, self.rng)[0]
            return fit_gaussians(u, np.ones(u.shape[1]), 3 * chains, self.rng)
        return []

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

    def density(self, wide: float = 0.15) -> Density:
        """The sites and fits, with fixed shares for φ itself and for wide Gaussians that reach everywhere."""
        spread = self._spread()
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
