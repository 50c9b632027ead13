"""The one place that calls a user's g. It counts calls, keeps to the budget, and notes where g fails."""

import math
from collections.abc import Callable, Generator, Iterator, Mapping
from contextlib import contextmanager, suppress
from enum import Enum, auto
from functools import partial
from typing import Any, TypeVar

import numpy as np

from sormcore.checks import Floats, brief
from sormcore.model.noise import Noise, measure_noise
from sormcore.model.problem import Problem, space_of
from sormcore.model.signatures import Elementwise, by_name

_BATCH_VALUES = 2**18  # numbers in one call of g
_LARGE_BATCH = 50  # points, beside which two more to check them cost little
_TRIAL_CALLS = 5  # three points together, and two of them alone
G_ERRORS = (Exception, SystemExit)  # a script that became a model may give up by `sys.exit`

_State = TypeVar("_State")
# A stage that may run out of calls yields its frozen state after each gain, and returns the last one.
Steps = Generator[_State, None, _State]


class Ending(Enum):
    """Why a stage stopped."""

    SETTLED = auto()  # it found nothing more
    STILL_FINDING = auto()  # it reached a limit of its own while there was more
    OUT_OF_CALLS = auto()


class OutOfCalls(Exception):
    """The budget does not allow the calls asked for. None of them was made."""


