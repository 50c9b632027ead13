"""Many searches, to find every part of the surface that matters."""

from dataclasses import dataclass

import numpy as np

from sormcore.checks import Flags, Floats
from sormcore.design_points.geometry import Patch, polished, smooth_expansion
from sormcore.design_points.search import Stop, search, settled
from sormcore.model.calls import Model
from sormcore.model.differences import expansion_calls, length
from sormcore.model.noise import MEASUREMENT_CALLS, USUAL_CALLS
from sormcore.normal import log_tail

MAX_DESIGN_POINTS = 32
_MAX_CORNERS = 16  # searches stop at scattered places along one edge, so there would be no end of them
_MAX_SITES = 1024
_NEGLIGIBLE = np.log(1e-6)  # of the nearest point's first-order probability
_MAX_BLUR = 0.3  # in ln Pf. Curvatures that noise leaves less sure than this are not worth having
_SUSPICIOUS_SEARCHES = 3  # noise that stalls searches has shown by then, and kinks would cost calls at each
_PATIENCE = 4  # searches in a row that find nothing new


@dataclass(frozen=True, eq=False)
class Site:
    """A locally nearest point of the surface. It is a design point if it was proved a strict minimum."""

    u: Floats
    patch: Patch | None  # None at a corner, or where the curvatures were not afforded
    calls: int
    noise_measured: bool

    @property
    def proved(self) -> bool:
        return self.patch is not None and self.patch.log_breitung_factor is not None

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.u))


