"""Calls g: with whole arrays of points if g is vectorised, and otherwise one point at a time.

A g such as `np.sum(e**2)` accepts an array but mixes up its points. So values from arrays are compared with
values from single points before they are trusted.
"""

import copy
import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.limit_state.budget import Budget
from sormcore.limit_state.frameworks import adapted_beside
from sormcore.limit_state.outcomes import Composed, Fault, Outcomes, Streamed, outcomes
from sormcore.limit_state.problem import Problem, function_of, space_of, system_of
from sormcore.limit_state.signatures import Elementwise, for_arrays, taken_names

_LARGE_BATCH = 50  # a batch of this many points is spot-checked, since two more calls then cost little
_TRIAL_CALLS = 5  # the test of vectorisation: three points as an array, then two of them singly
_PARTS = 64  # pieces into which an array is split for an executor, whose number of workers is unknown

Parameters = Mapping[str, Any]
# Is given the values so far whenever the latest is NaN, and returns whether to stop calling.
Enough = Callable[[Floats], bool]


@dataclass(frozen=True, eq=False)
class Answers:
    g: Floats
    outputs: Floats  # as rows: the model's outputs if g is `Composed`, else a system's modes, else g itself
    faults: Mapping[int, Fault]  # why g has no value, by column


class Calling(Protocol):
    def try_arrays(self) -> None: ...

    def __call__(self, x: Floats, parameters: Parameters, enough: Enough | None = None) -> Answers: ...


