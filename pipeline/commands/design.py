"""`sorm design`."""

from argparse import Namespace
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import sormcore as sc
from pipeline.commands.answer import details, headline
from pipeline.commands.answer_json import as_data, as_json
from pipeline.commands.session import Session, opened, target_of
from pipeline.commands.streams import reserved_stdout
from pipeline.messages.errors import UserError, blame, tell
from pipeline.messages.tables import Table
from pipeline.problems.build import Reading
from pipeline.problems.costs import constraints_of, cost_of
from pipeline.problems.definition import Definition
from pipeline.problems.expression import normal_name
from pipeline.problems.formulas import Formulas
from pipeline.problems.parameters import parameter_value
from pipeline.report import design, solution
from pipeline.report.design import Brief
from sormcore.internal import design_range, sizes_to_vary, whole_parameters

_SCREEN = 23  # lines, which leaves one of a terminal's 24 to the prompt
_LEAST_ROWS = 3  # a table is cut to no fewer rows than this. Without room for them it is left out
_MORE = "--all adds every table, design point and method."


def main(options: Namespace) -> int:
    brief, arguments, folder = _brief(options), dict[str, Any](), None

    def check(definition: Definition, reading: Reading) -> None:
        nonlocal brief, arguments
        brief, arguments = _completed(brief, options, definition, reading.problem)

    with reserved_stdout(for_good=options.own_process) as out:
        if options.report is not None:
            from pipeline.commands import solve_report

            folder = solve_report.claimed(options.report)
        with opened(options, check) as session:
            keys = "method", "expensive", "target_error", "max_calls", "batch"
            found = sc.design(
                session.reading.problem,
                reliability_index=brief.target,
                rng=session.seed,
                progress=session.progress,
                **arguments,
                **{key: getattr(session.effort, key) for key in keys},
            )
            problem = session.reading.problem.with_parameters(**found.values or {})
            session = replace(session, reading=replace(session.reading, problem=problem))
        first = design.headline(found, brief)
        print(
            as_json(_as_data(found, brief, session)) if options.json else "\n".join(first),
            file=out,
            flush=True,
        )
        session.tell(found.warnings, answered=found.values is not None)
        if found.solution and not options.json:
            sections = _sections(found, found.solution, brief, problem, None if options.all else len(first))
            print("\n" + "\n\n".join(sections), file=out, flush=True)
        if folder:
            tell(f"Report: {solve_report.write_design(folder, found, brief, session, options)}")
    return int(found.values is None)


def _brief(options: Namespace) -> Brief:
    """What the flags say, as far as that can be checked without the problem."""
    names = list(dict.fromkeys(normal_name(name).removeprefix("parameters.") for name in options.vary))
    with blame():
        target = target_of(options)
        ranges = [[parameter_value("--between", end) for end in ends] for ends in options.between or ()]
    if len(names) == 1 and all(ends == ranges[0] for ends in ranges):
        ranges = ranges[:1]
    if options.minimise is None and len(names) > 1:
        raise UserError(
            f"--vary is given {_times(len(names))}, and many sets of sizes meet one target. Add the cost "
            f"that chooses among them, such as --minimise '{'*'.join(names)}'"
        )
    if options.minimise is None and options.subject_to:
        raise UserError(
            "--subject-to needs a cost to minimise: add --minimise, or give a range with --between"
        )
    if ranges and len(ranges) != len(names):
        raise UserError(
            f"--between is given {_times(len(ranges))} and --vary {_times(len(names))}. Give one range for "
            "each size, in the same order, or give none"
        )
    return Brief(names, ranges or None, target, options.minimise and " ".join(options.minimise.split()))


def _times(count: int) -> str:
    return {1: "once", 2: "twice"}.get(count, f"{count} times")


def _completed(
    brief: Brief, options: Namespace, definition: Definition, problem: sc.Problem
) -> tuple[Brief, dict[str, Any]]:
    """The brief with its constraints, and the checked arguments for `sc.design` that say what is varied."""
    for name in definition.texts.keys() & brief.names:
        raise UserError(f"{name!r} is text, and only a number can be sized. Compare its values by a sweep")
    if options.minimise is None:
        design_range(problem, brief.names[0], between := brief.ranges[0] if brief.ranges else None)
        return brief, {"parameter": brief.names[0], "between": between}
    formulas, constraints = Formulas(definition), []
    formulas.doubts.clear()  # those about the file are told with the others
    with blame("--minimise"):
        cost = cost_of(options.minimise, formulas)
    for text in options.subject_to or ():
        with blame(f"--subject-to {text!r}"):
            constraints += constraints_of(text, formulas, whole_parameters(problem))
    for doubt in formulas.doubts:
        tell(f"warning: {doubt}")
    margins = [margin for own in constraints for margin in own.margins()]
    sizes_to_vary(problem, brief.names, brief.ranges, cost, margins)
    arguments = {"parameter": brief.names, "between": brief.ranges, "cost": cost, "constraints": margins}
    return replace(brief, constraints=constraints), arguments


def _as_data(found: sc.Design, brief: Brief, session: Session) -> dict[str, Any]:
    keys = ["parameter", "value", "standard_error"] * (len(brief.names) == 1)
    keys += ["values", "standard_errors", "cost"] * (brief.cost is not None)
    return {key: getattr(found, key) for key in (*keys, "calls", "partial_factors")} | {
        "target_index": brief.target,
        "status": str(found.status),
        "warnings": session.reading.with_doubts(found.warnings),
        "solution": found.solution and as_data(found.solution, session.reading, session.effort),
    }


def _sections(
    found: sc.Design, result: sc.Solution, brief: Brief, problem: sc.Problem, used: int | None
) -> Iterator[str]:
    """What fits one screen below the lines that are `used`; or everything, if that is None."""
    yield (checked := f"At {'that value' if len(brief.names) == 1 else 'those values'}:\n{headline(result)}")
    tables = [design.constraints(brief, problem.parameters), design.partial_factors(found, problem)]
    if used is None:
        yield from map(str, filter(None, tables))
        yield details(result, problem, everything=True)
        return
    room = _SCREEN - used - _lines(checked) - _lines(_MORE)
    for table in filter(None, tables):
        if shown := _cut(table, room):
            room -= _lines(shown)
            yield shown
    if result.modes:
        # The table sorts the modes by their shares if it cannot show them all.
        fits = (
            str(solution.modes(result, most))
            for most in range(room, min(len(result.modes), _LEAST_ROWS) - 1, -1)
        )
        if shown := next((own for own in fits if _lines(own) <= room), ""):
            room -= _lines(shown)
            yield shown
    if _lines(shown := str(solution.variables_at_design_point(problem, result.design_points))) <= room:
        yield shown
    yield _MORE


def _cut(table: Table, room: int) -> str:
    """The table, or its first rows, in so many lines. It is empty if too few of them fit."""
    if (excess := _lines(str(table)) - room) <= 0:
        return str(table)
    kept = len(table.rows) - excess - 1
    note = f"and {len(table.rows) - kept:,} more"
    return str(replace(table, rows=table.rows[:kept], notes=[note])) if kept >= _LEAST_ROWS else ""


def _lines(section: str) -> int:
    """With the empty line before it."""
    return section.count("\n") + 2
