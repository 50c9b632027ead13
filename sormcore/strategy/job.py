"""What a strategy is given, and what it gives back."""

from dataclasses import dataclass

import numpy as np

from sormcore.design_points.second_order import SecondOrder
from sormcore.effort import Effort
from sormcore.estimators.answer import Answer
from sormcore.limit_state.model import Model
from sormcore.surrogates.experimental_design import Memory
from sormcore.systems.results import SystemFindings


@dataclass(frozen=True, eq=False)
class Job:
    model: Model
    effort: Effort
    memory: Memory | None  # the calls of earlier solves of the same model
    # Two streams, so that a change to the search leaves the samples as they were.
    searching: np.random.Generator
    sampling: np.random.Generator


@dataclass(frozen=True, eq=False)
class Evidence:
    answer: Answer
    second: SecondOrder  # what the design points alone say
    system: SystemFindings | None = None
