"""How hard a solve tries, and which route that calls for."""

from dataclasses import dataclass
from typing import Self

from sormcore.base.checks import positive_number, whole_number

_TARGET_ERROR, _MAX_CALLS = 0.01, 2_000_000
_EXPENSIVE_TARGET_ERROR = 0.05
_EXPENSIVE_CALLS, _EXPENSIVE_CALLS_FOR_EACH_VARIABLE = 1000, 10
MAX_BATCH = 10**6
# The least that the sampling route can do with: a pilot and a run that can be believed; or, unchecked, one
# search and one Hessian. Each is a polynomial in the number of variables.
_LEAST_TO_SAMPLE, _LEAST_TO_SEARCH = (5000, 40, 0), (30, 15, 0.6)


@dataclass(frozen=True)
class Effort:
    verify: bool = True
    target_error: float = _TARGET_ERROR
    max_calls: int = _MAX_CALLS
    sensitivities: bool = False
    batch: int | None = None
    expensive: bool | None = None  # None leaves it to the budget

    def __post_init__(self) -> None:
        if not 1e-5 <= positive_number("target_error", self.target_error) <= 0.5:
            raise ValueError(
                f"target_error is a fraction from 1e-5 to 0.5, such as 0.01, not {self.target_error:g}"
            )
        object.__setattr__(self, "max_calls", whole_number("max_calls", self.max_calls, 1, 10**12))
        if self.batch is not None:
            object.__setattr__(self, "batch", whole_number("batch", self.batch, 1, MAX_BATCH))
        if self.expensive not in (None, True, False):
            raise ValueError(f"expensive is True, False or None, not {self.expensive!r}")

    @classmethod
    def usual(cls, variables: int, expensive: bool | None) -> Self:
        if not expensive:
            return cls(expensive=expensive)
        calls = _EXPENSIVE_CALLS + _EXPENSIVE_CALLS_FOR_EACH_VARIABLE * variables
        return cls(target_error=_EXPENSIVE_TARGET_ERROR, max_calls=calls, expensive=expensive)

    def is_frugal(self, variables: int) -> bool:
        if self.expensive is not None:
            return self.expensive
        terms = _LEAST_TO_SAMPLE if self.verify else _LEAST_TO_SEARCH
        return self.max_calls < sum(term * variables**power for power, term in enumerate(terms))
