"""The search for several sizes: optimisation on a cheap guide, corrected by full solves.

1. Find the cheapest design at which the guide's index meets the target.
2. Run a full solve there, and shift the guide to agree with it.
3. Optimise again from there. Stop if the full solve met the target within its sampling error and no clearly
   cheaper design appears. Otherwise go back to step 2.

The guide is SORM at first. If SORM has no answer, or is too far off to show which size is worth its cost, the
search goes on with rough sampling as its guide. The result is a local optimum.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from sormcore.base.checks import Floats, listed, substream
from sormcore.base.estimate import Status
from sormcore.effort import Effort
from sormcore.limit_state.model import Model
from sormcore.limit_state.problem import Problem
from sormcore.optimisation.guides import CLEARLY, index_error
from sormcore.optimisation.result import Design, partial_factors
from sormcore.optimisation.sizes.descent import FIRST_LIMIT, NEAR_ENOUGH, Optimum, best_within, descend
from sormcore.optimisation.sizes.guide import Guide, Solver, index_or_sure
from sormcore.optimisation.sizes.response_surface import FIRST_STEP
from sormcore.optimisation.sizes.shared_runs import SharedRuns
from sormcore.optimisation.sizes.space import DesignSpace
from sormcore.optimisation.sizes.starts import cheapest
from sormcore.solution import Solution
from sormcore.solve import EVERY_METHOD, Running
from sormcore.strategy import choose
from sormcore.strategy.few_calls import by_active_learning

_MOST_FULL_SOLVES = 7  # for each guide. One or two are usual
_CLOSE = 2.0  # standard errors within which a full solve's index cannot be told from the target
# An error of SORM's index beyond which its slopes are not trusted. It is about 18% of Pf at an index of 3.
_MISLEADING = 0.05
_NEGLIGIBLE = 1e-7  # a share of the cost that is only the optimiser's rounding
_DRAWS = 8  # disturbed response surfaces, which give the errors of the sizes to about a quarter
_VAGUE = 0.05  # an error of a size, in coordinates, at which the user is told that the cost hardly decides it


def least_cost(
    problem: Problem,
    space: DesignSpace,
    target: float,
    effort: Effort,
    seed: np.random.SeedSequence,
    running: Running,
) -> Design:
    model = Model(problem, effort.max_calls)
    learns = choose(model, effort) is by_active_learning
    runs = SharedRuns(space, effort, np.random.default_rng(substream(seed, 0))) if learns else None
    search = SizeSearch(Solver(problem, space, seed, running, runs), effort, target)
    return search.run(may_sample=learns or not effort.saves_calls(model.n))


@dataclass(frozen=True, eq=False)
class Checked:
    design: Floats
    solution: Solution
    index: float
    error: float  # of the index


@dataclass(eq=False)
class SizeSearch:
    solver: Solver
    effort: Effort
    target: float
    checked: list[Checked] = field(default_factory=list)

    @property
    def space(self) -> DesignSpace:
        return self.solver.space

    @np.errstate(all="ignore")  # an index may be infinite, and the cost is tried wherever the optimiser goes
    def run(self, *, may_sample: bool) -> Design:
        if (start := self.space.nearest(self.space.start)) is None:
            ranges = (f"{name} from {own.low:g} to {own.high:g}" for name, own in self.space.ranges.items())
            return self._none(f"No sizes were found that meet all the constraints, with {', '.join(ranges)}.")
        guide = Guide(self.solver, self.effort, by_sorm=True)
        if math.isnan(guide.visit(start).index) and not self.solver.has_values:
            return self._none(self.solver.reason)
        found = self._by(guide, start, is_last=not may_sample)
        if isinstance(found, str) and may_sample:
            near = (
                done.design for done in reversed(self.checked) if abs(done.index - self.target) < NEAR_ENOUGH
            )
            start = next(near, start)
            found = self._by(Guide(self.solver, self.effort, by_sorm=False), start, is_last=True)
        return self._none(found) if isinstance(found, str) else found

    def _by(self, guide: Guide, start: Floats, *, is_last: bool) -> Design | str:
        """The result; or in words, what went wrong that another guide may do better."""
        optimum = cheapest(guide, start, self.target)
        for _ in range(_MOST_FULL_SOLVES):
            if optimum is None:
                return (
                    f"No sizes were found that come near an index of {self.target:.4g}. {self.solver.reason}"
                )
            if not optimum.is_settled:
                return self._unsettled(optimum.design)
            if isinstance(last := self._check(optimum.design), Design):
                return last
            if last.index == math.inf and optimum.surface(last.design) > self.target + 1:
                return self._result(last, optimum, 0.0)
            offset = self._offset(guide, last)
            if not math.isfinite(offset):
                return f"The checked index at {self._at(last)} is far from its estimate."
            bias = max(0.0, abs(offset) - _CLOSE * last.error)
            if bias > _MISLEADING and not is_last and start.size > 1:
                return "SORM is too far off."
            optimum = descend(guide, last.design, optimum.surface.next_steps, self.target - offset)
            if optimum is None or not optimum.is_settled:
                continue
            optimum = Optimum(optimum.design, optimum.surface.raised(offset))
            if found := self._result_if_final(last, optimum, bias):
                return found
        return self._unsettled(self.checked[-1].design)

    def _offset(self, guide: Guide, last: Checked) -> float:
        """How far the full solves lie above the guide. With the last alone, we would chase its noise."""
        near = [done for done in self.checked if np.abs(done.design - last.design).max() < FIRST_STEP]
        offsets = np.array([done.index - guide(done.design).index for done in (last, *near)])
        alike = np.abs(offsets[1:] - offsets[0]) <= CLEARLY * last.error
        return float(offsets[1:][alike].mean() if alike.any() else offsets[0])

    def _check(self, design: Floats) -> Checked | Design:
        """A full solve at this design, unless it has had one."""
        for done in self.checked:
            if self.space.values(done.design) == self.space.values(design):
                return done
        if (problem := self.solver.problem_at(design)) is None:
            return self._none(self.solver.reason)
        solution, evidence = self.solver.solve(problem, self.effort, EVERY_METHOD)
        if math.isnan(index := index_or_sure(solution, evidence)):
            if self.space.at_our_limit(design):
                return self._unbounded(design, solution.warnings[0])
            return self._none(
                f"There is no checked answer at {self.space.describe(design)}. {solution.warnings[0]}"
            )
        self.checked.append(Checked(design, solution, index, float(np.nan_to_num(index_error(solution)))))
        return self.checked[-1]

    def _result_if_final(self, last: Checked, optimum: Optimum, bias: float) -> Design | None:
        space, surface = self.space, optimum.surface
        allowed = _CLOSE * last.error
        # Whole numbers cannot be brought nearer to the target, so they must meet it outright.
        if last.index < self.target - allowed * (not space.whole.all()):
            if surface(optimum.design) > max(last.index, self.target - allowed) or (
                surface(optimum.design) > last.index + last.error
            ):
                return None
            return self._unreached(last)
        # The cost that the allowed miss is worth. It is 0 if the target does not decide the design.
        dearer = best_within(space, surface, self.target + allowed, FIRST_LIMIT)
        worth = space.cost(dearer) - space.cost(best_within(space, surface, self.target, FIRST_LIMIT))
        saving = space.cost(last.design) - space.cost(optimum.design)
        was_refuted = any(
            done.index < self.target and space.values(done.design) == space.values(optimum.design)
            for done in self.checked
        )
        is_same = np.allclose(last.design, optimum.design, rtol=0, atol=1e-6)
        is_too_safe = last.index > self.target + allowed and self._target_decides(last.design)
        if is_too_safe and not space.whole.all():
            return None
        if saving <= max(worth, 0.0) or is_same or was_refuted:
            return self._result(last, optimum, bias)
        return None

    def _target_decides(self, design: Floats) -> bool:
        """Whether the ranges and constraints would allow a cheaper design nearby."""
        free, cost = self.space.least(self.space.cost, design, FIRST_STEP), self.space.cost(design)
        return free is not None and self.space.cost(free) < cost - _NEGLIGIBLE * abs(cost)

    def _errors(self, last: Checked, optimum: Optimum, bias: float) -> tuple[Floats, Floats]:
        """In coordinates: from the level of the index, and from its slopes, which say how to share the cost.

        `bias` is how far the guide's index is known to be off.
        """
        surface, rng = optimum.surface, np.random.default_rng(0)
        surfaces = [
            surface,
            surface.raised(-last.error),
            *(surface.disturbed(bias, rng) for _ in range(_DRAWS)),
        ]
        best, lowered, *others = (best_within(self.space, own, self.target, FIRST_LIMIT) for own in surfaces)
        level = np.linalg.norm(
            [lowered - best, best - last.design, surface.has_kink * surface.steps / 2], axis=0
        )
        return level, np.sqrt(np.mean((np.array(others) - best) ** 2, axis=0))

    def _result(self, last: Checked, optimum: Optimum, bias: float) -> Design:
        space, solution, values = self.space, last.solution, self.space.values(last.design)
        if space.at_our_limit(last.design):
            return self._unbounded(last.design, *solution.warnings[: last.index == math.inf])
        moves = np.where(space.whole, 0.0, np.hypot(*self._errors(last, optimum, bias)))
        moves[moves < 1e-6] = 0.0
        errors = (space.sizes(last.design + moves) - space.sizes(last.design - moves)) / 2
        doubts, notes = [], []
        if last.index == math.inf:
            doubts.append("No failure was found at the cheapest sizes allowed, so their Pf is not known.")
        elif last.index > self.target + _CLOSE * last.error and not space.whole.any():
            notes.append(
                f"The target does not decide these sizes: the cheapest that the ranges and constraints allow "
                f"already have an index of {last.index:.4g}."
            )
        doubts += (
            f"The index at {self._at(done)} is within {_CLOSE:g} standard errors of the target, so it may "
            "lie on the other side. A smaller target_error would tell."
            for done in self.checked
            if space.whole.all() and abs(done.index - self.target) < _CLOSE * done.error
        )
        if optimum.surface.has_kink and len(values) > 2:
            doubts.append(
                "These sizes meet the target, but the index has a kink here, along which cheaper ones may "
                "lie. If g is the least of several functions, give those as the modes of a system."
            )
        if vague := [name for name, move in zip(values, moves, strict=True) if move > _VAGUE]:
            notes.append(f"Other values of {listed(vague)} may meet the target at nearly the same cost.")
        return Design(
            ", ".join(values),
            values[space.names[0]] if len(values) == 1 else None,
            errors.item() if len(values) == 1 else None,
            Status.DOUBTFUL if doubts else solution.status,
            self.solver.calls,
            (*doubts, *solution.warnings, *notes),
            solution,
            partial_factors(self.solver.problem.with_parameters(**values), solution),
            values,
            dict(zip(values, errors.tolist(), strict=True)),
            float(np.ravel(space.cost_of({**space.parameters, **values}))[0]),
        )

    def _unbounded(self, design: Floats, why: str = "") -> Design:
        names = listed(self.space.at_our_limit(design))
        return self._none(
            f"The cost has no least value: it was still falling at {self.space.describe(design)}, which is "
            f"as far as {names} may go without a range. Give a range for each size, or add a constraint. "
            f"{why}"
        )

    def _unreached(self, best: Checked) -> Design:
        return self._none(
            f"No sizes within the ranges and constraints were found to reach an index of {self.target:.4g}. "
            f"The safest found were {self._at(best)}, with a checked index of {best.index:.4g}. Allow more "
            "room, or start from other sizes."
        )

    def _unsettled(self, design: Floats) -> str:
        return (
            f"The search did not settle, and ended near {self.space.describe(design)}. The index may jump "
            "there, as it does if g rounds a size, or have a kink. Give such a size a fixed value, and give "
            f"each failure mode as a mode of a system. {self.solver.reason}"
        )

    def _at(self, done: Checked) -> str:
        return self.space.describe(done.design)

    def _none(self, message: str) -> Design:
        names = ", ".join(self.space.names)
        return Design(names, None, None, Status.NOT_CONVERGED, self.solver.calls, (message.strip(),))
