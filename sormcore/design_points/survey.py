"""What the searches have found of the surface so far."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.base.densities import Density
from sormcore.base.normal import log_tail
from sormcore.design_points.geometry import Patch
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.model import Model

NEGLIGIBLE = np.log(1e-6)  # of the nearest point's first-order probability: far below any target error
_MATTERS = np.log(0.01)  # the same, for a site that SORM would have to leave out
# A series system has a mode or two for each variable. With more sites, listing them would not end.
_SITES_FOR_EACH_VARIABLE, _FURTHER_SITES = 4, 32
_MAX_SITES = 1024  # every sample is weighed against each of them
_CLEARLY_NEARER = 0.05  # standard deviations; a search's own trial points come this close to its site
APART = 0.5  # standard deviations before a site's surface, up to which its densities still cover a point


@dataclass(frozen=True, eq=False)
class Site:
    """A locally nearest point of the surface. It is a design point if it was proved a strict minimum."""

    u: Floats
    patch: Patch | None  # None at a corner, or if it was not examined
    calls: int
    examined: bool  # whether the budget allowed its curvatures
    noise_measured: bool
    stalled: bool  # whether its search met a kink

    @property
    def proved(self) -> bool:
        return self.patch is not None and self.patch.log_breitung_factor is not None

    @property
    def rough(self) -> bool:
        """Whether it is known to be a corner, or one of a ring of nearest points."""
        return not self.proved and (self.examined or self.stalled)

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.u))


class Sketch(Protocol):
    """What the design points of a system's modes say of its failure domain, without a search of it."""

    @property
    def radius(self) -> float: ...

    @property
    def known(self) -> list[Floats]: ...

    @property
    def parts(self) -> list[tuple[Density, float]]:
        """For sampling it, with shares that add up to 1."""

    def apart(self, u: Floats) -> Flags: ...


@dataclass(frozen=True, eq=False)
class Survey:
    n: int
    origin_value: float
    sites: tuple[Site, ...] = ()
    passed: tuple[Floats, ...] = ()  # saddles, and points too far to matter
    searches: int = 0
    ending: Ending = Ending.OUT_OF_CALLS  # of the searches from spread starts, until they say otherwise
    sketch: Sketch | None = None

    @property
    def origin_fails(self) -> bool:
        return self.origin_value <= 0

    @property
    def known(self) -> list[Floats]:
        """The points that a search need not reach again."""
        return [*(site.u for site in self.sites), *self.passed, *(self.sketch.known if self.sketch else ())]

    @property
    def design_points(self) -> list[Site]:
        return [site for site in self._that_matter(NEGLIGIBLE) if site.proved]

    @property
    def unproved(self) -> list[Site]:
        """Sites that second-order theory cannot describe, and that are near enough to matter."""
        return [site for site in self._that_matter(_MATTERS) if not site.proved]

    @property
    def is_empty(self) -> bool:
        return not (self.sites or self.sketch)

    @property
    def full(self) -> bool:
        return len(self.sites) >= min(_SITES_FOR_EACH_VARIABLE * self.n + _FURTHER_SITES, _MAX_SITES)

    def nearest_radius(self, default: float) -> float:
        radii = [*(site.radius for site in self.sites), *([self.sketch.radius] if self.sketch else ())]
        return min(radii, default=default)

    def apart(self, u: Floats) -> Flags:
        """Which points lie well on the safe side of every site."""
        planes = np.array([site.u for site in self.sites if site.patch is None]).reshape(-1, len(u))
        radii = np.linalg.norm(planes, axis=1)[:, None]
        apart = (radii**2 - planes @ u > APART * radii).all(axis=0)
        if self.sketch:
            apart &= self.sketch.apart(u)
        for patch in (site.patch for site in self.sites if site.patch):
            apart[apart] = patch.margin(u[:, apart]) > APART
        return np.asarray(apart)

    def unexplained(self, failing: Floats) -> Floats:
        return failing[:, self.apart(failing)]

    def _that_matter(self, log_ratio: float) -> list[Site]:
        ordered = sorted(self.sites, key=lambda site: site.radius)
        return [site for site in ordered if log_tail(site.radius) - log_tail(ordered[0].radius) > log_ratio]


def missed_point(model: Model, survey: Survey) -> Floats | None:
    """A point beyond the surface that is nearer than every site, if g was ever called at one."""
    nearest = model.nearest.get(not survey.origin_fails)
    if nearest is not None and np.linalg.norm(nearest) < survey.nearest_radius(np.inf) - _CLEARLY_NEARER:
        return nearest
    return None