class Caller:
    def __init__(self, problem: Problem, budget: Budget, executor: Executor | None) -> None:
        self._problem, self._space, self._budget, self._executor = (
            problem,
            space_of(problem),
            budget,
            executor,
        )
        self._system, self._units = system_of(problem), np.empty((0, 1))
        self._use(adapted_beside(function_of(problem), problem.gradient))
        self.takes = self._composed.takes if self._composed else frozenset(self._taken.values())
        # The parameters that cannot change g at fixed x, so that no call need test them.
        self.ignored = frozenset(problem.parameters).difference(self._taken.values())
        self.ignored |= self._g.ignored if isinstance(self._g, Elementwise) else frozenset()
        # A g that is said to take arrays may still mix up their points.
        on_trial = problem.vectorized and not isinstance(self._g, Elementwise)
        self._vectorized = (
            False if isinstance(self._g, Streamed) else None if on_trial else problem.vectorized
        )
        self._arrays_only = bool(problem.vectorized)

    def _use(self, g: Callable[..., Any]) -> None:
        self._g, self._composed = g, g if isinstance(g, Composed) else None
        self._taken = taken_names("limit_state", g, [*self._problem.variables, *self._problem.parameters])
        self.outputs = (
            self._composed.outputs if self._composed else len(self._system.names) if self._system else 1
        )

    def try_arrays(self) -> None:
        """Test whether g is vectorised, unless that is known or the budget cannot spare the calls."""
        if self._vectorized is None and self._budget.spare(_TRIAL_CALLS):
            self._vectorized = self._takes_arrays()

    def __call__(self, x: Floats, parameters: Parameters, enough: Enough | None = None) -> Answers:
        """g at each column of x. Single calls stop early if `enough` says so."""
        if self._space.conditionals and (undefined := np.isnan(x).any(axis=0)).any():
            return self._where_defined(x, parameters, np.asarray(undefined), enough)
        # If the array raises an exception, the single calls below show which point caused it.
        if self._vectorized:
            together = self._as_array(x, parameters)
            if together is not None and self._agrees_with_single_points(x, together, parameters):
                self._budget.spend(x.shape[1])
                return Answers(self.combine(x, parameters, together), together, {})
        g, outputs, faults = np.full(x.shape[1], np.nan), np.full((self.outputs, x.shape[1]), np.nan), {}
        with closing(self._one_by_one(x, parameters)) as found:
            for column, value in enumerate(found):
                self._budget.spend(1)
                if isinstance(value, Fault):
                    faults[column] = value
                else:
                    outputs[:, column] = value[value.size - self.outputs :]
                    own = x[:, column, None], parameters, outputs[:, column, None]
                    g[column] = self.combine(*own)[0] if self._system else value[0]
                if enough and math.isnan(g[column]) and enough(g[: column + 1]):
                    return Answers(g[: column + 1], outputs[:, : column + 1], faults)
        return Answers(g, outputs, faults)

    def modes(self, x: Floats, parameters: Parameters, outputs: Floats) -> Floats:
        """Each failure mode's g as a row, from real or predicted outputs, with no call. One g is one row."""
        if self._composed is None:
            return outputs
        values = np.atleast_2d(self._composed.combine(self._by_name(x, parameters), outputs))
        return np.where(np.isnan(outputs).any(axis=0), np.nan, values) if self._system else values

    def combine(self, x: Floats, parameters: Parameters, outputs: Floats) -> Floats:
        """The problem's g from real or predicted outputs, with no call.

        A system's modes may differ in units, so each is divided by the size of the first value that it had.
        """
        values = self.modes(x, parameters, outputs)
        if self._system is None:
            return np.asarray(values[0])
        if not self._units.size and values.size:
            first = np.abs(values[:, :1])
            self._units = np.where((first > 0) & np.isfinite(first), first, 1.0)
        return self._system.gate(values / self._units) if values.size else np.empty(0)

    def one_mode(self, mode: int, x: Floats, parameters: Parameters) -> Answers:
        assert self._system is not None
        if alone := self._system.modes.alone:
            caller = copy.copy(self)
            caller._system = None
            caller._use(alone(mode))
            return caller(x, parameters)
        answers = self(x, parameters)
        g = self.modes(x, parameters, answers.outputs)[mode]
        return Answers(g, g[None], answers.faults)

    def _by_name(self, x: Floats, parameters: Parameters) -> dict[str, Any]:
        return {**self._space.named(x), **(for_arrays(parameters) if x.ndim > 1 else parameters)}

    def _where_defined(
        self, x: Floats, parameters: Parameters, undefined: Flags, enough: Enough | None
    ) -> Answers:
        """Call g only where every variable has a value, since a `max` or an `if` in g could hide a NaN."""
        known, lost = np.flatnonzero(~undefined), np.flatnonzero(undefined)
        values, faults = np.full((1 + self.outputs, x.shape[1]), np.nan), {}
        if known.size:
            answers = self(x[:, known], parameters, enough)
            if answers.g.size < known.size:
                known = known[: answers.g.size]
                values, lost = values[:, : known[-1] + 1], lost[lost < known[-1]]
            values[:, known] = np.vstack([answers.g, answers.outputs])
            faults = {int(known[column]): fault for column, fault in answers.faults.items()}
        self._budget.spend(lost.size)  # skipped points count too, or a search among them would never end
        for column in lost:
            label = self._space.labels[int(np.isnan(x[:, column]).argmax())]
            faults[int(column)] = Fault(
                f"has no value, since the distribution of {label} has arguments that are not valid,",
                " Make them valid for all values of the variables that they take, as with max(n, 1).",
            )
        return Answers(values[0], values[1:], faults)

    def _outcomes(self, parts: Iterable[Floats], parameters: Parameters) -> Outcomes:
        def call(x: Floats) -> tuple[dict[str, object], int]:
            values = self._by_name(x, parameters)
            return {key: values[name] for key, name in self._taken.items()}, self.outputs * x.size // len(x)

        return outcomes(self._g, map(call, parts), self._executor)

    def _one_by_one(self, x: Floats, parameters: Parameters) -> Outcomes:
        if isinstance(self._g, Streamed):
            return self._g.each(self._by_name(x, parameters))
        columns = (slice(k, k + 1) if self._arrays_only else k for k in range(x.shape[1]))
        return self._outcomes((x[:, column].copy() for column in columns), parameters)

    def _as_array(self, x: Floats, parameters: Parameters, divide: bool = True) -> Floats | None:
        """The outputs as rows, from calling g with arrays; or None if any such call went wrong."""
        x.setflags(write=False)  # a g that writes to its arguments falls back to single points
        # Every part has at least two points, since a g that mixes up points would work on a single one.
        count = max(1, min(_PARTS, x.shape[1] // 2)) if self._executor and divide else 1
        found = list(self._outcomes(np.array_split(x, count, axis=1) if count > 1 else [x], parameters))
        values = [part.reshape(self.outputs, -1) for part in found if not isinstance(part, Fault)]
        return np.concatenate(values, axis=1) if len(values) == count else None

    def _agrees_with_single_points(self, x: Floats, together: Floats, parameters: Parameters) -> bool:
        """Spot-check a large batch, since a g such as `np.max([w, 0*w])` mixes up points only in a tail."""
        if self._arrays_only or x.shape[1] < _LARGE_BATCH or not self._budget.spare(2):
            return True
        columns = [0, int(np.nan_to_num(self.combine(x, parameters, together)).argmin())]
        self._vectorized = False
        alone = self(x[:, columns], parameters).outputs
        scale = np.abs(np.nan_to_num(together, posinf=0, neginf=0)).mean(axis=1, keepdims=True)
        agrees = np.allclose(together[:, columns], alone, rtol=1e-6, atol=1e-6 * scale)
        self._vectorized = bool(agrees or np.isnan(alone).any())
        return self._vectorized

    def _takes_arrays(self) -> bool:
        """Whether g gives the same values for an array of points as for each point alone."""
        x = self._space.to_physical(np.random.default_rng(0).uniform(-1, 1, (self._space.n, 3)))
        together = self._as_array(x, self._problem.parameters, divide=False)
        self._budget.spend(1 if together is None else x.shape[1])
        if together is None:
            return self._arrays_only
        alone = self(x[:, :2], self._problem.parameters).outputs
        if np.isnan(alone).all() and np.isfinite(together).all():
            self._arrays_only = True
            return True
        spread = np.ptp(np.nan_to_num(together, posinf=0, neginf=0), axis=1, keepdims=True)
        return bool(
            np.allclose(together[:, :2], alone, rtol=0, atol=1e-7 * spread, equal_nan=self._arrays_only)
        )
