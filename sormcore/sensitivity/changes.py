"""One quantity τ that Pf is differentiated by, and the problem a little way along it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sormcore.checks import Floats
from sormcore.model.calls import Model
from sormcore.model.noise import Noise
from sormcore.variables.marginal import Marginal
from sormcore.variables.space import Space

Variation = tuple[dict[int, Marginal], Mapping[str, float]]  # the marginals that differ, and g's parameters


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
        return self.model.space.closure(row for changed, _ in self._varied for row in changed)

    @cached_property
    def spaces(self) -> list[Space]:
        """Those variables' space at τ + step and at τ − step."""
        return [self.model.space.part(self.rows, changed) for changed, _ in self._varied]

    @property
    def moves_support(self) -> bool:
        return any(
            up.support != down.support for up, down in zip(*(s.marginals for s in self.spaces), strict=True)
        )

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
        """∂x/∂τ at fixed u, for `rows`; u holds those rows alone."""
        up, down = (space.to_physical(u) for space in self.spaces)
        return (up - down) / (2 * self.step)

    def drift(self, u: Floats) -> Floats:
        """The motion of u that moves x as τ does, for `rows`; u holds those rows alone."""
        space = self.model.space.part(self.rows, {})
        by_z = self.x_slope(u) / np.exp(space.log_stretch(space.correlate(u)))
        if space.correlations:
            by_z[space.linked] = np.linalg.solve(space.factor, by_z[space.linked])
        return np.asarray(by_z)

    def shifted(self, u: Floats, x: Floats, delta: float) -> Floats:
        """G(u) at τ + delta, given x(u) at τ."""
        changed, parameters = self.vary(delta)
        if rows := self.model.space.closure(changed):
            x = x.copy()
            x[rows] = self.model.space.part(rows, changed).to_physical(u[rows])
        return self.model.physical(x, parameters)
