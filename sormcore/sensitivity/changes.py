"""One quantity τ that Pf is differentiated by, and the problem a little way along it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sormcore.base.checks import Floats, Indices
from sormcore.limit_state.model import Model
from sormcore.limit_state.noise import Noise
from sormcore.variables.conditional import Conditional
from sormcore.variables.dependence.link import Link
from sormcore.variables.laws.law import Law
from sormcore.variables.space import Space

MOVING_SUPPORT = "the support moves with it"
_PARENTS = np.array([-1.3, 0.2, 1.7])  # the u at which a conditional distribution's bounds are compared


@dataclass(frozen=True, eq=False)
class Variation:
    parameters: Mapping[str, Any]  # of g
    marginals: Mapping[int, Law | Conditional]  # those that differ
    links: tuple[Link, ...] | None = None  # all of them, if any differs
    relinked: frozenset[int] = frozenset()  # the rows of those that do

    @property
    def rows(self) -> set[int]:
        return {*self.marginals, *self.relinked}


@dataclass(frozen=True, eq=False)
class Change:
    """Any of its evaluations raises `ValueError` where τ leaves the range in which the problem is defined."""

    model: Model
    name: str
    value: float
    scale: float  # a change of τ that would count as large
    vary: Callable[[float], Variation]
    is_parameter: bool
    noise: Noise
    least_g_step: float = 0.0  # that stands out from the noise
    faint: bool = False  # its effect on g is lost in the noise, unless many samples are averaged
    jumps: bool = False  # g is not continuous in τ at its value

    @property
    def step(self) -> float:
        return 1e-5 * self.scale

    @property
    def g_step(self) -> float:
        """For differences of g. Those of a distribution have no noise, and take `step`."""
        return max(self.step, self.least_g_step)

    @cached_property
    def _g_parameters(self) -> list[Mapping[str, float]]:
        return [self._parameters(sign * self.g_step) for sign in (1, -1)]

    def _parameters(self, delta: float) -> Mapping[str, float]:
        return {**self.model.problem.parameters, self.name: self.value + delta}

    def reaches_g(self, x: Floats) -> bool:
        """Whether a wide change of τ alters any digit of g at these points. It shows jumps too."""
        wide = max(self.g_step, 0.1 * self.scale, 0.1 * abs(self.value))
        up, down = (self.model.physical(x, self._parameters(sign * wide)) for sign in (1, -1))
        return not np.array_equal(up, down, equal_nan=True) or bool(self.g_slope(x).any())

    @cached_property
    def _varied(self) -> list[Variation]:
        return [self.vary(sign * self.step) for sign in (1, -1)]

    @cached_property
    def rows(self) -> list[int]:
        """The variables whose map from standard space changes."""
        return self.model.space.closure(row for varied in self._varied for row in varied.rows)

    @cached_property
    def spaces(self) -> list[Space]:
        """Those variables' space at τ + step and at τ − step."""
        return [self.model.space.part(self.rows, varied.marginals, varied.links) for varied in self._varied]

    @cached_property
    def part(self) -> Space:
        """And at τ itself."""
        return self.model.space.part(self.rows, {})

    @cached_property
    def columns(self) -> Indices:
        """Their coordinates in standard space."""
        return self.model.space.columns(self.rows)

    @cached_property
    def moves_support(self) -> bool:
        """Whether a bound, a jump of the density or a discrete value moves."""
        if not self.rows:
            return False
        pairs = [
            pair for pair in zip(*(s.marginals for s in self.spaces), strict=True) if pair[0] is not pair[1]
        ]
        if any(isinstance(up, Conditional) and up.key != down.key for up, down in pairs):
            x = self.part.to_physical(np.tile(_PARENTS, (self.part.n, 1)))
            up, down = (space.each(_marks, x) for space in self.spaces)
            if not np.array_equal(up, down, equal_nan=True):
                return True
        return any(up.breaks != down.breaks for up, down in pairs if not isinstance(up, Conditional))

    @property
    def lacks_score(self) -> str:
        """Why ∂ ln f/∂τ does not tell how the distribution changes, if it does not."""
        if self.moves_support:
            return MOVING_SUPPORT
        return "" if self.has_density else "there is no density to differentiate"

    @property
    def has_density(self) -> bool:
        return all(space.has_density for space in self.spaces)

    @property
    def drifts(self) -> bool:
        """Whether the change of distribution can be written as a motion of standard space."""
        return self.part.is_nataf and all(space.is_nataf for space in self.spaces)

    def score(self, x: Floats) -> Floats:
        """∂ ln f/∂τ at fixed x."""
        if not self.rows:
            return np.zeros(x.shape[1])
        up, down = (space.log_density(x[self.rows]) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def g_slope(self, x: Floats) -> Floats:
        """∂g/∂τ at fixed x."""
        if not self.is_parameter:
            return np.zeros(x.shape[1])
        if self.jumps:
            raise ValueError("g jumps at this value of it")
        up, down = (self.model.physical(x, parameters) for parameters in self._g_parameters)
        return np.where(up == down, 0.0, (up - down) / (2 * self.g_step))

    def x_slope(self, u: Floats) -> Floats:
        """∂x/∂τ at fixed u, for `rows`; u holds their `columns` alone."""
        up, down = (space.to_physical(u) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def drift(self, u: Floats) -> Floats:
        """The motion of u that moves x as τ does, for `rows`; u holds their `columns` alone."""
        return self.part.decorrelate(self.x_slope(u) / np.exp(self.part.log_stretch(self.part.correlate(u))))

    def shifted(self, u: Floats, x: Floats, delta: float) -> Floats:
        """G(u) at τ + delta, given x(u) at τ."""
        varied, space = self.vary(delta), self.model.space
        if rows := space.closure(varied.rows):
            x = x.copy()
            x[rows] = space.part(rows, varied.marginals, varied.links).to_physical(u[space.columns(rows)])
        return self.model.physical(x, varied.parameters)


def _marks(law: Law, x: Floats) -> Floats:
    """A number for each point that changes when one of its breaks does."""
    return np.asarray(
        sum(np.nan_to_num(value, posinf=0, neginf=0) * (k + 2) ** 0.5 for k, value in enumerate(law.breaks))
        + np.zeros(x.shape)
    )
