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
_MAX_WHOLE = 32  # modes whose design points are given whole. Of more, β and x already fill megabytes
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


def as_data(result: sc.Solution, reading: Reading, effort: Effort) -> dict[str, Any]:
    def estimates(found: Mapping[str, sc.Estimate]) -> dict[str, Any]:
        return {
            name: {"pf": e.pf, "error": e.error, "status": str(sc.Status(int(e.status)))}
            for name, e in found.items()
        }

    def described(point: sc.DesignPoint, brief: bool = False) -> dict[str, Any]:
        keys = "beta", "x", "alpha", "importance", "curvatures", "calls", *["modes"] * bool(point.modes)
        found = {key: getattr(point, key) for key in keys} | {"estimates": estimates(point.estimates)}
        return {key: found[key] for key in ("beta", "x")} if brief else found

    fields = ("pf", "log_pf", "reliability_index", "error", "method", "calls", "warnings")
    content = {name: getattr(result, name) for name in fields} | {"status": str(result.status)}
    content["estimates"] = estimates(result.estimates)
    content["design_points"] = [*map(described, result.design_points)]
    if result.modes:
        content["modes"] = {
            name: {key: getattr(mode, key) for key in ("pf", "log_pf", "error", "reliability_index", "share")}
            | {
                "design_point": mode.design_point
                and described(mode.design_point, brief=len(result.modes) > _MAX_WHOLE)
            }
            for name, mode in result.modes.items()
        }
        content["bounds"] = result.bounds
    if effort.sensitivities:
        content["sensitivities"] = {name: vars(found) for name, found in result.sensitivities.items()}
    content |= {"warnings": [*result.warnings, *reading.doubts], "variables": reading.problem.summary}
    return content


def as_json(content: Mapping[str, Any]) -> str:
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
    sections = [head, *([_modes(result)] if result.modes else ()), understood]
    for number_, point in enumerate(result.design_points[:_MAX_POINTS], 1):
        sections.append(_design_point(number_, point))
    if len(result.design_points) > _MAX_POINTS:
        sections.append(f"--json lists all {len(result.design_points)} design points.")
    if result.design_points and not result.modes:
        sections.append(_estimates(result.estimates, result.log_pf, checked=result.error is not None))
    if result.sensitivities:
        sections.append(_sensitivities(result.sensitivities))
    return "\n\n".join(sections)


def _modes(result: sc.Solution) -> str:
    def row(name: str, mode: sc.FailureMode) -> list[str]:
        if mode.log_pf is None:
            return [name, "-", "", "-", "-", "-" if mode.share is None else f"{mode.share:.1%}"]
        return [
            name,
            format_probability(mode.log_pf, 4),
            "unchecked" if mode.error is None else percent(mode.error),
            f"{mode.reliability_index:.3f}",
            f"{mode.design_point.beta:.3f}" if mode.design_point else "-",
            "-" if mode.share is None else f"{mode.share:.1%}",
        ]

    modes = list(result.modes.items())
    if len(modes) > _MAX_ROWS:
        modes = sorted(modes, key=lambda item: (-(item[1].share or 0), -(item[1].pf or 0)))[:_MAX_ROWS]
    lines = [table(["mode", "Pf", "error", "index", "beta", "share"], (row(*item) for item in modes))]
    if len(modes) < len(result.modes):
        lines.append(f"and {len(result.modes) - len(modes):,} with smaller shares; --json lists them all")
    if not np.isnan(log_pf := float(result.estimates["exact"].log_pf)):
        bounds = " (Ditlevsen's bounds {:.4g} to {:.4g})".format(*result.bounds) if result.bounds else ""
        lines.append(f"From the design points alone: Pf = {format_probability(log_pf, 4)}{bounds}")
    return "\n".join(lines)


def _design_point(number_: int, point: sc.DesignPoint) -> str:
    rows: list[tuple[str, float, float, float]] = []
    for name, value in point.x.items():
        labels = [f"{name}[{i}]" for i in range(np.size(value))] if np.ndim(value) else [name]
        rows += zip(
            labels, *map(np.atleast_1d, (value, point.alpha[name], point.importance[name])), strict=True
        )
    shown = sorted(rows, key=lambda row: -row[3])[:_MAX_ROWS] if len(rows) > _MAX_ROWS else rows
    head = f"Design point {number_}: beta = {point.beta:.5f}"
    head += f", where {' and '.join(point.modes)} fail{'s' * (len(point.modes) == 1)}" if point.modes else ""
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
