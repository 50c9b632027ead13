"""`sorm solve`."""

from argparse import Namespace

import numpy as np

from pipeline.commands.answer import details, headline
from pipeline.commands.answer_json import as_data, as_json
from pipeline.commands.session import opened
from pipeline.commands.streams import reserved_stdout
from pipeline.messages.errors import tell
from pipeline.report.solution import USUAL_METHODS
from sormcore.internal import EVERY_METHOD, Running, solve_in_detail


def main(options: Namespace) -> int:
    # Some of the other methods have kernels of their own, which a first use would wait for.
    methods = {
        name: EVERY_METHOD[name] for name in (EVERY_METHOD if options.json or options.all else USUAL_METHODS)
    }
    with reserved_stdout(for_good=options.own_process) as out:
        with opened(options) as session:
            reading, effort = session.reading, session.effort
            seed, running = np.random.SeedSequence(session.seed), Running(progress=session.progress)
            result, _ = solve_in_detail(reading.problem, effort, methods, seed, running)
        print(
            as_json(as_data(result, reading, effort)) if options.json else headline(result),
            file=out,
            flush=True,
        )
        for warning in result.warnings:
            tell(f"{'error' if result.pf is None else 'warning'}: {warning}")
        if not options.json:
            print("\n" + details(result, reading.problem, everything=options.all), file=out, flush=True)
    return int(result.pf is None)