class Model:
    """G(u) = g(x(u)) for points as columns. Where g raises or has no real value, G is NaN."""

    def __init__(self, problem: Problem, max_calls: int) -> None:
        self.problem, self.space = problem, space_of(problem)
        self.n = self.space.n
        self.batch = max(16, _BATCH_VALUES // self.n)
        self.calls, self._limit = 0, max_calls
        self.fault: str | None = None  # the most likely point at which g had no value, in words
        self._fault_radius = math.inf
        # The nearest safe and failing points seen. Either can prove that a search missed something.
        self.nearest: dict[bool, Floats] = {}
        self.nearest_zero: Floats | None = None
        self.ignored_hessian = False
        self.noise = Noise()  # as it was last measured
        self._g = self.bind(problem.limit_state)
        # A g that is said to take arrays may still mix up their points.
        on_trial = problem.vectorized and not isinstance(problem.limit_state, Elementwise)
        self._vectorized = None if on_trial else problem.vectorized
        self._arrays_only = bool(problem.vectorized)
        self._promised = 0  # the count of calls that work under way will reach

    def bind(self, function: Callable[..., Any]) -> Callable[[Mapping[str, Any]], Any]:
        return by_name("limit_state", function, [*self.problem.variables, *self.problem.parameters])

    @property
    def left(self) -> int:
        return self._limit - self.calls

    @contextmanager
    def at_most(self, calls: float) -> Iterator[None]:
        """Run the body on a smaller budget, and end it quietly when that runs out."""
        limit, self._limit = self._limit, min(self._limit, self.calls + int(calls))
        try:
            with suppress(OutOfCalls):
                yield
        finally:
            self._limit = limit

    def as_far_as(self, calls: float, start: _State, steps: Steps[_State]) -> _State:
        """The last state that a stage reaches within so many calls. What it had found by then is kept."""
        state = start
        with self.at_most(calls):
            while (reached := next(steps, None)) is not None:
                state = reached
        return state

    def afford(self, calls: int) -> None:
        if calls > self.left:
            raise OutOfCalls
        self._promised = max(self._promised, self.calls + calls)

    def _spare(self, calls: int) -> bool:
        """Take calls for a trial, unless work that is under way has been promised them."""
        if spare := self._promised + calls <= self._limit:
            self._promised += calls
        return spare

    def __call__(self, u: Floats) -> Floats:
        self.afford(u.shape[1])
        if self._vectorized is None and u.shape[1] > 1 and self._spare(_TRIAL_CALLS):
            self._vectorized = self._takes_arrays()
        g = np.empty(u.shape[1])
        for start in range(0, g.size, self.batch):
            part = slice(start, start + self.batch)
            g[part] = self._tracked(u[:, part])
        return g

    def at(self, u: Floats) -> float:
        return float(self(u[:, None])[0])

    def physical(self, x: Floats, parameters: Mapping[str, float]) -> Floats:
        """g itself, at other parameters."""
        self.afford(x.shape[1])
        starts = range(0, x.shape[1], self.batch)
        parts = [self._evaluate(x[:, start : start + self.batch].copy(), parameters)[0] for start in starts]
        return np.concatenate([np.empty(0), *parts])

    def noise_at(self, u: Floats, value: float, gradient: Floats) -> Noise:
        g = partial(self.physical, parameters=self.problem.parameters)
        return measure_noise(g, self.space.to_physical, u, value, gradient)

    def _tracked(self, u: Floats) -> Floats:
        g, errors = self._evaluate(self.space.to_physical(u), self.problem.parameters)
        radius = np.einsum("ij,ij->j", u, u)
        for failing, chosen in ((True, g <= 0), (False, g > 0)):
            best = np.where(chosen, radius, np.inf).argmin()
            known = self.nearest.get(failing)
            if chosen[best] and (known is None or radius[best] < known @ known):
                self.nearest[failing] = u[:, best].copy()
        best = np.where(g == 0, radius, np.inf).argmin()
        if g[best] == 0 and (
            self.nearest_zero is None or radius[best] < self.nearest_zero @ self.nearest_zero
        ):
            self.nearest_zero = u[:, best].copy()
        best = np.where(np.isnan(g), radius, np.inf).argmin()
        if np.isnan(g[best]) and radius[best] < self._fault_radius:
            self._fault_radius = radius[best]
            self.fault = f"g {errors.get(int(best), 'returned NaN')} at {self.describe(u[:, best])}"
        return g

    def describe(self, u: Floats) -> str:
        """A point in words. Of many variables, those furthest from their medians."""
        x = self.space.to_physical(u[:, None])[:, 0]
        rows = sorted(np.argsort(-np.abs(u), kind="stable")[:12])
        return ", ".join(f"{self.space.labels[row]}={x[row]:.6g}" for row in rows) + (
            ", ..." if self.n > 12 else ""
        )

    def _evaluate(self, x: Floats, parameters: Mapping[str, float]) -> tuple[Floats, dict[int, str]]:
        self.calls += x.shape[1]
        if self._vectorized:
            x.setflags(write=False)  # a g that writes to its arguments falls back to single points
            # After an exception, single points show which of them caused it.
            with suppress(*G_ERRORS):
                g = _real(self._g({**self.space.named(x), **parameters}), x.shape[1])
                if self._points_stay_apart(x, g, parameters):
                    return g, {}
        g, errors = np.full(x.shape[1], np.nan), {}
        for column in range(g.size):
            point = x[:, column : column + 1].copy() if self._arrays_only else x[:, column].copy()
            try:
                g[column] = _real(self._g({**self.space.named(point), **parameters}), 1)[0]
            except G_ERRORS as error:
                errors[column] = f"raised {type(error).__name__}: {str(error)[:200]}"
        return g, errors

    def _points_stay_apart(self, x: Floats, g: Floats, parameters: Mapping[str, float]) -> bool:
        """A g such as `np.max([w, 0*w])` mixes up points only in a tail, so every large batch is checked."""
        if self._arrays_only or g.size < _LARGE_BATCH or not self._spare(2):
            return True
        columns = [0, int(np.nan_to_num(g).argmin())]
        self._vectorized = False
        alone = self._evaluate(x[:, columns], parameters)[0]
        scale = np.abs(np.nan_to_num(g, posinf=0, neginf=0)).mean()
        agrees = np.allclose(g[columns], alone, rtol=1e-6, atol=1e-6 * scale)
        self._vectorized = bool(agrees or np.isnan(alone).any())
        return self._vectorized

    def _takes_arrays(self) -> bool:
        """A g such as `np.sum(e**2)` accepts arrays and mixes up their points, so the values are compared."""
        x = self.space.to_physical(np.random.default_rng(0).uniform(-1, 1, (self.n, 3)))
        try:
            x.setflags(write=False)
            together = _real(self._g({**self.space.named(x), **self.problem.parameters}), 3)
        except G_ERRORS:
            self.calls += 1
            return self._arrays_only
        self.calls += 3
        alone = self._evaluate(x[:, :2], self.problem.parameters)[0]
        if np.isnan(alone).all() and np.isfinite(together).all():
            self._arrays_only = True
            return True
        spread = np.ptp(np.nan_to_num(together, posinf=0, neginf=0))
        return bool(np.allclose(together[:2], alone, rtol=0, atol=1e-7 * spread, equal_nan=self._arrays_only))


def _real(returned: Any, size: int) -> Floats:
    values = np.asarray(returned)
    if values.dtype.kind == "c":
        values = np.where(values.imag == 0, values.real, np.nan)
    if values.dtype.kind == "b":
        raise TypeError("g must return one number for each point, at most 0 for failure, not true or false")
    if values.dtype.kind not in "iuf" or values.size != size:
        raise TypeError(f"g must return one number for each point, not {brief(returned)}")
    # What lies under a mask is no value of g.
    return np.where(np.ma.getmask(returned), np.nan, values).astype(np.float64).reshape(size)
