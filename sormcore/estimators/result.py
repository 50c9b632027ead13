"""What sampling the true g comes to."""

from dataclasses import dataclass

from sormcore.base.checks import Floats
from sormcore.base.densities import Density
from sormcore.design_points.survey import Survey
from sormcore.limit_state.budget import Ending


@dataclass(frozen=True, eq=False)
class Check:
    method: str
    log_pf: float
    error: float
    undefined: float  # the share of the estimate at which g had no value
    zeros: float  # and that at which it was exactly 0
    believable: bool
    failing: Floats  # some of the failing samples
    weights: Floats  # theirs, in any unit
    density: Density | None = None
    doubt: float = 0.0  # if the samples are a surrogate's: the share of Pf that may lie elsewhere


@dataclass(frozen=True, eq=False)
class Verification:
    check: Check | None  # None if no failing sample was found
    survey: Survey  # with the candidates that sampling led to
    ending: Ending  # of the pilot
