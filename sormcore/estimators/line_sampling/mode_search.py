"""Many variables: the failure mode that governs at the origin, and those to which probes lead."""

from dataclasses import dataclass, replace

import numpy as np

from sormcore.base.checks import Floats
from sormcore.design_points.hypothetical import BEYOND, corners
from sormcore.estimators.active_learning.probing import mattering_distance
from sormcore.estimators.line_sampling.lines import Lines
from sormcore.estimators.line_sampling.locate import (
    KEPT_FOR_LINES,
    crossings,
    expansion_cost,
    located,
    plane_at,
)
from sormcore.estimators.line_sampling.separable import Separable
from sormcore.limit_state.budget import Steps
from sormcore.limit_state.model import Model

_PROBE_PAIRS = 8  # opposite corners. They meet any mode of one variable, and 97% of other flat ones
_CLEAR = 1.0  # times the probes' distance: how far before each known mode's surface they lie
_MAX_MODES = 6
_SAME_WAY = 0.98  # the cosine between two modes' directions


@dataclass(frozen=True, eq=False)
class Found:
    modes: tuple[Separable, ...] = ()
    calls: tuple[int, ...] = ()
    unexplained: bool = False  # whether a probe has failed that no mode accounts for

    def admits(self, mode: Separable) -> bool:
        """A further mode must be a new one, and rare as they are. Otherwise it was fitted across a kink."""
        rare = not self.modes or mode(np.zeros((mode.centre.size, 1)))[0] > 0
        return mode.suits_lines and rare and all(mode.alpha @ other.alpha < _SAME_WAY for other in self.modes)

    def with_mode(self, mode: Separable, calls: int) -> "Found":
        return (
            replace(self, modes=(*self.modes, mode), calls=(*self.calls, calls))
            if self.admits(mode)
            else self
        )


def find_modes(model: Model, origin_value: float, target: float, rng: np.random.Generator) -> Steps[Found]:
    found, start, value, began, probes = Found(), np.zeros(model.n), origin_value, 0, None
    while len(found.modes) < _MAX_MODES and (mode := plane_at(model, start, value)):
        yield found.with_mode(mode, model.calls - began)
        for mode in located(model, mode, beside_others=bool(found.modes)):  # noqa: B020
            yield found.with_mode(mode, model.calls - began)
        if not found.admits(mode):
            break
        yield (found := found.with_mode(mode, model.calls - began))
        log_pf = Lines.of(found.modes[0], [], 1.0, rng).log_pf
        model.announce("probing", log_pf)
        distance = mattering_distance(log_pf, target)
        if probes is None:
            probes = corners(model.n, _PROBE_PAIRS, distance, rng)
            probes = np.hstack([probes, -probes, -BEYOND * distance * mode.alpha[:, None]])
        if model.left < probes.shape[1] + KEPT_FOR_LINES:
            break
        probes, u, g = _failing_probes(model, found.modes, probes, distance)
        yield (found := replace(found, unexplained=bool((g <= 0).any())))
        cost = expansion_cost(model) * 3 // 2 + 2 * KEPT_FOR_LINES * len(found.modes)
        if not np.isfinite(g).any() or model.left < cost:
            break
        first, began = int(np.isfinite(g).argmax()), model.calls
        start, value = u[:, first], float(g[first])
    return found


def _failing_probes(
    model: Model, modes: tuple[Separable, ...], probes: Floats, distance: float
) -> tuple[Floats, Floats, Floats]:
    """The probes that fail even well before the known modes: as given, as they were called, and their G."""
    # So far out the parabolas are rough, and a probe that fails gets a second try from farther back.
    for clearance in (_CLEAR, 4 * _CLEAR):
        u = probes.copy()
        for mode in modes:
            along = mode.alpha @ u
            surface = crossings(mode, u - np.outer(mode.alpha, along))[0]
            u -= np.outer(mode.alpha, np.maximum(along - surface + clearance * distance, 0))
        g = model(u)
        probes, u, g = probes[:, ~(g > 0)], u[:, ~(g > 0)], g[~(g > 0)]
    return probes, u, g
