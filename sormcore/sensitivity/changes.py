"""One quantity τ that Pf is differentiated by, and how g and the distributions change with τ."""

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
# The step of central differences in standard space. Second differences over it keep three digits as long as
# the noise of g is below 1e-10.
U_STEP = 1e-3
WIDEST_STEP = 0.05  # as a share of τ. A central difference of τ³ is then good to 0.1%, and one of 1/τ³ to 1%
# Arbitrary values of u for the parents of a conditional variable, at which its bounds are compared.
_PARENT_U = np.array([-1.3, 0.2, 1.7])


@dataclass(frozen=True, eq=False)
class Variation:
    """What differs in the problem when τ is changed by some amount."""

    parameters: Mapping[str, Any]  # of g
    marginals: Mapping[int, Law | Conditional]  # only the marginals that change, by row
    links: tuple[Link, ...] | None = None  # the whole dependence model, if any part of it changes
    relinked: frozenset[int] = frozenset()  # the rows of the variables whose dependence changes

    @property
    def rows(self) -> set[int]:
        return {*self.marginals, *self.relinked}


@dataclass(frozen=True, eq=False)
class Change:
    """A parameter, mean or standard deviation τ, with finite differences by τ of g and of the distributions.

    Any method raises `ValueError` if its step takes τ out of the range in which the problem is defined.
    """

    model: Model
    name: str
    value: float
    scale: float  # a change of τ that would count as large
    vary: Callable[[float], Variation]  # takes the amount that is added to τ
    is_parameter: bool
    noise: Noise
    least_g_step: float = 0.0  # the shortest step in τ whose effect on g stands out from the noise
    lost_in_noise: bool = False  # the effect of τ on g shows only in an average over many samples
    jumps: bool = False  # g is not continuous in τ at its value

    @property
    def step(self) -> float:
        return 1e-5 * self.scale

    @property
    def g_step(self) -> float:
        """The step in τ for differences of g. A distribution has no noise, so its differences use `step`."""
        return max(self.step, self.least_g_step)

    @cached_property
    def _g_parameters(self) -> list[Mapping[str, float]]:
        return [self._parameters(sign * self.g_step) for sign in (1, -1)]

    def _parameters(self, delta: float) -> Mapping[str, float]:
        return {**self.model.problem.parameters, self.name: self.value + delta}

    @property
    def is_taken_by_g(self) -> bool:
        return self.is_parameter and self.name not in self.model.ignored

    def reaches_g(self, x: Floats) -> bool:
        """Whether g depends on τ at these points. The step is wide, so that a jump of g shows too."""
        if self.is_taken_by_g:
            wide = max(self.g_step, 0.1 * self.scale, 0.1 * abs(self.value))
            up, down = (self.model.physical(x, self._parameters(sign * wide)) for sign in (1, -1))
            if not np.array_equal(up, down, equal_nan=True):
                return True
        return bool(self.g_slope(x).any())

    @cached_property
    def _varied(self) -> list[Variation]:
        return [self.vary(sign * self.step) for sign in (1, -1)]

    @cached_property
    def rows(self) -> list[int]:
        """The variables whose map from standard space changes."""
        return self.model.space.closure(row for varied in self._varied for row in varied.rows)

    @cached_property
    def spaces(self) -> list[Space]:
        """The space of the variables in `rows`, at τ + step and at τ − step."""
        return [self.model.space.part(self.rows, varied.marginals, varied.links) for varied in self._varied]

    @cached_property
    def part(self) -> Space:
        """The space of the variables in `rows`, at τ itself."""
        return self.model.space.own_part(self.rows)

    @cached_property
    def columns(self) -> Indices:
        """The coordinates of standard space that belong to the variables in `rows`."""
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
            x = self.part.to_physical(np.tile(_PARENT_U, (self.part.n, 1)))
            up, down = (space.each(_break_checksum, x) for space in self.spaces)
            if not np.array_equal(up, down, equal_nan=True):
                return True
        return any(up.breaks != down.breaks for up, down in pairs if not isinstance(up, Conditional))

    @cached_property
    def lacks_score(self) -> str:
        """The reason why the score function ∂ ln f/∂τ cannot be used, or "" if it can."""
        if self.moves_support:
            return MOVING_SUPPORT
        return "" if self.has_density else "there is no density to differentiate"

    @property
    def has_density(self) -> bool:
        return not self.rows or all(space.has_density for space in self.spaces)

    @property
    def has_drift(self) -> bool:
        """Whether `drift` exists, which needs a one-to-one Nataf transformation."""
        return self.part.is_nataf and all(space.is_nataf for space in self.spaces)

    def score(self, x: Floats) -> Floats:
        """∂ ln f/∂τ at fixed x."""
        if not self.rows:
            return np.zeros(x.shape[1])
        up, down = (space.log_density(x[self.rows]) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def g_slope(self, x: Floats) -> Floats:
        """∂g/∂τ at fixed x."""
        if self.jumps:
            raise ValueError("g jumps at this value of it")
        if not self.is_taken_by_g:
            return np.zeros(x.shape[1])
        up, down = (self.model.physical(x, parameters) for parameters in self._g_parameters)
        return np.where(up == down, 0.0, (up - down) / (2 * self.g_step))

    def x_slope(self, u: Floats) -> Floats:
        """∂x/∂τ at fixed u, for the variables in `rows`. u holds only the coordinates in `columns`."""
        up, down = (space.to_physical(u) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def drift(self, u: Floats) -> Floats:
        """The du/dτ that would move x as τ does, were the distributions held. u is as for `x_slope`."""
        return self.part.decorrelate(self.x_slope(u) / np.exp(self.part.log_stretch(self.part.correlate(u))))

    def shifted(self, u: Floats, x: Floats, delta: float) -> Floats:
        """G(u) at τ + delta, given x(u) at τ."""
        varied, space = self.vary(delta), self.model.space
        if rows := space.closure(varied.rows):
            x = x.copy()
            x[rows] = space.part(rows, varied.marginals, varied.links).to_physical(u[space.columns(rows)])
        return self.model.physical(x, varied.parameters)


def _break_checksum(law: Law, x: Floats) -> Floats:
    """A number for each point that changes if a bound, a jump of the density or a discrete value moves."""
    return np.asarray(
        sum(np.nan_to_num(value, posinf=0, neginf=0) * (k + 2) ** 0.5 for k, value in enumerate(law.breaks))
        + np.zeros(x.shape)
    )
