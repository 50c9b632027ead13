"""Everything that the design points alone say about Pf."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sormcore.design_points.geometry import Patch
from sormcore.design_points.laplace import Likeliest, likeliest_point
from sormcore.design_points.overlap import overlap_shares, union
from sormcore.design_points.point import DesignPoint
from sormcore.design_points.survey import Survey
from sormcore.estimate import Estimate, Status, estimate, missing
from sormcore.methods import failure_probability
from sormcore.model.differences import length
from sormcore.normal import log_tail
from sormcore.surfaces import Paraboloid, Quadric

Methods = Mapping[str, tuple[str, Mapping[str, Any]]]  # label -> (method, options)
OWN_ESTIMATES = ("breitung_cholesky", "taylor_quadric", "laplace")
# These describe the whole failure domain from the nearest point, so there is nothing to add up.
_GLOBAL = ("chi_square_bound", "taylor_quadric")


class SecondOrder:
    def __init__(self, survey: Survey) -> None:
        self.survey, self.model = survey, survey.model
        self.sites = survey.design_points
        self.patches = [site.patch for site in self.sites if site.patch]
        self.shares = overlap_shares(self.patches, survey.origin_fails)
        self.likeliest: list[Likeliest | None] = [None] * len(self.patches)

    def log_pf(self) -> float:
        """The SORM answer; NaN without a design point."""
        parts = [failure_probability(_paraboloid(patch)) for patch in self.patches]
        return float(self._union("exact", parts).log_pf)

    def find_likeliest(self) -> None:
        with self.model.at_most(self.model.left):
            for index, patch in enumerate(self.patches):
                self.likeliest[index] = likeliest_point(self.model, patch)

    def results(
        self, methods: Methods, seed: np.random.SeedSequence
    ) -> tuple[tuple[DesignPoint, ...], dict[str, Estimate]]:
        points = []
        for site, patch, likeliest in zip(self.sites, self.patches, self.likeliest, strict=True):
            surface = _paraboloid(patch)
            estimates = {
                label: failure_probability(surface, method, rng=seed, **options)
                for label, (method, options) in methods.items()
            }
            points.append(self._design_point(patch, estimates | _own_estimates(patch, likeliest), site.calls))
        names = {label: method for label, (method, _) in methods.items()} | {
            name: name for name in OWN_ESTIMATES
        }
        combined = {
            label: self._union(name, [point.estimates[label] for point in points])
            for label, name in names.items()
        }
        return tuple(points), combined

    def _union(self, method: str, parts: list[Estimate]) -> Estimate:
        if not parts:
            return missing(Status.NOT_APPLICABLE)
        return parts[0] if method in _GLOBAL else union(parts, self.shares, self.survey.origin_fails)

    def _design_point(self, patch: Patch, estimates: dict[str, Estimate], calls: int) -> DesignPoint:
        space, named = self.model.space, self.model.space.named
        direction = space.by_correlated(patch.alpha)
        x, importance = space.to_physical(patch.u[:, None])[:, 0], (direction / length(direction)) ** 2
        return DesignPoint(
            patch.beta, named(x), named(patch.alpha), named(importance), patch.principal[0], estimates, calls
        )


def _paraboloid(patch: Patch) -> Paraboloid:
    return Paraboloid.from_curvatures(patch.beta, patch.principal[0])


def _own_estimates(patch: Patch, likeliest: Likeliest | None) -> dict[str, Estimate]:
    assert patch.log_breitung_factor is not None
    taylor = Quadric.from_taylor(patch.u, 0.0, -patch.alpha, patch.bending)
    breitung = estimate(log_tail(patch.beta) - patch.log_breitung_factor / 2, applies=patch.beta >= 0)
    laplace = estimate(likeliest.log_pf) if likeliest else missing(Status.NOT_APPLICABLE)
    quadric = failure_probability(taylor)
    return dict(
        zip(OWN_ESTIMATES, (breitung, estimate(quadric.log_pf, status=quadric.status), laplace), strict=True)
    )
