"""The page of one solve, for an engineer to file."""

import json
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import scipy

import sormcore as sc
from pipeline.config.yamlfile import as_yaml
from pipeline.messages.tables import Table, percent
from pipeline.problems.build import Reading
from pipeline.problems.definition import Definition
from pipeline.report import field_figures, publish, solution, solve_figures
from pipeline.report.probability_paper import probability_papers
from pipeline.report.style import Plate, styled
from sormcore.internal import Effort, Section, Trail, Workings, format_probability, section_of, space_of

# The further calls that a picture of a cheap Python g may make, as a share of the solve's calls.
_SHARE_FOR_A_PICTURE = 0.1
_MOST_POINTS, _MOST_MODES, _LONGEST_VALUE = 4, 100, 300
_ROUGH = 0.5  # an error so large is itself a guess, and gives no interval
_MISLEADING = math.log(2)  # SORM is called misleading if it is off by more than a factor of 2
_RESTS_ON = {
    "importance_sampling": "samples of the true g, drawn where it is likely to fail, and widely",
    "monte_carlo": "plain samples of the true g",
    "subset_simulation": "subset simulation of the true g",
    "subset_simulation+importance_sampling": "samples of the true g, drawn where subset simulation led",
    "surrogate": "a surrogate that was fitted to the calls of g",
    "surrogate+importance_sampling": "a surrogate of g, corrected by samples of the true g",
    "line_sampling": "the roots of the true g on random lines",
    "sorm_unchecked": "the paraboloids at the design points alone",
}
_UNCHECKED = "This answer is unchecked."
_DOUBTFUL = "This answer is doubtful."


@dataclass(frozen=True, eq=False)
class Findings:
    """A solution, with what its page shows beside it."""

    result: sc.Solution
    effort: Effort
    section: Section | None  # None in too many variables for a picture of one plane
    sensitivities: Mapping[str, sc.Sensitivity]
    held_back: bool  # whether some sensitivities were left out to save calls

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        result: sc.Solution,
        workings: Workings,
        trail: Trail | None,
        definition: Definition,
        effort: Effort,
    ) -> Self:
        """Compute the section through g and the sensitivities, as far as further calls of g are affordable.

        An expression is called freely, a cheap Python g a little, and a model or an expensive g not at all.
        """
        model = workings.model
        spare = math.inf if definition.model is None else _SHARE_FOR_A_PICTURE * result.calls
        if definition.has_model or effort.saves_calls(model.n) or workings.evidence.answer.crossings:
            spare = 0
        section, sensitivities = section_of(workings, trail, spare) if trail else None, result.sensitivities
        if not effort.sensitivities and (spare == math.inf or workings.evidence.answer.surrogate):
            with model.at_most(min(spare, model.left)):
                sensitivities = workings.sensitivities()
        return cls(result, effort, section, sensitivities, not effort.sensitivities and spare < math.inf)


def page(
    found: Findings,
    definition: Definition,
    reading: Reading,
    name: str,
    record: dict[str, str],
    design: Mapping[str, Any] | None = None,
) -> bytes:
    """`design` is what stands above the solve, if that is the last one of a design."""
    result, points = found.result, found.result.design_points
    with styled():
        figures = {
            plate.name: publish.picture(plate, publish.drawn(plate, "png"))
            for plate in _plates(found, reading.problem)
        }
    parameters = [
        [key, _brief(value)] for key, value in {**reading.problem.parameters, **definition.texts}.items()
    ]
    return publish.rendered(
        "solve",
        name=definition.about.get("name", name),
        description=definition.about.get("description"),
        answer=_answer(result),
        alerts=[*_alerts(result), *reading.with_doubts(result.warnings)],
        basis=_basis(result, found.effort),
        modes=result.modes and solution.modes(result, _MOST_MODES),
        estimates=solution.estimates(result, everything=False),
        parameters=Table(["parameter", "value"], parameters, left=(0, 1)),
        variables=_variables(definition, reading.problem),
        statement=_statement(definition),
        points=[
            solution.design_point(reading.problem, k, point)
            for k, point in enumerate(points[:_MOST_POINTS], 1)
        ],
        misleading=bool(points) and _is_misleading(result),
        more_points=len(points[_MOST_POINTS:]),
        figures=figures,
        sensitivities=found.sensitivities and _sensitivities(found),
        why_no_sensitivities="There are none without an answer."
        if result.pf is None
        else "They would take further calls of g. Add --sensitivities to make those.",
        record=record,
        design=design,
    )


