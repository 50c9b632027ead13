"""From a guide's root to a checked one."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from sormcore.design_points.second_order import Methods
from sormcore.effort import Effort
from sormcore.estimate import Status
from sormcore.model.problem import space_of
from sormcore.sizing.guides import Guide, Solved, Solver, index_error, index_of, surrogate_guide
from sormcore.sizing.result import Design, partial_factors
from sormcore.sizing.roots import Curve, Range, approach, reversal

_MOST_CHECKS = 7  # two are usual
# Standard errors by which a checked index may miss. After a first one, the value holds that one's error too.
_FIRST_MISS, _LATER_MISS = 1.0, 2.5
_NEAR = 5e-4  # of the index, for a guide: a fifth of the error of a check to 1%
_CLEARLY = 5.0  # standard errors between two indices, for a difference to be real
_LEAST_REVERSAL = 0.02  # of the index; SORM is not smoother than that
_SCANNED, _CHEAP_GUIDE = 5, 2500  # values across a range that is given, if one takes no more calls than that
_SLOPE_STEP = 0.01  # of the value; larger and smaller ones follow until the index shows a slope
_AT_A_JUMP = 1e-3  # of the scale, between values on either side of the target
_SHOWN = 8  # values in a message


@dataclass(eq=False)
class Search:
    solver: Solver
    effort: Effort
    methods: Methods
    target: float
    within: Range
    checks: list[Solved] = field(default_factory=list)

    def run(self, start: float, *, scan: bool) -> Design:
        frugal, anchor = self.effort.is_frugal(space_of(self.solver.problem).n), None
        own = guide = Guide(self.solver, self.effort)
        if frugal and (anchor := self.solver.solve(start, replace(self.effort, verify=False))):
            guide = surrogate_guide(self.solver, anchor) or own
        if guide is own and math.isnan(own(start)) and own.first and own.first.status == Status.FAILED:
            return self._none(f"At {self._at(start)}: {own.first.warnings[0]}")
        if scan and not frugal and self.solver.calls <= _CHEAP_GUIDE:
            for scanned in np.linspace(self.within.low, self.within.high, _SCANNED).tolist():
                own(scanned)
        value: float | None = start
        while len(self.checks) < _MOST_CHECKS:
            assert value is not None
            value = self._proposal(guide, value)
            if value is None and guide is not own:
                value = self._proposal(guide := own, start)
            if value is None:
                return self._none(
                    f"No value of {self.solver.name} that was tried gives an answer. {self._why(own)}"
                )
            if turning := self._turning(own):
                return turning
            if self._is_repeat(value):
                return self._jump(own, value) or self._unreached()
            if (solved := self.solver.solve(value, self.effort, self.methods)) is None:
                return self._none(self.solver.refusal)
            if math.isnan(error := index_error(solved.solution)):
                reason = solved.solution.warnings[0]
                return self._none(f"There is no checked answer at {self._at(value)}. {reason}")
            self.checks.append(solved)
            if turning := self._reversed():
                return turning
            guide = (surrogate_guide(self.solver, solved) or own) if frugal else own
            miss = index_of(solved.solution) - self.target
            if abs(miss) <= (_LATER_MISS if len(self.checks) > 1 else _FIRST_MISS) * error:
                return self._found(solved, math.hypot(error, miss), guide)
        return self._none(f"The search did not settle, as where Pf jumps past the target. {self._seen()}")

    def _proposal(self, guide: Guide, start: float) -> float | None:
        """The guide's root, once it is moved to agree with the checks."""
        offsets = {done.value: index_of(done.solution) - guide(done.value) for done in self._telling()}
        offsets = {value: offset for value, offset in offsets.items() if math.isfinite(offset)}
        pairs = [*offsets.items()] or [(0.0, 0.0)]
        (a, first), (b, last) = pairs[0], pairs[-1]
        tilt = (last - first) / (b - a) if a != b else 0.0
        tolerance = max(_NEAR, guide.noise / 2)
        return approach(
            lambda v: guide(v) + last + tilt * (v - b), start, self.target, self.within, tolerance
        )

    def _telling(self) -> list[Solved]:
        """The last check, after the latest one before it whose index is clearly another."""
        return [
            *[done for done in self.checks[:-1] if self._differ(done, self.checks[-1])][-1:],
            *self.checks[-1:],
        ]

    @staticmethod
    def _differ(one: Solved, other: Solved) -> bool:
        errors = math.hypot(index_error(one.solution), index_error(other.solution))
        return abs(index_of(one.solution) - index_of(other.solution)) > _CLEARLY * errors

    def _is_repeat(self, value: float) -> bool:
        return any(abs(value - done.value) <= 1e-9 * self.within.scale for done in self.checks)

    def _found(self, solved: Solved, error: float, guide: Guide) -> Design:
        solution, name = solved.solution, self.solver.name
        slope = self._slope(solved, guide)
        if not abs(slope) > 0:
            return self._none(f"Pf does not change with {name} near {solved.value:g}. {self._seen()}")
        factors = partial_factors(self.solver.problem.with_parameters(**{name: solved.value}), solution)
        return Design(
            name,
            solved.value,
            error / abs(slope),
            solution.status,
            self.solver.calls,
            solution.warnings,
            solution,
            factors,
        )

    def _slope(self, solved: Solved, guide: Guide) -> float:
        """Of the index, from the nearest value at which it is clearly another: checked, or else guided."""
        here = index_of(solved.solution)
        for other in self._telling()[:-1]:
            if abs(index_of(other.solution) - here) < 1:
                return (index_of(other.solution) - here) / (other.value - solved.value)
        step, here = _SLOPE_STEP * min(self.within.scale, abs(solved.value) or math.inf), guide(solved.value)
        for factor in (0, 1, -1, 10, -10, 0.1, -0.1, 100, -100, 0.01, -0.01, 1e4, -1e4):
            guide(self.within.clip(solved.value + factor * step))
            clear = [
                v
                for v, own in guide.curve.items()
                if _CLEARLY * max(guide.noise, _NEAR) < abs(own - here) < 1
            ]
            if clear:
                nearest = min(clear, key=lambda v: abs(v - solved.value))
                return (guide.curve[nearest] - here) / (nearest - solved.value)
        return math.nan

    def _turning(self, guide: Guide) -> Design | None:
        """A turn that SORM shows is tried by checks, and forgotten if they do not bear it out."""
        if values := reversal(guide.curve, max(_LEAST_REVERSAL, _CLEARLY * guide.noise)):
            rough = Guide(self.solver, self.effort, by_sorm=False) if guide.by_sorm else guide
            curve = {value: rough(value) for value in values}
            if reversal(curve, max(_LEAST_REVERSAL, _CLEARLY / 2 * rough.noise)):
                return self._not_monotone(curve)
            guide.curve = {value: own for value, own in guide.curve.items() if value not in values}
        return None

    def _reversed(self) -> Design | None:
        allowed = _CLEARLY * max(index_error(done.solution) for done in self.checks)
        return self._not_monotone(self._curve()) if reversal(self._curve(), allowed) else None

    def _not_monotone(self, curve: Curve) -> Design:
        return self._none(
            f"Pf is not monotone in {self.solver.name}, so the target may be met at several values or at "
            f"none. {self._seen(curve)} Give a range on one side of the turn."
        )

    def _jump(self, guide: Guide, value: float) -> Design | None:
        near = [own for v, own in guide.curve.items() if abs(v - value) < _AT_A_JUMP * self.within.scale]
        if not near or not min(near) + _LEAST_REVERSAL < self.target < max(near) - _LEAST_REVERSAL:
            return None
        return self._none(
            f"The index jumps past the target at {self._at(value)}, from about {min(near):.3g} to "
            f"{max(near):.3g}. {self._seen()}"
        )

    def _unreached(self) -> Design:
        best = min(self.checks, key=lambda done: abs(index_of(done.solution) - self.target))
        return self._none(
            f"No value of {self.solver.name} from {self.within.low:g} to {self.within.high:g} was found "
            f"to reach an index of {self.target:.4g}. The nearest was {self._at(best.value)}. "
            f"{self._seen()} {self.solver.refusal}"
        )

    def _curve(self) -> Curve:
        return {done.value: index_of(done.solution) for done in self.checks}

    def _seen(self, curve: Curve | None = None) -> str:
        pairs = sorted((curve or self._curve()).items())[:_SHOWN]
        words = {math.inf: "too high to find", -math.inf: "that of certain failure"}
        shown = (f"{words.get(index) or format(index, '.4g')} at {value:.6g}" for value, index in pairs)
        return f"The checked index is {', '.join(shown)}."

    def _why(self, guide: Guide) -> str:
        return (
            f"At the first: {guide.first.warnings[0]}"
            if guide.first and guide.first.warnings
            else self.solver.refusal
        )

    def _at(self, value: float) -> str:
        return f"{self.solver.name} = {value:.6g}"

    def _none(self, message: str) -> Design:
        return Design(
            self.solver.name, None, None, Status.NOT_CONVERGED, self.solver.calls, (message.strip(),)
        )
