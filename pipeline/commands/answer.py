"""What `sorm solve` prints, as text or as JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.messages.tables import percent, table
from pipeline.problems.build import Reading
from sormcore.internal import Effort, format_probability, space_of

_MAX_ROWS = 12
_MAX_POINTS = 4
_FACTS = ("mean", "std", "lower", "upper")


def _understood(problem: sc.Problem) -> str:
    def cell(value: Any) -> str:
        ends = dict.fromkeys(
            f"{end:.6g}" if math.isfinite(end) else "-" for end in (np.min(value), np.max(value))
        )
        return " to ".join(ends)

    summary = problem.summary
    lines = [
        table(
            ["variable", *_FACTS],
            ([name, *(cell(facts[f]) for f in _FACTS)] for name, facts in summary.items()),
        )
    ]
    for name, facts in summary.items():
        if "given" in facts:
            lines.append(
                f"{name} depends on {', '.join(facts['given'])}; its figures are over all their values."
            )
        if "modes" in facts:
            cells, kept = (
                len(space_of(problem).indices(name)),
                math.floor(1e6 * facts["variance_kept"] + 1e-3) / 1e4,
            )
            lines.append(
                f"{name} is a field of {cells:,} cells: {facts['modes']:,} modes keep {kept:g}% of its "
                "variance."
            )
    return "\n".join(lines)


def as_json(result: sc.Solution, reading: Reading, effort: Effort) -> str:
    def estimates(found: Mapping[str, sc.Estimate]) -> dict[str, Any]:
        return {
            name: {"pf": e.pf, "error": e.error, "status": str(sc.Status(int(e.status)))}
            for name, e in found.items()
        }

    fields = ("pf", "log_pf", "reliability_index", "error", "method", "calls", "warnings")
    content = {name: getattr(result, name) for name in fields} | {"status": str(result.status)}
    content["estimates"] = estimates(result.estimates)
    content["design_points"] = [
        {name: getattr(point, name) for name in ("beta", "x", "alpha", "importance", "curvatures", "calls")}
        | {"estimates": estimates(point.estimates)}
        for point in result.design_points
    ]
    if effort.sensitivities:
        content["sensitivities"] = {name: vars(found) for name, found in result.sensitivities.items()}
    content |= {"warnings": [*result.warnings, *reading.doubts], "variables": reading.problem.summary}
    return json.dumps(_plain(content), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_text(result: sc.Solution, reading: Reading) -> str:
    understood = _understood(reading.problem)
    if result.log_pf is None:
        return f"No answer: {result.status} after {result.calls:,} calls of g.\n\n{understood}"
    error = "UNCHECKED" if result.error is None else f"± {result.error:.2%} (one standard error)"
    if result.error is not None and result.status == sc.Status.DOUBTFUL:
        error += "  DOUBTFUL: read the warnings"
    head = (
        f"Pf = {format_probability(result.log_pf, 4)}  {error}\n"
        f"Generalised reliability index {result.reliability_index:.4f}\n"
        f"Method: {result.method}, {result.calls:,} calls of g"
    )
    sections = [head, understood]
    for number_, point in enumerate(result.design_points[:_MAX_POINTS], 1):
        sections.append(_design_point(number_, point))
    if len(result.design_points) > _MAX_POINTS:
        sections.append(f"--json lists all {len(result.design_points)} design points.")
    if result.design_points:
        sections.append(_estimates(result.estimates, result.log_pf, checked=result.error is not None))
    if result.sensitivities:
        sections.append(_sensitivities(result.sensitivities))
    return "\n\n".join(sections)


def _design_point(number_: int, point: sc.DesignPoint) -> str:
    rows: list[tuple[str, float, float, float]] = []
    for name, value in point.x.items():
        labels = [f"{name}[{i}]" for i in range(np.size(value))] if np.ndim(value) else [name]
        rows += zip(
            labels, *map(np.atleast_1d, (value, point.alpha[name], point.importance[name])), strict=True
        )
    shown = sorted(rows, key=lambda row: -row[3])[:_MAX_ROWS] if len(rows) > _MAX_ROWS else rows
    head = f"Design point {number_}: beta = {point.beta:.5f}"
    if point.curvatures.size:
        low, high = np.round(point.curvatures[[0, -1]], 5) + 0.0
        head += f", curvature {low:.4g}" + (f" to {high:.4g}" if high != low else "")
    body = table(
        ["variable", "value", "alpha", "importance"],
        ([n, f"{x:.6g}", f"{a:+.4f}", f"{i:.1%}"] for n, x, a, i in shown),
    )
    return f"{head}\n{body}" + (
        f"\nand {len(rows) - len(shown)} less important" if len(shown) < len(rows) else ""
    )


def _estimates(estimates: Mapping[str, sc.Estimate], log_pf: float, *, checked: bool) -> str:
    rows = []
    for name, found in estimates.items():
        valued = not np.isnan(found.log_pf)
        cells = [
            format_probability(float(found.log_pf), 4),
            format_probability(float(found.log_pf) - log_pf, 3),
        ]
        status = "" if found.status == sc.Status.OK else sc.Status(int(found.status))
        rows.append([f"{name} (SORM)" if name == "exact" else name, *(cells if valued else "--"), status])
    return table(
        ["from the design points", "Pf", "ratio" if checked else "ratio to SORM", ""], rows, left=(0, 3)
    )


def _sensitivities(found: Mapping[str, sc.Sensitivity]) -> str:
    def cell(value: float | None) -> str:
        return "-" if value is None else f"{value:.4g}"

    names = list(found)
    if len(names) > 3 * _MAX_ROWS:  # parameters first, then what matters most
        names = sorted(names, key=lambda name: ("." in name, -abs(found[name].elasticity or 0)))[
            : 3 * _MAX_ROWS
        ]
    rows = [
        [
            name,
            cell(s.value),
            "-" if s.error is None else percent(s.error),
            *map(cell, (s.elasticity, s.first_order, s.beta)),
            s.method,
        ]
        for name, s in ((name, found[name]) for name in names)
    ]
    lines = [
        table(
            ["parameter", "dPf/dparameter", "error", "elasticity", "first order", "dbeta", "method"],
            rows,
            (0, 6),
        )
    ]
    for note in dict.fromkeys(found[name].note for name in names if found[name].note):
        lines.append(f"{', '.join(name for name in names if found[name].note == note)}: {note}.")
    return "\n".join(lines + ([f"--json lists all {len(found)}."] if len(names) < len(found) else []))
