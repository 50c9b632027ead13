"""A design point as users get it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sormcore.base.checks import Floats
from sormcore.base.estimate import Estimate
from sormcore.quadratic.surfaces import Paraboloid
from sormcore.variables.space import ByVariable


@dataclass(frozen=True, eq=False)
class DesignPoint:
    """A point of the surface g = 0 that was proved locally nearest to the origin of standard space.

    Attributes
    ----------
    beta
        Its distance, negative if the origin fails.
    x
        The variables' values there.
    alpha
        The unit normal into the failure domain, in standard space. With dependence it changes with the
        order of the variables. For a field it is the sum of the modes, each by its own component.
    importance
        Importance factors, which add up to 1 and do not depend on that order; α² without correlation.
    curvatures
        Principal curvatures in rising order; a positive one bends the surface into the failure domain.
    estimates
        Every method, for this point alone.
    calls
        Calls of g that went into finding and proving it.
    modes
        In a system, the modes that fail there. With several it is a corner, which has no curvatures.
    """

    beta: float
    x: ByVariable
    alpha: ByVariable = field(repr=False)
    importance: ByVariable = field(repr=False)
    curvatures: Floats = field(repr=False)
    estimates: Mapping[str, Estimate] = field(repr=False)
    calls: int = field(repr=False)
    modes: tuple[str, ...] = field(default=(), repr=False)

    @property
    def surface(self) -> Paraboloid:
        """The osculating paraboloid."""
        return Paraboloid.from_curvatures(self.beta, self.curvatures)