def _plates(found: Findings, problem: sc.Problem) -> Iterator[Plate]:
    points = found.result.design_points
    yield from probability_papers(space_of(problem).samples, points[0].x if points else {})
    if found.section:
        yield from solve_figures.section(found.section, found.result.calls)
    for point in points[:1]:
        yield from field_figures.fields(problem, point)
        yield from solve_figures.importance(point)
        yield from solve_figures.curvatures(point, found.result.diagnostics)
    yield from solve_figures.elasticities(found.sensitivities)


def _answer(result: sc.Solution) -> str:
    if result.log_pf is None:
        return "No answer"
    error = "unchecked" if result.error is None else f"± {percent(result.error)}"
    return f"Pf = {format_probability(result.log_pf, 4)} ({error}), index {result.reliability_index:.3f}"


def _alerts(result: sc.Solution) -> list[str]:
    if result.log_pf is None or result.status == sc.Status.OK:
        return []
    return [_UNCHECKED if result.error is None else _DOUBTFUL]


def _basis(result: sc.Solution, effort: Effort) -> dict[str, str]:
    facts = {"status": str(result.status)}
    if result.log_pf is not None:
        facts["rests on"] = f"{_RESTS_ON.get(result.method, 'calls of the true g')} ({result.method})"
        if result.error is not None:
            facts["error"] = f"one standard error; the target was {percent(effort.target_error)}"
            if result.error < _ROUGH:
                ends = np.minimum(result.log_pf + 2 * result.error * np.array([-1, 1]), 0)
                low, high = (format_probability(end, 4) for end in ends)
                indices = "{:.3f} to {:.3f}".format(*-scipy.special.ndtri_exp(ends[::-1]))
                facts["within two errors"] = f"Pf {low} to {high}, index {indices}"
            facts["not covered"] = "a failure region that no call reached, and any error of the model itself"
        facts["index"] = "the generalised reliability index, −Φ⁻¹(Pf)"
    return facts | {"calls of g": f"{result.calls:,}, of a budget of {effort.max_calls:,}"}


def _variables(definition: Definition, problem: sc.Problem) -> Table:
    understood, given = solution.variables(problem), definition.data["variables"]
    first, *others = understood.header
    rows = [[name, _brief(given[name]), *facts] for name, *facts in understood.rows]
    return replace(understood, header=[first, "as given", *others], rows=rows, left=(0, 1))


def _is_misleading(result: sc.Solution) -> bool:
    return (
        result.log_pf is not None
        and abs(float(result.estimates["exact"].log_pf) - result.log_pf) > _MISLEADING
    )


def _statement(definition: Definition) -> str:
    """The problem as YAML, without its parameters and variables. Code and files appear as digests."""
    stated = {k: v for k, v in definition.data.items() if v and k not in ("parameters", "variables")}
    if isinstance(stated.get("limit_state"), dict) and definition.model:
        stated["limit_state"] = {key: definition.model.data[key] for key in ("python", "files")}
    return "".join(
        f"{key}: {value}\n" if isinstance(value, str) else as_yaml({key: value})
        for key, value in stated.items()
    )


def _brief(value: Any) -> str:
    text = _spelled(value)
    text = text[1:-1] if isinstance(value, dict) else text
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "…"


def _spelled(value: Any) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key}: {_spelled(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple | np.ndarray):
        return f"[{', '.join(map(_spelled, value))}]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    return value if isinstance(value, str) else f"{value:.12g}"


def _sensitivities(found: Findings) -> Table:
    sensitivities = {
        name: replace(one, note="not computed, to save calls; add --sensitivities")
        if found.held_back and one.value is None and ("." not in name or "budget" in one.note)
        else one
        for name, one in found.sensitivities.items()
    }
    shown = solution.sensitivities(sensitivities, first_order=False)
    note = (
        "The elasticity is the per cent change of Pf for one per cent of the parameter, and dbeta is the "
        "derivative of the leading design point's β."
    )
    return replace(shown, notes=[*shown.notes, note])
