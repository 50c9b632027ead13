"""What either frugal route comes to."""

from dataclasses import dataclass

from sormcore.base.estimate import Status
from sormcore.design_points.survey import Survey
from sormcore.surrogates.problem import StandIn


@dataclass(frozen=True, eq=False)
class Answer:
    survey: Survey
    status: Status
    warnings: tuple[str, ...]
    method: str = "none"
    log_pf: float | None = None
    error: float | None = None
    zeros: float | None = None  # the share of Pf at which g is exactly 0, if samples have measured it
    stand_in: StandIn | None = None


def short_of_target(error: float, target: float) -> str:
    if error < 1:
        return (
            f"The budget of calls ran out at an error of {error:.1%}, short of the target of {target:.1%}. "
            "Raise max_calls."
        )
    return "The budget of calls ran out while even the order of magnitude was in doubt. Raise max_calls."
