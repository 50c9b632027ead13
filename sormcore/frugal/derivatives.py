"""Sensitivities on the frugal route: those of the stand-in, with its doubt in their errors."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sormcore.checking.result import Check
from sormcore.design_points.laplace import Likeliest
from sormcore.design_points.second_order import SecondOrder
from sormcore.frugal.slopes import with_slopes
from sormcore.frugal.stand_in import StandIn
from sormcore.sensitivity.choose import find_sensitivities
from sormcore.sensitivity.result import Sensitivity

_UNKNOWN = Sensitivity(
    None, None, None, None, "none", None, None, None, "a few calls could not show how g changes with it"
)


def stand_in_sensitivities(
    stand_in: StandIn,
    second: SecondOrder,
    likeliest: Sequence[Likeliest | None],
    log_pf: float,
    error: float | None,
    rng: np.random.Generator,
) -> dict[str, Sensitivity]:
    stand_in, slope_errors = with_slopes(stand_in, [patch.u for patch in second.patches], rng)
    model, nothing = stand_in.model(second), np.empty(0)
    check = None
    if error is not None:
        check = Check("", log_pf, error, 0, 0, True, nothing, nothing, stand_in.density, doubt=error)
    found = find_sensitivities(model, second, likeliest, log_pf, check, rng, calls=model.left)
    return {name: _widened(one, slope_errors.get(name, 0.0)) for name, one in found.items()}


def _widened(found: Sensitivity, slope_error: float) -> Sensitivity:
    if not math.isfinite(slope_error):
        return _UNKNOWN
    if found.value is None or found.standard_error is None:
        return found
    standard_error = math.hypot(found.standard_error, found.value * slope_error)
    error = standard_error / abs(found.value) if found.value else None
    return replace(found, error=error, standard_error=standard_error, method="surrogate", note="")
