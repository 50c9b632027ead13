"""Checks of how a program is given its text parameters, such as an element type or a record's file name.

A text is only ever written out as it is. It never enters arithmetic, and no shell gets to interpret it.
"""

import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from pipeline.problems.definition import Definition
from pipeline.problems.expression import normal_name
from pipeline.problems.models.base import Runnable
from pipeline.problems.models.program import Program, split_command
from pipeline.problems.models.templates import DEFAULT_FORMAT, Field, Template

_PLAIN = re.compile(r"[\w.,+=/:@-]+")  # characters that mean nothing to a shell
_BATCH = (".bat", ".cmd")
_SHELL_SCRIPT = re.compile(r"#!.*\b(ba|da|k|z|t?c)?sh\b")


def refuse_misused_texts(definition: Definition, model: Runnable) -> None:
    """Raise `ValueError` if a field computes with a text, or would let a shell run part of one."""
    if not isinstance(model, Program):
        return
    texts, program = definition.texts, split_command(definition.data["model"]["command"])[0]
    for template in model.templates:
        for field in template.stated:
            if (name := normal_name(field.text)) in texts:
                _check_text_field(field, texts[name], in_a_script=_is_script(template, field, program))
            elif used := field.expression.names.intersection(texts):
                raise ValueError(f"{field.place}: {min(used)} is text, so it must stand alone in {field}")
            elif field.format.endswith("s"):
                raise ValueError(f"{field.place}: {field} is a number, and the format s is for text")


def _check_text_field(field: Field, text: str, *, in_a_script: bool) -> None:
    if field.format != DEFAULT_FORMAT and not field.format.endswith("s"):
        raise ValueError(f"{field.place}: {field} is text, so its format must be one such as 8s")
    if in_a_script and not _PLAIN.fullmatch(text):
        raise ValueError(
            f"{field.place}: {field} stands inside a script, which would interpret {text[:40]!r}. Give it to "
            f"the script as an argument instead, as in  ./run.sh {field}"
        )


def _is_script(template: Template, field: Field, program: str) -> bool:
    """Whether the template is a shell script, or a quoted part of the command such as that after `sh -c`.

    The arguments of a batch file count too, since the command processor of Windows interprets them.
    """
    literal = "".join(part for part in template.parts if isinstance(part, str))
    name = field.place.rpartition(", line ")[0]
    if name == "command":
        is_batch = (shutil.which(program) or program).lower().endswith(_BATCH)
        return is_batch or bool(re.search(r"[\s;|&(<>]", literal))
    return name.endswith((".sh", ".bash", *_BATCH)) or bool(_SHELL_SCRIPT.match(literal))


def unlisted_files(definition: Definition, model: Runnable) -> Iterator[str]:
    """Warn of each text that names a file beside the problem, if the program's folder will lack that file."""
    if not isinstance(model, Program) or definition.model is None:
        return
    bundle = definition.model.bundle
    for name, text in definition.texts.items():
        is_copied = Path(text).as_posix() in bundle.contents or Path(text).is_absolute()
        if name in model.inputs and not is_copied and _is_file(bundle.folder / text):
            yield (
                f"{name} names the file {text}, which the program will not find in its folder. List that "
                "file, or its folder, under the model's `files`."
            )


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a text may be too long for a file's name
        return False
