"""The design points of each mode by itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sormcore.base.checks import Floats, Indices
from sormcore.base.normal import MAX_DEPTH, tail_index
from sormcore.design_points.geometry import Patch
from sormcore.design_points.starts import explore, from_origin
from sormcore.design_points.survey import Site, Survey
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.differences import length
from sormcore.limit_state.model import Model
from sormcore.quadratic.methods import failure_probability
from sormcore.systems.alone import Reach, embedded, mode_model, reach_of

_EXPLORED = 32  # modes that also get searches from spread starts. Among more, the check looks for the rest
_SHARES_FOR_ONE = 2  # a mode may take so many times its even share of the calls that are left
_REMOTE_BORDER = 2.6  # standard deviations, beyond which lies under 1% of a region about the origin


@dataclass(frozen=True, eq=False)
class Face:
    """A part of one mode's surface: the plane through a design point, with its curvatures if it has some."""

    mode: int
    alpha: Floats
    beta: float
    columns: Indices  # of u, in which the patch lies
    patch: Patch | None = None
    calls: int = 0

    @cached_property
    def index(self) -> float:
        """Where a plane with the paraboloid's probability would lie."""
        return (
            float(tail_index(failure_probability(self.patch.paraboloid).log_pf)) if self.patch else self.beta
        )


@dataclass(frozen=True, eq=False)
class Searched:
    faces: list[list[Face]]  # of each mode, nearest first
    unresolved: list[int]  # the modes of which a part was seen that no design point describes
    cut_short: bool


def search_modes(model: Model, calls: float, rng: np.random.Generator) -> Searched:
    end = model.calls + calls
    reach = reach_of(model, calls)
    count, unresolved, cut_short = len(reach.origin), [], False
    faces: list[list[Face]] = []
    for mode, columns in enumerate(reach.columns):
        if not (columns.size and model.left):
            cut_short |= not model.left
            faces.append([])
            unresolved.append(mode)
            continue
        left = max(0, end - model.calls)
        alone = mode_model(model, mode, max(1, min(left, _SHARES_FOR_ONE * left / (count - mode))), columns)
        survey = from_origin(alone, alone.left)
        if count <= _EXPLORED and alone.has_values:
            survey = explore(alone, survey, alone.left, max(1, alone.left), rng)
        starved = not survey.sites and alone.left < alone.calls + columns.size
        cut_short |= starved or (count <= _EXPLORED and survey.ending is Ending.OUT_OF_CALLS)
        model.has_values |= alone.has_values
        model.noise = max(model.noise, alone.noise, key=lambda noise: noise.relative)
        faces.append(_rough_face(reach, mode) if starved else _faces(model.n, mode, columns, survey))
        # A mode that no search and no call has seen fail is taken to be remote.
        unseen = not survey.sites and True in alone.nearest
        if starved or survey.unproved or unseen or _has_second_border(survey):
            unresolved.append(mode)
    return Searched(faces, unresolved, cut_short)


def _has_second_border(survey: Survey) -> bool:
    """Of a failure region about the origin. Its one face then counts what lies beyond that as failing too."""
    return survey.origin_fails and any(site.radius < _REMOTE_BORDER for site in survey.design_points[1:])


def _faces(n: int, mode: int, columns: Indices, survey: Survey) -> list[Face]:
    def face(site: Site) -> Face:
        if site.proved and site.patch:
            return Face(
                mode, embedded(site.patch.alpha, columns, n), site.patch.beta, columns, site.patch, site.calls
            )
        side = -1 if survey.origin_fails else 1
        return Face(mode, embedded(side * site.u / site.radius, columns, n), side * site.radius, columns)

    sites = sorted((*survey.design_points, *survey.unproved), key=lambda site: site.radius)
    # If the origin fails, the other points bound the same region, and are no further ones.
    return [
        face(site) for site in (sites[:1] if survey.origin_fails else sites) if site.radius or site.proved
    ]


def _rough_face(reach: Reach, mode: int) -> list[Face]:
    """From the slopes at the medians, when there were no calls for a search."""
    slope = reach.slopes[mode]
    if not 0 < (steep := length(slope)) < np.inf or not abs(beta := reach.origin[mode] / steep) < MAX_DEPTH:
        return []
    return [Face(mode, -slope / steep, float(beta), reach.columns[mode])]
