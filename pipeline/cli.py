"""The `sorm` command. Nothing heavy is imported until a subcommand needs it."""

import argparse
import importlib
import io
import os
import re
import signal
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from pipeline.messages.errors import RunError, UserError, described, tell

_RUN_EXAMPLES = """A study is a grid of paraboloids (grid.KEY=...), or a problem (problem=FILE) that is
solved at each value of its parameters (sweep.NAME=[...], with the effort in solve.KEY=...).

examples:
  sorm run study=atlas cluster.workers=8
  sorm run 'grid.n=[11,51]' 'grid.beta=${linspace:0,6,25}' methods=all store=a.zarr
  sorm run my-study.yaml cluster=slurm cluster.queue=short options.monte_carlo.samples=1e9
  sorm run problem=tension_bar 'sweep.load=[2e4,3e4,5e4]'
  sorm run problem=my-problem.yaml 'sweep.depth=${linspace:90,120,7}' solve.target_error=0.03
  sorm run -m seed=0,1,2
  sorm run --cfg job              (lists the keys)

The same command again resumes an unfinished store."""


class _Once(argparse.Action):
    """Store a flag's value, and refuse a second, different one. argparse would silently keep the last."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        given = vars(namespace).setdefault("given_flags", {})
        if option_string and given.setdefault(self.dest, values) != values:
            parser.error(f"{self.option_strings[-1]} is given twice, and can have only one value")
        setattr(namespace, self.dest, values)


class _Parser(argparse.ArgumentParser):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.register("action", None, _Once)

    def error(self, message: str) -> NoReturn:
        raise UserError(f"{message} (see `{self.prog} --help`)")


def _parsers() -> dict[str, argparse.ArgumentParser]:
    parsers: dict[str, argparse.ArgumentParser] = {}

    def command(name: str, description: str, examples: str | None = None) -> argparse.ArgumentParser:
        layout = argparse.RawDescriptionHelpFormatter
        parsers[name] = _Parser(
            f"sorm {name}", description=description, epilog=examples, formatter_class=layout
        )
        return parsers[name]

    run = command("run", "Run a study, or resume it.", _RUN_EXAMPLES)
    rerun = command(
        "rerun",
        "Run a stored study with changes, copying the cells that stay the same.",
        "example:\n  sorm rerun a.zarr options.monte_carlo.samples=1e8 store=b.zarr",
    )
    status = command("status", "Show how much of a store is done, what failed, and its config.")
    report = command("report", "Write one HTML page of findings and figures for a store.")
    export = command("export", "Write a store as tidy CSV or as netCDF.")
    merge = command("merge", "Join stores that share their problem and options, such as those of -m.")
    merge.add_argument("stores", nargs="+", metavar="STORE", help="paths or URLs")
    merge.add_argument("--out", metavar="STORE", required=True, help="the new store")
    for parser in (rerun, status, report, export):
        parser.add_argument("store", metavar="STORE", help="a path or URL")
    report.add_argument("--out", metavar="DIR", help="the folder to write to (default: beside the store)")
    export.add_argument("file", metavar="FILE", help="a name that ends in .csv or .nc")
    for parser, what in ((run, "a study file, and "), (rerun, "")):
        parser.add_argument(
            "overrides", nargs="*", metavar="KEY=VALUE", help=f"{what}overrides of the config"
        )
        parser.add_argument("-m", "--multirun", action="store_true", help="one store for each of key=a,b,c")
        parser.add_argument("-c", "--cfg", choices=["job"], help="print the config and stop")
        parser.add_argument(
            "--resolve", action="store_true", help="with --cfg: print it as it would be stored"
        )
        parser.add_argument(
            "-cd", "--config-dir", action="append", default=[], metavar="DIR",
            help="a folder with your own study/ and cluster/ files",
        )  # fmt: skip
    run.add_argument("-cn", "--config-name", metavar="NAME", help="a study file, by path or by name in DIR")
    rerun.set_defaults(config_name=None)
    solve = command(
        "solve",
        "Find the failure probability of a limit state, and check it.",
        "examples:\n  sorm solve tension_bar load=20000\n"
        "  sorm solve my-problem.yaml --sensitivities --json\n"
        "  sorm solve cantilever --workers 4 --report cantilever-report\n"
        "  sorm solve cantilever --cluster slurm cluster.jobs=20 cluster.queue=short",
    )
    design = command(
        "design",
        "Find the size, or the cheapest sizes, at which the checked failure probability meets a target.",
        "examples:\n  sorm design cantilever --vary depth --index 3.8\n"
        "  sorm design tension_bar --vary load --between 1e4 6e4 --pf 1e-6 --json\n"
        "  sorm design beam.yaml --vary b --vary h --index 3.8 --minimise 'b*h' --subject-to 'h <= 3*b'",
    )
    design.add_argument(
        "--vary", action="append", metavar="NAME", required=True, help="the parameter; repeat it for several"
    )
    _add_target(design)
    design.add_argument(
        "--between", action="append", nargs=2, metavar=("LOW", "HIGH"),
        help="the range to search; one for each --vary, in the same order",
    )  # fmt: skip
    design.add_argument("--minimise", "--minimize", metavar="COST", help="an expression in the parameters")
    design.add_argument(
        "--subject-to", action="append", metavar="CONSTRAINT", help="such as 'h <= 2*b'; it may be repeated"
    )
    design._negative_number_matcher = re.compile(r"-\.?\d")  # or -1e2 would pass for a flag
    design.set_defaults(no_verify=False, sensitivities=False)
    for parser in (solve, design):
        _add_solving(parser)
        parser.add_argument("--report", metavar="DIR", help="also write one HTML page with figures into DIR")
    # Before --subject-to, --s was short for --seed.
    design.add_argument("--s", dest="seed", help=argparse.SUPPRESS)
    # Before --journal, --j was short for --json.
    solve.add_argument("--j", dest="json", action="store_true", help=argparse.SUPPRESS)
    solve.add_argument("--sensitivities", action="store_true", help="add the derivatives of Pf")
    solve.add_argument("--no-verify", action="store_true", help="SORM alone, unchecked")
    # Before --no-expensive, these were short for --no-verify.
    solve.add_argument("--n", "--no", "--no-", dest="no_verify", action="store_true", help=argparse.SUPPRESS)
    _add_calibrating(
        command(
            "calibrate",
            "Choose the factors that bring the indices of a table of cases closest to a target.",
            "example:\n  sorm calibrate member --cases member_cases --vary gamma_G --vary gamma_Q \\\n"
            "      --index 3.8 --weight weight --report calibration\n\n"
            "Each trial of the factors is a study with its own store, so the same command again resumes.",
        )
    )
    command("methods", "List the methods, with their assumptions, options and sources.")
    return parsers


def _add_target(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--index", metavar="BETA", help="the target, as a generalised reliability index")
    parser.add_argument("--pf", metavar="P", help="or as a failure probability")


def _add_calibrating(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="a file, or member")
    parser.add_argument(
        "overrides",
        nargs="*",
        metavar="KEY=VALUE",
        help="other values of its parameters, or keys of each study, such as cluster=slurm, "
        "solve.target_error=0.03 or store=FOLDER",
    )
    parser.add_argument("--cases", metavar="FILE", required=True, help="a table with one case in each row")
    parser.add_argument("--vary", metavar="NAME", action="append", required=True, help="a factor; repeat it")
    _add_target(parser)
    parser.add_argument("--weight", metavar="COLUMN", help="the cases' weights (default: all alike)")
    parser.add_argument("--json", action="store_true", help="print one JSON object")
    parser.add_argument("--report", metavar="DIR", help="also write one HTML page with figures into DIR")


def _add_solving(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        metavar="PROBLEM",
        help="a file, or tension_bar, column, cable, footing, seepage or cantilever",
    )
    parser.add_argument("parameters", nargs="*", metavar="NAME=VALUE", help="other values of its parameters")
    parser.add_argument("--json", action="store_true", help="print one JSON object, with everything")
    parser.add_argument("--all", action="store_true", help="show every method, and up to four design points")
    parser.add_argument(
        "--method",
        metavar="NAME",
        help="importance_sampling, monte_carlo, subset_simulation, surrogate or line_sampling",
    )
    # Before --method, --m was short for --max-calls.
    parser.add_argument("--m", dest="max_calls", help=argparse.SUPPRESS)
    parser.add_argument(
        "--expensive",
        action=argparse.BooleanOptionalAction,
        help="save calls of g, by a surrogate or lines (default: for a model, or a small budget)",
    )
    parser.add_argument(
        "--target-error",
        metavar="E",
        help="relative standard error to reach (default 0.01; 0.05 for a model or if expensive)",
    )
    parser.add_argument(
        "--max-calls", metavar="N", help="the most evaluations of g (default 2e6; 1000 + 10n if expensive)"
    )
    parser.add_argument("--seed", metavar="N", default="0", help="of the random numbers (default 0)")
    parser.add_argument("--workers", metavar="N", help="run a model's calls on N processes of this machine")
    parser.add_argument(
        "--cluster", metavar="NAME", help="or on slurm, pbs, sge, lsf or scheduler; add cluster.KEY=VALUE"
    )
    parser.add_argument(
        "--batch", metavar="N", help="calls chosen at once if expensive (default 1, or --workers)"
    )
    parser.add_argument(
        "--journal", metavar="FILE", help="where a model's calls are kept (default: under outputs/)"
    )


def _dispatch(arguments: list[str], *, own_process: bool) -> int:
    parsers = _parsers()
    if arguments[:1] == ["--version"]:
        print(importlib.import_module("sormcore").__version__)
        return 0
    if not arguments or arguments[0] in ("-h", "--help"):
        print("usage: sorm COMMAND ...\n\nFailure probabilities by second-order reliability.\n")
        print(
            "commands:", *(f"  {name:<11}{parser.description}" for name, parser in parsers.items()), sep="\n"
        )
        print("\n`sorm COMMAND --help` says more, and `sorm --version` prints the version.")
        return 0
    name = arguments[0]
    if name not in parsers:
        from sormcore.internal import suggestion

        raise UserError(f"unknown command {name!r}; {suggestion(name, parsers)}")
    # Unlike Hydra's own parser, this takes a flag between two overrides.
    options = parsers[name].parse_intermixed_args(
        arguments[1:], argparse.Namespace(command=name, arguments=arguments, own_process=own_process)
    )
    return int(
        importlib.import_module(f"pipeline.commands.{'run' if name == 'rerun' else name}").main(options)
    )


def _terminate(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def _leave_ascii() -> None:
    """Restart the command in UTF-8 mode if the locale is ASCII. Workers inherit the setting.

    In an ASCII locale, Python can neither take a name with an accent nor open such a file, and the mode can
    be set only when Python starts.
    """
    if sys.getfilesystemencoding() == "ascii" and not sys.flags.utf8_mode and sys.executable:
        arguments = [sys.executable, "-X", "utf8", "-P", "-m", "pipeline", *sys.argv[1:]]
        os.execve(sys.executable, arguments, os.environ | {"PYTHONUTF8": "1"})


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 done, 1 cells or an answer missing, 2 bad input, 128 + n stopped by signal n."""
    if arguments is None:
        _leave_ascii()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a job's locale may have no Greek letters
    previous = signal.signal(signal.SIGTERM, _terminate)
    try:
        code = _dispatch(
            list(sys.argv[1:] if arguments is None else arguments), own_process=arguments is None
        )
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # `sorm methods | head`
        return 141
    except (UserError, RunError, OSError, UnicodeEncodeError) as error:
        tell("\n".join([f"error: {described(error)}", *getattr(error, "__notes__", ())]))
        return 2 if isinstance(error, UserError) else 1
    except KeyboardInterrupt as stop:
        # Code that has saved some work adds a note to the exception, which says how to resume.
        tell(" ".join(["Stopped before it was finished.", *getattr(stop, "__notes__", ())]))
        return 128 + (stop.args[0] if stop.args else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, previous)
    return code
