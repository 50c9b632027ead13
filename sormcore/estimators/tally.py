"""Weighted samples of the true g, and the estimate that they add up to."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.base.densities import Density
from sormcore.design_points.survey import Survey
from sormcore.estimators.answer import UNRELIABLE, Answer, Failures
from sormcore.estimators.faults import call_until_faults_matter
from sormcore.estimators.setting import Setting

# The failing samples that are kept to learn from, and the numbers in them, which bound the memory.
_KEPT_SAMPLES, _KEPT_VALUES = 20_000, 2**21
_OUTLIER = 0.25  # of the squares. Among thousands, so heavy a sample lies where the density is far too thin
_MIN_EFFECTIVE = 30  # failures below which a standard error is not believed
_TO_STOP = 3 * _MIN_EFFECTIVE  # a run that stops by itself has a margin over that
_STEADY = 0.1  # of the target's variance. A run may stop once its heaviest sample adds less than this


@dataclass(frozen=True, eq=False)
class Tally:
    """Sums of the failing samples' weights φ/q, in units of the largest, exp(`peak`).

    A point at which g has no value counts as failing, and its weight is also summed apart. So is that of a
    point at which g is exactly 0.
    """

    u: Floats  # failing samples, as many as are kept
    log_weights: Floats
    count: int = 0
    failures: int = 0
    peak: float = -math.inf
    total: float = 0.0
    squares: float = 0.0
    undefined: float = 0.0
    zeros: float = 0.0

    @classmethod
    def empty(cls, n: int) -> Self:
        return cls(np.empty((n, 0)), np.empty(0))

    def extended(self, setting: Setting, density: Density, count: float, log_pf: float) -> "Tally":
        """With that many more samples. `log_pf` is the best guess, against which faults are weighed."""
        model, rng, count = setting.model, setting.rng, max(1, int(count))
        model.afford(count)
        tally = self
        for start in range(0, count, model.batch):
            u = density.draw(min(model.batch, count - start), rng)
            g = call_until_faults_matter(model, u, density, log_pf, setting.target)
            failing = ~(g > 0)
            tally = replace(tally, count=tally.count + g.size)
            if failing.any():
                u, g = u.compress(failing, axis=1), g[failing]
                tally = tally._with(u, -density.log_ratio(u), model.undefined(g), g == 0)
        return tally

    def _with(self, u: Floats, log_weights: Floats, undefined: Flags, zero: Flags) -> "Tally":
        peak = max(self.peak, log_weights.max())
        weights, shrink = np.exp(log_weights - peak), math.exp(self.peak - peak)
        # Once the store is full, only a record weight is worth adding: it shows what the density misses.
        full = self.log_weights.size >= min(_KEPT_SAMPLES, _KEPT_VALUES // len(u))
        kept = log_weights > (self.peak if full else -np.inf)
        return Tally(
            np.hstack([self.u, u.compress(kept, axis=1)]) if kept.any() else self.u,
            np.append(self.log_weights, log_weights[kept]),
            self.count,
            self.failures + weights.size,
            peak,
            self.total * shrink + weights.sum(),
            self.squares * shrink**2 + float(weights @ weights),
            self.undefined * shrink + weights[undefined].sum(),
            self.zeros * shrink + weights[zero].sum(),
        )

    @property
    def log_pf(self) -> float:
        return self.peak + math.log(self.total / self.count) if self.failures else -math.inf

    @property
    def effective(self) -> float:
        """How many equally weighted failures these are worth."""
        return self.total**2 / self.squares if self.failures else 0.0

    @property
    def variance(self) -> float:
        """The relative variance of one sample. It is never 0, since the next two might have been safe."""
        return self.count / self.effective - 1 + 2 / self.count if self.failures else math.inf

    @property
    def error(self) -> float:
        return math.sqrt(self.variance / max(1, self.count - 1))

    @property
    def dominance(self) -> float:
        """The largest weight's share of the squares: how far the standard error hangs on one sample."""
        return 1 / self.squares if self.failures else 1.0

    @property
    def has_outlier(self) -> bool:
        return self.failures > 0 and self.dominance > _OUTLIER

    @property
    def is_telling(self) -> bool:
        """Whether so many samples have failed that their Pf and their variance are useful guesses."""
        return self.effective >= _MIN_EFFECTIVE / 3

    def next_count(self, target: float, least: int) -> int:
        """The samples to add toward the target: a tenth more at least, and at most as many again."""
        wanted = np.clip(self.variance / target**2 - self.count, self.count / 10, self.count)
        return int(max(wanted, least - self.count, 1))

    def has_met(self, target: float) -> bool:
        """Whether the error meets the target, and does not hang on one heavy sample."""
        steady = self.dominance * self.error**2 < _STEADY * target**2 and not self.has_outlier
        return self.error <= target and steady and self.effective >= _TO_STOP

    def as_answer(self, survey: Survey, method: str, density: Density) -> Answer:
        """It has no Pf if no sample has failed."""
        if not self.failures:
            return Answer(survey)
        reliable = self.effective >= _MIN_EFFECTIVE and not self.has_outlier
        return Answer(
            survey,
            () if reliable else (UNRELIABLE,),
            method,
            min(self.log_pf, 0.0),
            self.error,
            zeros=self.zeros / self.total,
            undefined=self.undefined / self.total,
            samples=Failures(self.u, np.exp(self.log_weights - self.peak)),
            density=density,
        )
