"""The tuning numbers of adaptive importance sampling, and the sizes that follow from them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sormcore.estimators.setting import Setting
from sormcore.estimators.subset_simulation import SubsetSimulation


@dataclass(frozen=True)
class Tuning:
    # The effort.
    pilot_samples: int = 2000  # enough to meet a region that a few samples in a thousand reach
    pilots_in_budget: int = 12  # a small budget makes the pilots smaller, so that it holds this many
    pilot_share: float = 0.6  # of the budget at most. The rest is kept for the samples that give the answer
    looking_pilots: int = 4  # the look for further regions may take this many, whatever they are worth
    growth: float = 2**0.5  # of each pilot over the last, so that the fitting ends in few rounds
    final_share: float = 0.3  # of the calls so far. With a fitted density, the final run takes at least these
    usual_target: float = 0.02  # a finer target has the look for further regions take more samples...
    most_care: float = 4.0  # ...up to this many times as many

    # The density.
    wide_share: float = 0.2  # of the final samples are wide. They bound the weights, and cost a quarter more
    looking_share: float = 0.7  # the same share, in the pilots that look for further regions
    wide_reach: float = 1.6  # the widest Gaussian has 5% of its samples beyond a plane as likely as Pf
    blind_indices: tuple[float, ...] = (3, 6, 12)  # the values of β that are tried while no sample has failed

    # The Markov chains, to whose states Gaussians are fitted.
    stretch: int = 20  # steps, after which the chains are tested for having settled. Those states are kept
    most_stretches: int = 8
    stretch_worth: int = 3  # independent samples that the states of one stretch stand for

    # The checks.
    common: float = 0.2  # above this Pf, crude Monte Carlo is as good and its weights are bounded
    # Design points describe the failures if a sample aimed at them has a relative variance below this. Even a
    # Gaussian that is merely shifted to a design point has one of about β + ½.
    even_variance: float = 6.0
    # In up to so many variables, the last look for regions has enough failures for a fit. That costs no call,
    # and covers the failures that lie between the design points.
    easy_fit: int = 10
    # A pilot this close to SORM in ln Pf shows that a single paraboloid has the shape of the failures. That
    # fit is then made without clusters, which would save no calls and take a fifth of the solve's own time.
    borne_out: float = 0.1
    negligible: float = 0.1  # of the target. A region with less of Pf than this gets no density of its own
    few_variables: int = 4  # in so few, the wide Gaussians reach every region that subset simulation does
    restarts: int = 3  # of the final run, after a sample that outweighs the others

    subset: SubsetSimulation = SubsetSimulation()  # noqa: RUF009  (it is frozen)


@dataclass(frozen=True, eq=False)
class Plan(Setting):
    """The setting of one run, with its tuning and the number of samples in a pilot."""

    tuning: Tuning
    size: int
    may_switch: bool  # to another estimator

    @classmethod
    def of(cls, setting: Setting, tuning: Tuning, *, may_switch: bool) -> Self:
        size = int(np.clip(setting.model.left // tuning.pilots_in_budget, 1, tuning.pilot_samples))
        return cls(setting.model, setting.target, setting.rng, tuning, size, may_switch)

    @property
    def careful_size(self) -> int:
        """The samples in a look for further regions. The finer the target, the smaller those that matter."""
        return int(self.size * np.clip(self.tuning.usual_target / self.target, 1, self.tuning.most_care))
