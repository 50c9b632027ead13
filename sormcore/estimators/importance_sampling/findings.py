"""What the pilot has learnt of the failure domain so far."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sormcore.base.checks import Floats
from sormcore.base.densities import Density
from sormcore.base.normal import generalised_index, log_tail
from sormcore.design_points.survey import Survey
from sormcore.estimators.setting import Setting
from sormcore.estimators.subset_simulation import SubsetRun
from sormcore.estimators.tally import Tally
from sormcore.limit_state.budget import Ending

_COMMON = math.log(0.2)  # above this Pf, plain Monte Carlo is as good and has bounded weights
# Effective failures: that many, or one in so many of a small pilot.
_PROOF_OF_COMMON, _SAMPLES_FOR_EACH = 30, 20
_TELLING = 10  # effective failures, from which a pilot's Pf is a better guess than SORM's
_USUAL_INDEX = 4.0  # the guess when nothing is known
_REACH = 1.6  # standard deviations, beyond which 5% of a wide Gaussian lies
_LEAST_SPREAD = 1.5  # a narrower Gaussian would see little that φ does not
_MOST_LOG_PF = -1.0  # keeps the index positive


@dataclass(frozen=True, eq=False)
class Findings:
    survey: Survey
    log_sorm: float  # of the design points that were known before any sampling
    strays: Floats  # failing samples that no candidate explains
    pilots: tuple[Tally, ...] = ()
    fitted: tuple[Density, ...] = ()  # to where Markov chains settled
    refitted: tuple[Density, ...] = ()  # to the latest weighted failures
    subset: SubsetRun | None = None
    discovery: Ending = Ending.OUT_OF_CALLS  # of the look for further candidates, until it says otherwise
    ending: Ending = Ending.OUT_OF_CALLS  # of the whole pilot, likewise

    def draw(self, setting: Setting, density: Density, count: float) -> Tally:
        return Tally.empty(self.survey.n).extended(setting, density, count, self.log_pf)

    def after(self, pilot: Tally) -> Self:
        return replace(self, pilots=(*self.pilots, pilot))

    @property
    def all_candidates_known(self) -> bool:
        """Whether sampling stopped turning up new ones."""
        return self.discovery is Ending.SETTLED

    @property
    def found_failure(self) -> bool:
        return bool(not self.survey.is_empty or self.fitted or any(pilot.failures for pilot in self.pilots))

    @property
    def common(self) -> bool:
        """Whether samples, and not only a guess, show that failure is common."""
        return any(
            last.effective > min(_PROOF_OF_COMMON, last.count / _SAMPLES_FOR_EACH) and last.log_pf > _COMMON
            for last in self.pilots[-1:]
        )

    @property
    def log_pf(self) -> float:
        """The best guess so far."""
        if self.pilots and self.pilots[-1].effective >= _TELLING:
            return self.pilots[-1].log_pf
        if self.subset or not np.isnan(self.log_sorm):
            return self.subset.log_pf if self.subset else self.log_sorm
        return float(log_tail(self.survey.nearest_radius(_USUAL_INDEX)))

    @property
    def spread(self) -> float:
        """The standard deviation at which a few per cent of samples lie beyond a plane as likely as Pf."""
        return max(_LEAST_SPREAD, generalised_index(min(self.log_pf, _MOST_LOG_PF)) / _REACH)
