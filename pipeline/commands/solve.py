"""`sorm solve`."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict

import sormcore as sc
from pipeline.commands.answer import as_json, as_text
from pipeline.commands.streams import reserved_stdout
from pipeline.config.values import DECIMAL_COMMA, count, number
from pipeline.messages.errors import UserError, blame, tell
from pipeline.problems.build import read_problem
from pipeline.problems.definition import find_problem, read_definition
from pipeline.problems.expression import normal_name
from sormcore.internal import Effort, suggestion


def main(options: Namespace) -> int:
    definition = read_definition(find_problem(options.problem))
    with reserved_stdout(for_good=options.own_process) as out:
        with blame():
            effort, seed = _effort(options), count("--seed", options.seed, 0, 2**63 - 1)
            parameters = dict(_assignment(item, definition.data["parameters"]) for item in options.parameters)
        reading = read_problem(definition, parameters)
        # These come before the work, which may take hours.
        for doubt in reading.doubts:
            tell(f"warning: {doubt}")
        result = sc.solve(reading.problem, rng=seed, **asdict(effort))
        shown = as_json(result, reading, effort) if options.json else as_text(result, reading)
        print(shown, file=out, flush=True)
    for warning in result.warnings:
        tell(f"{'error' if result.pf is None else 'warning'}: {warning}")
    return int(result.pf is None)


def _effort(options: Namespace) -> Effort:
    target = options.target_error or str(Effort.target_error)
    fraction = number("--target-error", target.removesuffix("%")) / (100 if target.endswith("%") else 1)
    calls = count("--max-calls", options.max_calls or Effort.max_calls, 1, 10**12)
    return Effort(not options.no_verify, fraction, calls, options.sensitivities)


def _assignment(argument: str, known: Mapping[str, float]) -> tuple[str, float]:
    name, equals, value = argument.partition("=")
    name = normal_name(name).removeprefix("parameters.")
    if not equals:
        raise UserError(f"{argument!r} is not of the form parameter=value")
    if name not in known:
        raise UserError(f"unknown parameter {name!r}; {suggestion(name, known)}")
    if DECIMAL_COMMA.fullmatch(value):
        raise UserError(
            f"{argument} looks like a decimal comma or a thousands separator; write numbers as 1234.5"
        )
    return name, number(name, value)
