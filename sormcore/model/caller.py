"""How g is given its points: as arrays if it keeps them apart, and otherwise one by one."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from sormcore.checks import Flags, Floats
from sormcore.model.budget import Budget
from sormcore.model.outcomes import Composed, Fault, Outcomes, Streamed, outcomes
from sormcore.model.problem import Problem, space_of
from sormcore.model.signatures import Elementwise, for_arrays, taken_names

_LARGE_BATCH = 50  # points, beside which two more to check them cost little
_TRIAL_CALLS = 5  # three points together, and two of them alone
_PARTS = 64  # of an array, for an executor, which does not tell how many workers it has

Parameters = Mapping[str, Any]
Enough = Callable[[Floats], bool]  # the values so far, of which the last is NaN -> whether to stop


@dataclass(frozen=True, eq=False)
class Answers:
    g: Floats
    outputs: Floats  # as rows. A g that is not `Composed` is its own one output
    faults: Mapping[int, Fault]  # why g has no value, by column


class Caller:
    def __init__(self, problem: Problem, budget: Budget, executor: Executor | None) -> None:
        self._problem, self._space, self._budget, self._executor = (
            problem,
            space_of(problem),
            budget,
            executor,
        )
        self._g = problem.limit_state
        self._taken = taken_names("limit_state", self._g, [*problem.variables, *problem.parameters])
        self._composed = self._g if isinstance(self._g, Composed) else None
        self.takes = self._composed.takes if self._composed else frozenset(self._taken.values())
        # A g that is said to take arrays may still mix up their points.
        on_trial = problem.vectorized and not isinstance(self._g, Elementwise)
        self._vectorized = (
            False if isinstance(self._g, Streamed) else None if on_trial else problem.vectorized
        )
        self._arrays_only = bool(problem.vectorized)

    def try_arrays(self) -> None:
        """Find out whether g takes arrays, unless that is known or the calls are needed."""
        if self._vectorized is None and self._budget.spare(_TRIAL_CALLS):
            self._vectorized = self._takes_arrays()

    def __call__(self, x: Floats, parameters: Parameters, enough: Enough | None = None) -> Answers:
        """At each column, or at fewer if that is `enough`."""
        if self._space.conditionals and (undefined := np.isnan(x).any(axis=0)).any():
            return self._where_defined(x, parameters, np.asarray(undefined))
        # After an exception, single points show which of them caused it.
        if self._vectorized:
            together = self._together(x, parameters)
            if together is not None and self._points_stay_apart(x, together, parameters):
                self._budget.spend(together.size)
                return Answers(together, together[None], {})
        values = np.full((1 + (self._composed.outputs if self._composed else 0), x.shape[1]), np.nan)
        faults = {}
        with closing(self._one_by_one(x, parameters)) as found:
            for column, value in enumerate(found):
                self._budget.spend(1)
                if isinstance(value, Fault):
                    faults[column] = value
                else:
                    values[:, column] = value
                if enough and math.isnan(values[0, column]) and enough(values[0, : column + 1]):
                    values = values[:, : column + 1]
                    break
        return Answers(values[0], values[1:] if self._composed else values, faults)

    def combine(self, x: Floats, parameters: Parameters, outputs: Floats) -> Floats:
        """g from outputs that are known or guessed. It costs no call."""
        if self._composed is None:
            return np.asarray(outputs[0])
        return self._composed.combine(self._by_name(x, parameters), outputs)

    def _by_name(self, x: Floats, parameters: Parameters) -> dict[str, Any]:
        return {**self._space.named(x), **(for_arrays(parameters) if x.ndim > 1 else parameters)}

    def _where_defined(self, x: Floats, parameters: Parameters, undefined: Flags) -> Answers:
        """g is not asked where a variable has no value: a `max` or an `if` in it could hide that."""
        known, lost = np.flatnonzero(~undefined), np.flatnonzero(undefined)
        values = np.full((1 + (self._composed.outputs if self._composed else 1), x.shape[1]), np.nan)
        faults = {}
        if known.size:
            answers = self(x[:, known], parameters)
            values[:, known] = np.vstack([answers.g, answers.outputs])
            faults = {int(known[column]): fault for column, fault in answers.faults.items()}
        self._budget.spend(lost.size)  # or a search among such points would never end
        for column in lost:
            label = self._space.labels[np.isnan(x[:, column]).argmax()]
            faults[int(column)] = Fault(
                f"has no value, since the distribution of {label} has arguments that are not valid,"
            )
        return Answers(values[0], values[1:], faults)

    def _outcomes(self, parts: Iterable[Floats], parameters: Parameters) -> Outcomes:
        def call(x: Floats) -> tuple[dict[str, object], int]:
            values = self._by_name(x, parameters)
            return {key: values[name] for key, name in self._taken.items()}, x.size // len(x)

        return outcomes(self._g, map(call, parts), self._executor)

    def _one_by_one(self, x: Floats, parameters: Parameters) -> Outcomes:
        if isinstance(self._g, Streamed):
            return self._g.each(self._by_name(x, parameters))
        columns = (slice(k, k + 1) if self._arrays_only else k for k in range(x.shape[1]))
        return self._outcomes((x[:, column].copy() for column in columns), parameters)

    def _together(self, x: Floats, parameters: Parameters, divide: bool = True) -> Floats | None:
        x.setflags(write=False)  # a g that writes to its arguments falls back to single points
        # No part is a single point, in which a g that mixes them up would pass for sound.
        count = max(1, min(_PARTS, x.shape[1] // 2)) if self._executor and divide else 1
        found = list(self._outcomes(np.array_split(x, count, axis=1) if count > 1 else [x], parameters))
        values = [part for part in found if not isinstance(part, Fault)]
        return np.concatenate(values) if len(values) == count else None

    def _points_stay_apart(self, x: Floats, g: Floats, parameters: Parameters) -> bool:
        """A g such as `np.max([w, 0*w])` mixes up points only in a tail, so every large batch is checked."""
        if self._arrays_only or g.size < _LARGE_BATCH or not self._budget.spare(2):
            return True
        columns = [0, int(np.nan_to_num(g).argmin())]
        self._vectorized = False
        alone = self(x[:, columns], parameters).g
        scale = np.abs(np.nan_to_num(g, posinf=0, neginf=0)).mean()
        agrees = np.allclose(g[columns], alone, rtol=1e-6, atol=1e-6 * scale)
        self._vectorized = bool(agrees or np.isnan(alone).any())
        return self._vectorized

    def _takes_arrays(self) -> bool:
        """A g such as `np.sum(e**2)` accepts arrays and mixes up their points, so the values are compared."""
        x = self._space.to_physical(np.random.default_rng(0).uniform(-1, 1, (self._space.n, 3)))
        together = self._together(x, self._problem.parameters, divide=False)
        self._budget.spend(1 if together is None else together.size)
        if together is None:
            return self._arrays_only
        alone = self(x[:, :2], self._problem.parameters).g
        if np.isnan(alone).all() and np.isfinite(together).all():
            self._arrays_only = True
            return True
        spread = np.ptp(np.nan_to_num(together, posinf=0, neginf=0))
        return bool(np.allclose(together[:2], alone, rtol=0, atol=1e-7 * spread, equal_nan=self._arrays_only))
