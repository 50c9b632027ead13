"""Sensitivities on the frugal route: those of the stand-in, with its doubt in their errors."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sormcore.checking.result import Check
from sormcore.design_points.laplace import Likeliest
from sormcore.design_points.second_order import SecondOrder
from sormcore.frugal.slopes import with_slopes
from sormcore.frugal.stand_in import StandIn
from sormcore.sensitivity.changes import MOVING_SUPPORT, Change
from sormcore.sensitivity.choose import find_sensitivities
from sormcore.sensitivity.result import Sensitivity, no_sensitivity
from sormcore.variables.laws.discrete import Constant

_UNKNOWN = no_sensitivity("a few calls could not show how g changes with it")
_BESIDE_A_BOUND = 0.12  # the error of the lines' parabolas, which cannot level out toward a bound as g does
_ENOUGH_VARIANCE = 0.999  # of a field, for a change of it to lie within its modes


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
    found = find_sensitivities(
        model, second, likeliest, log_pf, check, rng, model.left, partial(_unseen, stand_in)
    )
    for name, one in found.items():
        if not stand_in.of_outputs and one.note == MOVING_SUPPORT:
            slope_errors[name] = max(slope_errors.get(name, 0.0), _BESIDE_A_BOUND)
    return {name: _widened(one, slope_errors.get(name, 0.0)) for name, one in found.items()}


def _unseen(stand_in: StandIn, change: Change) -> str:
    """The calls tell nothing of values that a variable has not been able to take."""
    true = stand_in.true
    space, names = true.space, true.takes if stand_in.of_outputs else true.space.rows
    rows = {row for name in space.rows if name in names for row in space.indices(name)}.intersection(
        change.rows
    )
    fixed = any(row in space.discrete or isinstance(space.marginals[row], Constant) for row in rows)
    if fixed and change.moves_support:
        return "no call was made at other values of it; for a parameter of g, some are"
    if any(
        modes.kept < _ENOUGH_VARIANCE and rows.intersection(cells) for cells, modes in space.fields.values()
    ):
        return "no call was made outside the modes that the field keeps"
    return ""


def _widened(found: Sensitivity, slope_error: float) -> Sensitivity:
    if not math.isfinite(slope_error):
        return _UNKNOWN
    if found.value is None or found.standard_error is None:
        return found
    standard_error = math.hypot(found.standard_error, found.value * slope_error)
    error = standard_error / abs(found.value) if found.value else None
    return replace(found, error=error, standard_error=standard_error, method="surrogate", note="")