class Survey:
    def __init__(self, model: Model, rng: np.random.Generator) -> None:
        self.model, self.rng = model, rng
        self.sites: list[Site] = []
        self.origin_value, self.origin_fails = np.nan, False
        self.cut_short = True  # until `explore` has ended within its budget
        self.unexamined = False  # a smooth point may have been left without curvatures
        self.open_ended = False  # the last starts were still finding new sites
        self._corners = self._searches = 0
        self._passed: list[Floats] = []  # saddles, and points too far to matter

    @property
    def design_points(self) -> list[Site]:
        return [site for site in self._that_matter(_NEGLIGIBLE) if site.proved]

    @property
    def unproved(self) -> list[Site]:
        """Sites that second-order theory cannot describe, and that are near enough to matter."""
        return [site for site in self._that_matter(np.log(0.01)) if not site.proved]

    @property
    def full(self) -> bool:
        """Whether there are more sites than a series system has, so that listing them would not end."""
        return len(self.sites) >= min(4 * self.model.n + 32, _MAX_SITES)

    def missed(self) -> Floats | None:
        """A point beyond the surface that is nearer than every site, if g was ever called at one."""
        nearest = self.model.nearest.get(not self.origin_fails)
        closest = min((site.radius for site in self.sites), default=np.inf)
        return nearest if nearest is not None and np.linalg.norm(nearest) < closest - 0.05 else None

    def _that_matter(self, log_ratio: float) -> list[Site]:
        ordered = sorted(self.sites, key=lambda site: site.radius)
        return [site for site in ordered if log_tail(site.radius) - log_tail(ordered[0].radius) > log_ratio]

    def explore(self) -> None:
        """Search from the origin, and then from starts spread around it."""
        model, origin = self.model, np.zeros(self.model.n)
        self.origin_value = model.at(origin)
        self.origin_fails = self.origin_value <= 0
        self._descend(origin, spent=model.calls)
        if not (self.sites or model.noise.size) and model.left > 2 * MEASUREMENT_CALLS:
            # Fine differences are blind to a rounded term of g, and may have led the search astray.
            model.noise = model.noise_at(origin, self.origin_value, origin)
            if model.noise.size:
                self._descend(origin, spent=model.calls)
        directions = [site.u / max(site.radius, 1e-12) for site in self.sites]
        candidates = self.rng.standard_normal((64, model.n))
        candidates = np.vstack(
            [candidates / np.linalg.norm(candidates, axis=1)[:, None], *(-d for d in directions)]
        )
        starts = 2 if model.n == 1 else 12 if model.n <= 20 else 4
        tried = 0
        while tried < min(starts + 2 * len(self.sites), 3 * starts):
            closeness = (candidates @ np.transpose(directions)).max(axis=1) if directions else np.zeros(1)
            directions.append(candidates[closeness.argmin()])
            radius = min((site.radius for site in self.sites), default=2.0 + tried % 3)
            self._descend(max(radius, 1.0) * directions[-1])
            tried += 1
        self.open_ended = len(self.sites) > starts
        if (beyond := self.missed()) is not None:
            self._descend(beyond)
        self.cut_short = False

    def unexplained(self, failing: Floats) -> Floats:
        return failing[:, self.apart(failing)]

    def apart(self, u: Floats) -> Flags:
        """Which points lie well on the safe side of every site."""
        planes = np.array([site.u for site in self.sites if site.patch is None]).reshape(-1, len(u))
        radii = np.linalg.norm(planes, axis=1)[:, None]
        apart = (radii**2 - planes @ u > 0.5 * radii).all(axis=0)
        for patch in (site.patch for site in self.sites if site.patch):
            apart[apart] = patch.margin(u[:, apart]) > 0.5
        return np.asarray(apart)

    def follow(self, failing: Floats) -> bool:
        """Search from failing samples that no site explains. True if that found a new one."""
        before, fruitless = len(self.sites), 0
        while (
            not (self.origin_fails or self.full)
            and fruitless < _PATIENCE
            and (failing := self.unexplained(failing)).size
        ):
            # By turns: the likeliest sample, and the one that is least like any site.
            order = np.linalg.norm(failing, axis=0)
            if fruitless % 2 and self.sites:
                order = (
                    np.max([site.u @ failing / max(site.radius, 1e-12) for site in self.sites], axis=0)
                    / order
                )
            start, known = failing[:, order.argmin()], len(self.sites)
            self._descend(self._crossing(start))
            fruitless = 0 if len(self.sites) > known else fruitless + 1
            failing = failing[:, np.linalg.norm(failing - start[:, None], axis=0) > 1]
        return len(self.sites) > before

    def _crossing(self, failing: Floats) -> Floats:
        """A point just inside the failure domain, on the ray to `failing`."""
        safe, inside = 0.0, 1.0
        for _ in range(7):
            middle = (safe + inside) / 2
            safe, inside = (middle, inside) if self.model.at(middle * failing) > 0 else (safe, middle)
        return inside * failing

    def _descend(self, start: Floats, spent: int = 0, depth: int = 0) -> None:
        began = self.model.calls - spent
        if self.full:
            return
        known = [site.u for site in self.sites] + self._passed
        self._searches += 1
        stop = search(self.model, start, known, suspect_noise=self._searches <= _SUSPICIOUS_SEARCHES)
        if stop is None or not self._is_new(stop):
            return
        if measured := self._affords(stop, USUAL_CALLS):
            stop = settled(self.model, stop, known)
            if stop is None or not self._is_new(stop):
                return
        patch = None
        if affordable := self._affords(stop):
            expansion = smooth_expansion(self.model, stop)
            expansion = expansion and polished(expansion, stop.u, np.eye(stop.u.size), stop.play)
            patch = Patch(expansion) if expansion else None
            patch = patch if patch and patch.blur < _MAX_BLUR else None
        else:
            self.unexamined = True
        if patch and patch.log_breitung_factor is None and (ways := patch.ways_down()):
            self._passed.append(stop.u)
            for way in ways if depth < 4 else ():
                self._descend(way, self.model.calls - began, depth + 1)
            return
        site = Site(patch.u if patch else stop.u, patch, self.model.calls - began, measured)
        rough = not site.proved and (affordable or stop.coarse)
        crowded = rough and self._corners >= (4 if patch else _MAX_CORNERS)
        near = [other for other in self.sites if np.linalg.norm(site.u - other.u) < 0.7]
        if site.proved and stop.noise.size:
            # Noise scatters the stops about one minimum, and may have hidden it from an earlier search.
            if any(
                other.proved and np.linalg.norm(site.u - other.u) < 0.1 + 10 * stop.play for other in near
            ):
                self._passed.append(stop.u)
                return
            self.sites = [other for other in self.sites if other.proved or other not in near]
        if site.proved or not (crowded or near):
            self.sites.append(site)
            self._corners += rough

    def _affords(self, stop: Stop, besides: int = 0) -> bool:
        """Whether the curvatures at a stop are worth their calls."""
        examined = sum(site.patch is not None for site in self.sites)
        # With many modes in many variables, finding them all matters more than their curvatures.
        allowance = self.model.left if examined < 4 else self.model.left / 20
        calls = expansion_calls(self.model, stop.noise) + 2 + besides
        return examined < MAX_DESIGN_POINTS and calls <= allowance

    def _is_new(self, stop: Stop) -> bool:
        """False for the far side of a region, and for a point too far away to matter."""
        radius = float(np.linalg.norm(stop.u))
        facing = stop.gradient @ stop.u / length(stop.gradient) * (1 if self.origin_fails else -1)
        nearest = min((site.radius for site in self.sites), default=radius)
        if facing > -1e-6 and log_tail(radius) - log_tail(nearest) > _NEGLIGIBLE:
            return True
        self._passed.append(stop.u)
        return False
