"""What every stage of the check works with, and none of them changes."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sormcore.limit_state.model import Model

_SIZE = 2000  # samples in a pilot: enough to see a region that a few in a thousand reach
_LEAST_SIZE = 20
_PILOTS_IN_BUDGET = 12  # a small budget makes smaller pilots, not fewer
# A finer target asks for a closer look at what else there may be: this many times the usual one.
_USUAL_TARGET, _CARE = 0.02, (0.5, 4.0)
_VARIABLES_FOR_EACH_SIZE = 50  # a fit needs samples in proportion to the variables


@dataclass(frozen=True, eq=False)
class Setting:
    model: Model
    target: float
    rng: np.random.Generator
    size: int

    @classmethod
    def of(cls, model: Model, target: float, rng: np.random.Generator) -> Self:
        return cls(model, target, rng, int(np.clip(model.left // _PILOTS_IN_BUDGET, _LEAST_SIZE, _SIZE)))

    @property
    def care(self) -> float:
        return float(np.clip(_USUAL_TARGET / self.target, *_CARE))

    @property
    def breadth(self) -> int:
        """How many times the usual samples a fit needs."""
        return 1 + self.model.n // _VARIABLES_FOR_EACH_SIZE
