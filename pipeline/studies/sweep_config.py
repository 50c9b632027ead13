"""Checking the config of a problem sweep, before anything is written or run."""

import itertools
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path
from typing import Any

from pipeline.config.axes import AxisPlan, TextAxis, check_cells
from pipeline.config.estimators import OWN_ESTIMATES, Estimator
from pipeline.config.values import count, flag, listed, mapping, number, text
from pipeline.messages.errors import UserError, blame
from pipeline.problems.build import read_problem
from pipeline.problems.definition import Definition, stated_definition
from pipeline.problems.objects import definition_of
from pipeline.problems.parameters import text_value
from pipeline.studies.cases import Cases, parse_cases, read_cases
from pipeline.studies.goal import Goal
from pipeline.studies.points import Point
from pipeline.studies.sweep import Axis, ProblemSweep
from pipeline.studies.sweep_layout import reserved_names
from sormcore import Problem
from sormcore.internal import Effort, design_range, sensitivity_names, space_of, system_of

MAX_AXES = 8
_SEL_KEYWORDS = ("method", "tolerance", "drop", "indexers", "self")


def problem_of(config: dict[str, Any], folders: Sequence[Path]) -> Definition:
    if isinstance(stated := config["problem"], Definition):
        return stated
    return definition_of(stated) if isinstance(stated, Problem) else stated_definition(stated, folders)


def parse_sweep(
    config: dict[str, Any], estimators: tuple[Estimator, ...], seed: int, folders: Sequence[Path]
) -> ProblemSweep:
    for key in filter(config.get, ("grid", "spectra")):
        raise UserError(f"`{key}` has no effect in a study of a problem; give its axes under `sweep`")
    definition, has_cases = problem_of(config, folders), config.get("cases") is not None
    goal = Goal.parse(config.get("design"), definition)
    reserved = reserved_names("modes" in definition.data, has_cases=has_cases, has_goal=goal is not None)
    axes = _axes(config.get("sweep"), definition, reserved)
    cases, doubts = None, list[str]()
    if has_cases:
        sheet = read_cases(config["cases"], definition, folders)
        cases, doubts = parse_cases(sheet, definition, {*reserved, *axes, "mode", "curvatures"})
    columns = cases.parameters if cases else ()
    varied = [*columns, *axes]
    for name in set(axes).intersection(columns):
        raise UserError(f"{name!r} is both a column of the cases and an axis of `sweep`; keep one of them")
    if goal and goal.vary in varied:
        raise UserError(f"design: {goal.vary!r} is to be found, so neither `sweep` nor the cases can set it")
    sizes = len(cases) if cases else 1, *(axis.size for axis in axes.values())
    check_cells(len(estimators) + 1 + len(OWN_ESTIMATES), *sizes)

    n = 0  # a field's modes, and which variables are constant, may differ from point to point
    for place, point in _corners(cases, sheet.place if cases else str, axes):
        with blame(place):
            reading = read_problem(definition, point.parameters)
        doubts, n = [*doubts, *reading.doubts], max(n, space_of(reading.problem).n)
    problem = reading.problem
    effort = _effort(mapping("solve", config.get("solve")), definition, n, has_goal=goal is not None)
    if goal:
        with blame("design"):
            design_range(problem, goal.vary, goal.between)
    shares_calls = definition.has_model and effort.saves_calls(n) and not goal
    return ProblemSweep(
        definition=definition,
        variables=tuple(space_of(problem).labels),
        differentiated=tuple(sensitivity_names(problem)),
        modes=system.names if (system := system_of(problem)) else (),
        axes=axes,
        cases=cases,
        goal=goal,
        effort=effort,
        estimators=estimators,
        seed=seed,
        doubts=tuple(dict.fromkeys(doubts)),
        unseen=tuple(name for name in varied if shares_calls and name not in reading.modelled),
    )


def _axes(sweep: Any, definition: Definition, reserved: Collection[str]) -> dict[str, Axis]:
    parameters, axes = definition.data["parameters"], dict[str, Axis]()
    for given, values in mapping("sweep", sweep).items():
        if values is None:
            continue
        with blame("sweep"):
            name = definition.parameter(given)
        if isinstance(parameters[name], list):
            raise UserError(f"sweep: {name!r} is a list; sweep a number that scales or shifts it")
        if name in _SEL_KEYWORDS:
            raise UserError(f"sweep: xarray's .sel({name}=...) is a keyword of its own; rename the parameter")
        if name in reserved:
            raise UserError(f"sweep: the dataset has its own {name!r}; rename the parameter")
        key = f"sweep.{name}"
        if name in definition.texts:
            axes[name] = TextAxis.of(text_value(key, value) for value in listed(key, values))
        else:
            axes[name] = AxisPlan.parse(key, values)
    if len(axes) > MAX_AXES:
        raise UserError(f"sweep has {len(axes)} axes; the limit is {MAX_AXES}")
    return {name: axes[name] for name in parameters if name in axes}


def _corners(
    cases: Cases | None, place_of: Callable[[int], str], axes: dict[str, Axis]
) -> Iterator[tuple[str, Point]]:
    """The points that are tried before the run, each with its place for a message.

    A value that no distribution allows is nearly always at an end of its axis or column. The extreme rows
    are tried at two opposite corners only, since there may be hundreds of such rows.
    """
    ends = [axis.extremes() for axis in axes.values()]
    corners = [dict(zip(axes, corner, strict=True)) for corner in itertools.product(*ends)]
    if cases is None:
        yield from ((str(point := Point(corner, corner)), point) for corner in corners)
        return
    for row in (rows := cases.extreme_rows()):
        for corner in corners if row == rows[0] else corners[:: max(1, len(corners) - 1)]:
            point = Point(cases.row(row, cases.parameters) | corner, corner)
            yield ", ".join(filter(None, [place_of(row), str(point)])), point


def _effort(given: dict[str, Any], definition: Definition, variables: int, *, has_goal: bool) -> Effort:
    def setting(key: str, read: Callable[..., Any], *limits: float) -> Any:
        return None if given.get(key) is None else read(f"solve.{key}", given[key], *limits)

    if has_goal and setting("verify", flag) is False:
        raise UserError("a design always ends with a checked answer, so solve.verify cannot be false")
    sensitivities = setting("sensitivities", flag)
    return definition.effort(
        variables,
        setting("expensive", flag),
        setting("method", text),
        verify=setting("verify", flag),
        target_error=setting("target_error", number),
        max_calls=setting("max_calls", count, 1, 10**12),
        sensitivities=not (definition.has_model or has_goal) if sensitivities is None else sensitivities,
        batch=setting("batch", count, 1, math.inf),  # `Effort` sets the limit
    )
