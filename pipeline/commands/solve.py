"""`sorm solve`."""

from argparse import Namespace
from dataclasses import asdict

import sormcore as sc
from pipeline.commands.answer import as_data, as_json, as_text
from pipeline.commands.session import opened
from pipeline.commands.streams import reserved_stdout
from pipeline.messages.errors import tell


def main(options: Namespace) -> int:
    with reserved_stdout(for_good=options.own_process) as out:
        with opened(options) as session:
            reading, effort = session.reading, session.effort
            result = sc.solve(reading.problem, rng=session.seed, progress=session.progress, **asdict(effort))
        shown = as_json(as_data(result, reading, effort)) if options.json else as_text(result, reading)
        print(shown, file=out, flush=True)
    for warning in result.warnings:
        tell(f"{'error' if result.pf is None else 'warning'}: {warning}")
    return int(result.pf is None)
