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
from collections import deque
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from pipeline.messages.errors import RunError, UserError
from pipeline.problems.models.base import Call, Inputs, fingerprint, killed_from_outside, until_undisturbed
from pipeline.problems.models.bundle import Bundle
from pipeline.problems.models.matches import encodings_of, lines_of
from pipeline.problems.models.outputs import STDERR, STDOUT, Output, PastALimit, Sign
from pipeline.problems.models.templates import FIELD, Template
from pipeline.processes import end_tagged, environment_with, guarded_tag, new_tag, scratch_prefix, tagged

_TAIL_LINES, _TAIL_WIDTH = 10, 200
_NOT_STARTED = (126, 127)  # a shell's statuses for a command that could not start, which say nothing of g
_WHOLE_FOLDERS = 20  # failed calls that keep their copies of `files`; more meshes could fill a disk quota
# The pause between polls of a running program: a share of its time so far, and limits in seconds.
_POLL_SHARE, _SHORTEST_POLL, _LONGEST_POLL = 0.02, 0.0005, 0.1
_SHELL_WORDS = {">", ">>", "<", "|", "&&", "||", ";", "&", "2>", "2>&1"}


def _is_windows() -> bool:
    """Windows has no process groups, and its commands and paths follow other rules."""
    return not hasattr(os, "killpg")


def split_command(command: str) -> list[str]:
    """Split a command into words as a shell would, but keep each {{ field }} in one piece."""
    fields = iter([match[0] for match in FIELD.finditer(command)])
    words = shlex.shlex(FIELD.sub("\0", command), posix=True)
    words.whitespace_split, words.commenters = True, ""
    if _is_windows():
        words.escape = ""  # a backslash is part of a path
    return [re.sub("\0", lambda _: next(fields), word) for word in words]


class Program:
    def __init__(self, spec: Mapping[str, Any], bundle: Bundle, known: Collection[str]) -> None:
        self._bundle, self._timeout = bundle, spec["timeout"]
        self._words = [Template.of_text("command", word, known) for word in split_command(spec["command"])]
        self._templates = {
            name: Template.of_file(name, bundle.contents[name], known) for name in spec["templates"]
        }
        self._outputs = {name: Output(**given) for name, given in spec["outputs"].items()}
        self._exit_codes = spec.get("exit_codes", [0])
        # Advice is shown only until the model has worked once, so later failing runs are not read for it.
        self._has_worked = False
        self._converged, self._diverged = (
            Sign(**spec[key]) if key in spec else None for key in ("converged", "diverged")
        )
        self.templates = [*self._words, *self._templates.values()]
        self.inputs = tuple(name for name in known if any(name in own.names for own in self.templates))

    def key(self, inputs: Inputs) -> str:
        values = _as_points(inputs)
        try:
            return fingerprint([template.filled(values) for template in self.templates])
        except ArithmeticError:
            return fingerprint(inputs)

    def run(self, inputs: Inputs, keep: Path | None) -> Call:
        values = _as_points(inputs)
        try:
            command = [word.text(values) for word in self._words]
            filled = {name: t.text(values).encode(t.encoding) for name, t in self._templates.items()}
        except ArithmeticError as error:
            return Call(error=f"could not be run, since {error}", certain=True)
        return until_undisturbed(lambda: self._attempt(command, filled, keep), f"`{command[0]}`")

    def _attempt(self, command: list[str], filled: Mapping[str, bytes], keep: Path | None) -> Call | None:
        folder = Path(tempfile.mkdtemp(prefix=scratch_prefix(guarded_tag())))
        try:
            self._bundle.unpack(folder, filled)
            start = time.perf_counter()
            code = self._execute(command, folder)
            if killed_from_outside(code) and code not in self._exit_codes:
                return None
            call = replace(self._result(command, code, folder), seconds=time.perf_counter() - start)
            if not call.error:
                self._has_worked = True
                return call
            copies = [name for name in self._bundle.contents if name not in filled]
            advice = "" if self._has_worked else self._exit_advice(code, command, folder)
            detail = _kept(command, folder, keep, copies) if keep else ""
            if code in _NOT_STARTED and code not in self._exit_codes:
                raise RunError(f"`{command[0]}` could not find or start a program (status {code}).{detail}")
            return replace(call, detail=detail, advice=advice)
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
            # Killing the process group ends nearly all children. Finding the rest by their tag is slow, so
            # that is done only after a time-out or an interrupt.
            cut_short = process.returncode is None
            with suppress(ProcessLookupError, PermissionError):
                if _is_windows():
                    process.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)
            if cut_short:
                end_tagged(tag)
            process.wait()

    def _result(self, command: list[str], code: int | None, folder: Path) -> Call:
        if code is None:
            return Call(error=f"took longer than its timeout of {self._timeout:g} s", timed_out=True)
        if self._diverged and self._diverged.is_in(folder):
            said = f"'{self._diverged.pattern}' is in {self._diverged.place}"
            return Call(error=f"has no value, since `{command[0]}` diverged ({said})", certain=True)
        if code not in self._exit_codes:
            how = f"status {code}" if code >= 0 else f"signal {-code}"
            return Call(error=f"has no value, since `{command[0]}` ended with {how}")
        if self._converged and not self._converged.is_in(folder):
            said = f"'{self._converged.pattern}' is not in {self._converged.place}"
            return Call(error=f"has no value, since `{command[0]}` did not converge ({said})")
        outputs, rows = {}, {}
        for name, output in self._outputs.items():
            try:
                outputs[name], rows[name] = output.read(folder / (output.file or STDOUT))
            except OSError:
                return Call(error=f"has no {name}: `{command[0]}` wrote no {output.file}")
            except ValueError as error:
                return Call(error=f"has no {name}: {error}")
            except PastALimit as error:
                raise UserError(f"outputs.{name}: {error}") from None
        return Call(outputs, rows=rows)

    def _exit_advice(self, code: int | None, command: list[str], folder: Path) -> str:
        """Suggest `exit_codes` if the program ended with an error status but wrote all its outputs.

        Some solvers end with an error at collapse, when the last converged step is the answer.
        """
        if not code or code < 0 or code in self._exit_codes:
            return ""
        if self._result(command, self._exit_codes[0], folder).error:
            return ""
        codes = sorted([*self._exit_codes, code])
        return f" It wrote all its outputs. If they are the answer even so, set `exit_codes: {codes}`."


def _as_points(inputs: Inputs) -> dict[str, Any]:
    """Add the last axis, over points, that expressions expect."""
    return {
        name: v if isinstance(v, str) else np.asarray(v, dtype=float)[..., None] for name, v in inputs.items()
    }


def _start(
    command: list[str], folder: Path, out: IO[bytes], err: IO[bytes], environment: dict[str, str]
) -> "subprocess.Popen[bytes]":
    program = command[0]
    if _is_windows():
        # It would look in our own working folder, and would not find abaqus.bat as `abaqus`.
        program = shutil.which(str(folder / program)) or shutil.which(program) or program
    try:
        return subprocess.Popen(
            [program, *command[1:]],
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
    lines = [line for name in (STDOUT, STDERR) if (folder / name).exists() for line in _tail(folder / name)]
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


def _tail(path: Path) -> Iterable[str]:
    return deque(filter(str.strip, lines_of(path, encodings_of(path)[0])), maxlen=_TAIL_LINES)
