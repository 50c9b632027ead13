"""Line sampling: each line along α gives its own probability of failure, Φ(−root), for one or two calls.

Its feet are drawn as the parabolas say that the failures lie. So each line gives the ratio of the true
probability to theirs, which scatters only by what the parabolas leave out.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.base.densities import capped_weights
from sormcore.base.normal import log_tail, tail_index
from sormcore.estimators.line_sampling.locate import crossings
from sormcore.estimators.line_sampling.roots import root
from sormcore.estimators.line_sampling.separable import Separable
from sormcore.limit_state.model import Model

_POOL, _LEAST_POOL, _POOL_VALUES = 30.0, 4000, 2**23  # feet: the first over the target squared
_UNSEEN = 2.0  # added to the sum of the ratios' squared deviations, since a rare line can weigh most
_ONE_DEVIATION, _WIDEST_SCATTER = 0.84, 10.0
_TAIL, _HEAVIEST = 2.0, 0.85  # times the root of the lines' number, those in the tail; and its largest index
# Times the target: by how much a step that is taken on trust may change a line's probability.
_TOLERANCE = 2.0
_OFFSET_LINES = 3  # from which the guesses are corrected by how far off they have been


@dataclass(frozen=True, eq=False)
class Lines:
    """One failure mode, a pool of feet with what the parabolas say of them, and the lines tried so far."""

    mode: Separable
    feet: Floats
    guesses: Floats
    falls: Floats
    log_masses: Floats  # each foot's part of the parabolas' Pf
    tried: tuple[int, ...] = ()
    roots: tuple[float, ...] = ()

    @classmethod
    def of(
        cls, mode: Separable, others: Sequence[Separable], target: float, rng: np.random.Generator
    ) -> Self:
        """What the mode shares with `others` is divided among them."""
        (mean, precisions), alpha = mode.failures, mode.alpha
        size = int(min(max(_POOL / target**2, _LEAST_POOL), _POOL_VALUES // alpha.size))
        u = mean[:, None] + rng.standard_normal((alpha.size, size)) / np.sqrt(precisions)[:, None]
        feet = u - np.outer(alpha, alpha @ u)
        # The density of a foot is that of u, with the part along α integrated out.
        away, stiffness = feet - mean[:, None], precisions @ alpha**2
        squares = precisions @ away**2 - ((precisions * alpha) @ away) ** 2 / stiffness
        log_weights = (squares - (feet**2).sum(axis=0) - np.log(precisions).sum() + math.log(stiffness)) / 2
        guesses, falls = crossings(mode, feet)
        log_masses = log_weights + log_tail(guesses) - math.log(size)
        if others:
            failing = feet + np.outer(alpha, tail_index(log_tail(guesses) - rng.standard_exponential(size)))
            log_masses -= np.log(1 + sum(other(failing) <= 0 for other in others))
        return cls(mode, feet, guesses, falls * mode.unit, log_masses)

    @cached_property
    def chances(self) -> Floats:
        return np.asarray(scipy.special.softmax(self.log_masses))

    @cached_property
    def ratios(self) -> Floats:
        logs = log_tail(np.array(self.roots)) - log_tail(self.guesses[list(self.tried)])
        return capped_weights(logs)

    @cached_property
    def offsets(self) -> Floats:
        return np.asarray(np.array(self.roots) - self.guesses[list(self.tried)])

    @property
    def log_pf(self) -> float:
        return float(
            scipy.special.logsumexp(self.log_masses) + np.log(self.ratios.mean() if self.tried else 1)
        )

    @property
    def error(self) -> float:
        if not self.ratios.any():
            return math.inf
        count = self.ratios.size
        seen = float((self.ratios / self.ratios.mean()).var())
        # Roots that scatter like a Gaussian give ratios with a long tail, which few lines do not show.
        middle, high = np.quantile(np.log(self.ratios[self.ratios > 0]), [0.5, _ONE_DEVIATION])
        lognormal = math.expm1(min(high - middle, _WIDEST_SCATTER) ** 2)
        pool = float(self.chances @ self.chances) - 1 / self.chances.size
        return math.sqrt((max(seen, lognormal) + _UNSEEN / count) / count + max(pool, 0.0) + self._beyond**2)

    @property
    def _beyond(self) -> float:
        """The share of Pf in lines heavier than any so far. Mixed curvature gives the ratios a power tail."""
        top = np.sort(self.ratios[self.ratios > 0])[-max(2, math.ceil(_TAIL * math.sqrt(self.ratios.size))) :]
        index = min(float(np.log(top / top[0]).sum()) / max(1, top.size - 1), _HEAVIEST)  # Hill's estimate
        return float(top[-1] / self.ratios.sum()) * index / (1 - index)

    def extended(self, model: Model, count: int, target: float, rng: np.random.Generator) -> "Lines":
        chosen = rng.choice(self.chances.size, count, p=self.chances)
        finite = self.offsets[np.isfinite(self.offsets)]
        offset = float(np.median(finite)) if finite.size >= _OFFSET_LINES else 0.0
        tolerance = _TOLERANCE * target / max(1.0, float(self.chances @ self.guesses))
        works = [
            root(self.feet[:, k], self.mode.alpha, self.guesses[k] + offset, self.falls[k], tolerance)
            for k in chosen
        ]
        found = [t for t, _ in model.together(works)]
        return replace(self, tried=(*self.tried, *chosen.tolist()), roots=(*self.roots, *found))
