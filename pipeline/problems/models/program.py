"""A program as the model: a fresh folder, the templates filled in, one run, and its outputs read."""

import os
import re
import shlex
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from pipeline.messages.errors import RunError
from pipeline.problems.models.base import Call, Inputs, fingerprint, killed_from_outside, until_undisturbed
from pipeline.problems.models.bundle import Bundle
from pipeline.problems.models.outputs import Output, readings
from pipeline.problems.models.templates import FIELD, Template
from pipeline.processes import end_tagged, environment_with, guarded_tag, new_tag, scratch_prefix, tagged

STDOUT, STDERR = "sorm-stdout.txt", "sorm-stderr.txt"
_TAIL_LINES, _TAIL_WIDTH = 10, 200
_NOT_STARTED = (126, 127)  # by the shell's convention. Such a call says nothing of its point
_WHOLE_FOLDERS = 20  # that are kept; later ones lose their copies of `files`, or meshes would fill a quota
# The end of a run is seen late by this share of its length at most, within these limits in seconds.
_POLL_SHARE, _SHORTEST_POLL, _LONGEST_POLL = 0.02, 0.0005, 0.1
_SHELL_WORDS = {">", ">>", "<", "|", "&&", "||", ";", "&", "2>", "2>&1"}


def split_command(command: str) -> list[str]:
    """As a shell would, but a field stays in one piece whatever spaces it holds."""
    fields = iter([match[0] for match in FIELD.finditer(command)])
    return [re.sub("\0", lambda _: next(fields), word) for word in shlex.split(FIELD.sub("\0", command))]


class Program:
    def __init__(self, spec: Mapping[str, Any], bundle: Bundle, known: Collection[str]) -> None:
        self._bundle, self._timeout = bundle, spec["timeout"]
        self._words = [Template.of_text("command", word, known) for word in split_command(spec["command"])]
        self._templates = {
            name: Template.of_file(name, bundle.contents[name], known) for name in spec["templates"]
        }
        self._outputs = [
            Output(name, given["file"], re.compile(given["pattern"], re.M))
            for name, given in spec["outputs"].items()
        ]
        self._all = [*self._words, *self._templates.values()]
        self.inputs = tuple(name for name in known if any(name in template.names for template in self._all))

    def key(self, inputs: Inputs) -> str:
        values = _as_points(inputs)
        try:
            return fingerprint([template.numbers(values) for template in self._all])
        except ArithmeticError:
            return fingerprint(inputs)

    def run(self, inputs: Inputs, keep: Path) -> Call:
        values = _as_points(inputs)
        try:
            command = [word.text(values) for word in self._words]
            filled = {name: t.text(values).encode(t.encoding) for name, t in self._templates.items()}
        except ArithmeticError as error:
            return Call(error=f"could not be run, since {error}")
        return until_undisturbed(lambda: self._attempt(command, filled, keep), f"`{command[0]}`")

    def _attempt(self, command: list[str], filled: Mapping[str, bytes], keep: Path) -> Call | None:
        folder = Path(tempfile.mkdtemp(prefix=scratch_prefix(guarded_tag())))
        try:
            self._bundle.unpack(folder, filled)
            start = time.perf_counter()
            if killed_from_outside(code := self._execute(command, folder)):
                return None
            call = replace(self._result(command, code, folder), seconds=time.perf_counter() - start)
            if not call.error:
                return call
            copies = [name for name in self._bundle.contents if name not in filled]
            detail = _kept(command, folder, keep, copies)
            if code in _NOT_STARTED:
                raise RunError(f"`{command[0]}` could not find or start a program (status {code}).{detail}")
            return replace(call, detail=detail)
        finally:
            shutil.rmtree(folder, ignore_errors=True)

    def _execute(self, command: list[str], folder: Path) -> int | None:
        """The exit status, or None after the time-out."""
        tag = new_tag()
        with (folder / STDOUT).open("wb") as out, (folder / STDERR).open("wb") as err, tagged(guarded_tag()):
            process = _start(command, folder, out, err, environment_with(tag))
        try:
            return _wait(process, self._timeout)
        finally:
            # Its group holds nearly all that it started. Looking for the rest is slow, so only a stop does.
            cut_short = process.returncode is None
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            if cut_short:
                end_tagged(tag)
            process.wait()

    def _result(self, command: list[str], code: int | None, folder: Path) -> Call:
        if code is None:
            return Call(error=f"took longer than its timeout of {self._timeout:g} s", timed_out=True)
        if code:
            how = f"status {code}" if code > 0 else f"signal {-code}"
            return Call(error=f"has no value, since `{command[0]}` ended with {how}")
        outputs = {}
        for output in self._outputs:
            try:
                outputs[output.name] = output.read((folder / (output.file or STDOUT)).read_bytes())
            except OSError:
                return Call(error=f"has no {output.name}: `{command[0]}` wrote no {output.file}")
            except ValueError as error:
                return Call(error=str(error))
        return Call(outputs)


def _as_points(inputs: Inputs) -> dict[str, Any]:
    """Expressions expect an axis of points."""
    return {name: np.asarray(value, dtype=float)[..., None] for name, value in inputs.items()}


def _start(
    command: list[str], folder: Path, out: IO[bytes], err: IO[bytes], environment: dict[str, str]
) -> "subprocess.Popen[bytes]":
    try:
        return subprocess.Popen(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            env=environment | {"PWD": str(folder)},
            start_new_session=True,
        )
    except OSError as error:
        hint = "it must be on the PATH, or an executable beside the problem file and written as ./name"
        if "/" in command[0] and (folder / command[0]).is_file():
            hint = "a script must be executable, begin with a #! line, and have Unix line ends"
        raise RunError(
            f"cannot run `{command[0]}` on {socket.gethostname()}: {error.strerror}; {hint}"
        ) from None


def _wait(process: "subprocess.Popen[bytes]", timeout: float | None) -> int | None:
    if timeout is None:
        return process.wait()
    # `Popen.wait` with a time-out polls ever more slowly, which would add half to a short run.
    start = time.monotonic()
    while (code := process.poll()) is None and (waited := time.monotonic() - start) < timeout:
        time.sleep(min(max(_POLL_SHARE * waited, _SHORTEST_POLL), _LONGEST_POLL))
    return code


def _kept(command: list[str], folder: Path, keep: Path, copies: list[str]) -> str:
    """Move a failed call's folder to safety, and say where it is and how the output ends."""
    tails = (
        readings((folder / name).read_bytes())[0] for name in (STDOUT, STDERR) if (folder / name).exists()
    )
    lines = [line for text in tails for line in [*filter(str.strip, text.split("\n"))][-_TAIL_LINES:]]
    name = f"call-{new_tag()[:8]}"
    try:
        keep.mkdir(parents=True, exist_ok=True)
        if next(islice(keep.iterdir(), _WHOLE_FOLDERS - 1, None), None):
            for copy in copies:
                (folder / copy).unlink(missing_ok=True)
        place = str(shutil.move(folder, keep / name))
    except OSError:
        place = f"{folder.rename(folder.with_name(f'sorm-failed-{name}'))} on {socket.gethostname()}"
    shell = " No shell is involved; put redirections and pipes in a script." * bool(_SHELL_WORDS & {*command})
    shown = "".join(
        f"\n  | {''.join(filter(str.isprintable, line.expandtabs()))[:_TAIL_WIDTH]}" for line in lines
    )
    return f"{shell} Its folder is kept: {place}" + (f"\nThe output ends:{shown}" if lines else "")
