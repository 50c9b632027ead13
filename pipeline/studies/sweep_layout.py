"""The dataset of a problem sweep."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pipeline.config.estimators import CHECKED, OWN_ESTIMATES
from pipeline.store.layout import CASE, Coordinate, Layout, Variable, flags, modes, result_variables
from pipeline.studies.cases import Cases
from pipeline.studies.points import ANSWER_METHODS, SENSITIVITY_METHODS

LABELLED = {
    "variable": "random variable",
    "parameter": "what Pf is differentiated by",
    "failure_mode": "failure mode",
}
_BLOCK_VALUES = 2**13  # the most values of one variable in a block; a point is never split between blocks


def sweep_layout(
    axes: Mapping[str, np.typing.NDArray[Any]],
    methods: Sequence[str],
    labels: Mapping[str, Sequence[str]],
    cases: Cases | None,
    designed: str | None,
) -> Layout:
    """Lay out a sweep. `labels` has the labels of each `LABELLED` dimension, and an empty one is left out.

    `designed` is the parameter whose value is found at each point, if there is one.
    """
    swept = (*[CASE] * (cases is not None), *axes)
    coords = (cases.coords() if cases else {}) | {
        name: Coordinate(values, name) for name, values in axes.items()
    }
    coords["estimator"] = Coordinate(np.array([CHECKED, *methods, *OWN_ESTIMATES], dtype=object), "method")
    for dim in filter(labels.get, LABELLED):
        coords[dim] = Coordinate(np.array(labels[dim], dtype=object), LABELLED[dim])
    variables = _variables(swept, bool(labels["parameter"]), bool(labels["failure_mode"]))
    variables |= (_of_cases(swept) if cases else {}) | (_of_a_design(swept, designed) if designed else {})
    # The first release let a swept parameter have either of these names.
    if (size := len(labels["variable"])) > 1 and axes.keys().isdisjoint(["mode", "curvatures"]):
        coords["mode"] = modes(size - 1)
        variables["curvatures"] = Variable(
            (*swept, "mode"), "principal curvatures at the leading design point"
        )
    points = max(1, _BLOCK_VALUES // (size * max(1, len(labels["failure_mode"]))))
    return Layout(coords, variables, block_cells=points * coords["estimator"].values.size)


def reserved_names(is_system: bool, *, has_cases: bool, has_goal: bool) -> set[str]:
    """The names of the dataset's own variables and dimensions, which a swept parameter cannot have."""
    dims = {"estimator", *LABELLED} - (set() if is_system else {"failure_mode"})
    of_cases, of_a_design = [CASE, *_of_cases(())] * has_cases, [*_of_a_design((), "")] * has_goal
    return {*_variables((), True, is_system), *dims, *of_cases, *of_a_design}


def _of_cases(swept: tuple[str, ...]) -> dict[str, Variable]:
    return {"reliability_index": Variable(swept, "generalised reliability index of the checked answer")}


def _of_a_design(swept: tuple[str, ...], name: str) -> dict[str, Variable]:
    return {
        "design_value": Variable(swept, f"value of {name} that meets the target"),
        "design_standard_error": Variable(swept, "absolute standard error of that value"),
    }


def _variables(swept: tuple[str, ...], sensitivities: bool, is_system: bool) -> dict[str, Variable]:
    by_variable, by_parameter = (*swept, "variable"), (*swept, "parameter")
    variables = result_variables((*swept, "estimator")) | {
        "checked_by": Variable(swept, "what the checked answer rests on", "int8", flags(ANSWER_METHODS)),
        "calls": Variable(swept, "evaluations of g"),
        "seconds": Variable(swept, "worker time, in seconds"),
        "design_points": Variable(swept, "number of design points"),
        "beta": Variable(swept, "reliability index of the leading design point"),
        "design_point": Variable(by_variable, "leading design point"),
        "alpha": Variable(by_variable, "unit normal at the leading design point, in standard space"),
        "importance": Variable(by_variable, "importance factor at the leading design point"),
    }
    derivatives = {
        "sensitivity": Variable(by_parameter, "derivative of the checked Pf by the parameter"),
        "sensitivity_error": Variable(by_parameter, "relative standard error of the sensitivity"),
        "sensitivity_standard_error": Variable(by_parameter, "absolute standard error of the sensitivity"),
        "sensitivity_first_order": Variable(by_parameter, "the sensitivity to first order, without sampling"),
        "sensitivity_by": Variable(
            by_parameter, "what the sensitivity rests on", "int8", flags(SENSITIVITY_METHODS)
        ),
        "elasticity": Variable(by_parameter, "derivative of ln Pf by ln parameter"),
        "beta_sensitivity": Variable(by_parameter, "derivative of beta by the parameter"),
    }
    by_mode = (*swept, "failure_mode")
    of_modes = {
        "mode_pf": Variable(by_mode, "failure probability of the mode by itself"),
        "mode_error": Variable(by_mode, "its relative standard error"),
        "mode_reliability_index": Variable(by_mode, "its generalised reliability index"),
        "mode_share": Variable(by_mode, "chance that the mode has failed, given that the system has"),
        "mode_beta": Variable(by_mode, "reliability index of the mode's design point"),
        "mode_design_point": Variable((*by_mode, "variable"), "design point of the mode"),
        "lower_bound": Variable(swept, "Ditlevsen's lower bound, from the design points"),
        "upper_bound": Variable(swept, "Ditlevsen's upper bound, from the design points"),
    }
    return variables | (derivatives if sensitivities else {}) | (of_modes if is_system else {})
