"""Independent runs of subset simulation, whose scatter gives an honest error."""

import math

import numpy as np

from sormcore.estimators.importance_sampling.setting import Setting
from sormcore.estimators.result import Check
from sormcore.estimators.subset_simulation import CHAIN, SubsetRun, subset_simulation

_MIN_RUNS = 10  # below which their scatter is not believed
_TO_STOP = 2 * _MIN_RUNS
# A few more runs than it takes to stop, and each as large as can be, since a run's bias falls with its size.
_PLANNED_RUNS = 25
_LEAST_SAMPLES = 200  # for each level
_MOST_VALUES = 2**23  # in one level, which bounds the memory


def repeat_subset(setting: Setting, first: SubsetRun) -> Check | None:
    """`first` sizes the runs, and is no part of the estimate. None if they gave no scatter."""
    model, target = setting.model, setting.target
    levels = 1 + first.log_pf / math.log(1 / CHAIN)
    calls = min(model.left, first.error**2 * first.calls / target**2)
    samples = int(np.clip(calls / (_PLANNED_RUNS * levels), _LEAST_SAMPLES, _MOST_VALUES // model.n))
    runs: list[SubsetRun | None] = []
    values, error = np.empty(0), math.inf
    with model.at_most(model.left):
        while len(runs) < _TO_STOP or error > target:
            runs.append(subset_simulation(model, samples // CHAIN * CHAIN, setting.rng))
            values = np.array([math.exp(run.log_pf - first.log_pf) if run else 0.0 for run in runs])
            if len(runs) > 1 and values.any():
                error = values.std(ddof=1) / values.mean() / math.sqrt(values.size)
    if error == math.inf:
        return None
    undefined, zeros = np.average([(run.undefined, run.zeros) if run else (0, 0) for run in runs], 0, values)
    log_pf = min(0.0, first.log_pf + math.log(values.mean()))
    kept = first.failing, np.ones(first.failing.shape[1])
    return Check("subset_simulation", log_pf, error, undefined, zeros, len(runs) >= _MIN_RUNS, *kept)
