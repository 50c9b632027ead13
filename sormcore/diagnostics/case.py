"""What a check is given."""

from dataclasses import dataclass

from sormcore.design_points.second_order import SecondOrder
from sormcore.estimators.answer import Answer
from sormcore.limit_state.model import Model
from sormcore.surrogates.experimental_design import Memory


@dataclass(frozen=True, eq=False)
class Case:
    model: Model  # it knows what the calls have shown, and can make further ones
    answer: Answer
    second: SecondOrder
    target: float
    memory: Memory | None
