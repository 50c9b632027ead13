"""The one place that reads a user's YAML, as people save and type it.

Only PyYAML's parser is used. Its values are those of YAML 1.1, where `1e6` is text, `0:6:0.5` a number and
the keys `n` and `y` may be booleans, so values are built here instead.
"""

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from pipeline.config.textfile import UNREAD, decode, read_bytes
from pipeline.config.values import DECIMAL_COMMA, has_decimal_commas, is_cluster_name, parse_number
from pipeline.messages.errors import UserError
from sormcore.internal import lookup

MAX_VALUES = 100_000  # counted with aliases expanded
MAX_DEPTH = 20

Place = tuple[str | int, ...]
_END: Any = yaml.CollectionEndEvent
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_QUOTES = str.maketrans("“”„‘’", '"""\'\'', "\ufeff\u200b\x1a")


@dataclass(frozen=True)
class Document:
    path: Path
    text: str
    data: dict[str, Any]
    lines: dict[Place, int]
    quoted: frozenset[Place]  # the values that stand in quotes

    def where(self, *place: str | int) -> str:
        """The file and the line nearest to a key."""
        while place and place not in self.lines:
            place = place[:-1]
        return f"{self.path}, line {self.lines[place]}" if place else str(self.path)


def as_yaml(config: dict[str, Any]) -> str:
    return yaml.safe_dump(config, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)


def read_yaml(path: Path) -> Document:
    def reads_well(text: str) -> bool:
        try:
            return UNREAD not in repr(_parsed(path, text).data)
        except UserError:
            return UNREAD not in re.sub(r"(^|\s)#.*", "", text)  # the mistake is then another

    return _parsed(path, decode(read_bytes(path), path, reads_well))


def _parsed(path: Path, text: str) -> Document:
    text = unicodedata.normalize("NFC", text).translate(_QUOTES)
    lines = [re.sub("[\xa0\u2009\u202f]", " ", line).rstrip() for line in text.split("\n")]
    for number, line in enumerate(lines, 1):
        if re.match(r" *\t\s*[^\s#]", line):
            raise UserError(f"{path}, line {number}: indented with a tab; YAML needs spaces")
    text = "\n".join(lines).replace("\t", " ")
    builder = _Builder(path, text)
    try:
        data = builder.document()
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark if "end>" in str(error.problem) else error.problem_mark
        number = min(mark.line + 1, len(lines)) if mark else 1
        hint = "; inside [...] or {...}, put ${...} in quotes" if "${" in lines[number - 1] else ""
        raise UserError(f"{path}, line {number}: not valid YAML: {error.problem}{hint}") from None
    except yaml.YAMLError as error:
        raise UserError(f"{path} is not YAML text: {str(error).splitlines()[0]}") from None
    if not isinstance(data, dict):
        raise UserError(f"{path} is empty" if data is None else f"{path} must hold lines of `key: value`")
    return Document(path, text, data, builder.lines, frozenset(builder.quoted))


def _holds_formula(place: Place) -> bool:
    """Whether the value at `place` may be an expression, in a problem file or in a study's `problem`."""
    keys = place[1:] if place and lookup(place[0], ["problem"]) else place
    return bool(keys and lookup(keys[0], ["limit_state", "define", "variables", "copulas", "modes", "fails"]))


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    """Builds values from parser events, so that each limit is met before more is read."""

    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        self.events = yaml.parse(text, Loader=getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self.lines: dict[Place, int] = {}
        self.quoted: set[Place] = set()
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def document(self) -> Any:
        starts = (event for event in self.events if isinstance(event, yaml.NodeEvent))
        first = next(starts, None)
        data = self.value(first, ()) if first else None
        for extra in starts:
            if getattr(extra, "value", None) != "":
                raise self.error(extra, "a second document starts here; keep one in a file")
        return data

    def error(self, event: Any, message: str) -> UserError:
        return UserError(f"{self.path}, line {_line(event)}: {message}")

    def value(self, event: Any, place: Place) -> Any:
        if len(place) > MAX_DEPTH:
            raise self.error(event, f"nested deeper than the limit of {MAX_DEPTH}")
        if getattr(event, "tag", None):
            raise self.error(event, f"YAML tags such as {event.tag} are not supported")
        before = self.count
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"*{event.anchor} refers to nothing above it")
            result, size = self.anchors[event.anchor]
            self.count += size
        else:
            self.count += 1
            is_scalar = isinstance(event, yaml.ScalarEvent)
            result = self.scalar(event, place) if is_scalar else self.group(event, place)
            if event.anchor:
                self.anchors[event.anchor] = result, self.count - before
        if self.count > MAX_VALUES:
            raise self.error(event, f"more than the limit of {MAX_VALUES:,} values, with aliases expanded")
        return result

    def scalar(self, event: Any, place: Place) -> Any:
        if event.style:
            self.quoted.add(place)
            return self.formula(event) if _holds_formula(place) else event.value
        if is_cluster_name(*place):
            return _WORDS.get(event.value.lower(), event.value)
        if DECIMAL_COMMA.fullmatch(event.value):
            raise self.comma(event, event.value)
        number = parse_number(event.value)
        return _WORDS.get(event.value.lower(), event.value) if number is None else number

    def formula(self, event: Any) -> str:
        """Read an expression that may span lines and have comments.

        YAML joins folded lines, so a comment on one of them would otherwise swallow the lines after it.
        """
        if event.style == "|" or "#" not in event.value:
            return str(event.value)
        written = self.text[event.start_mark.index : event.end_mark.index]
        # What stands before the text is an anchor, and then the > with its line, or the opening quote.
        lines = written.partition("\n")[2] if event.style == ">" else written.partition(event.style)[2][:-1]
        meant, folded = (re.sub("#.*", "", text).split() for text in (lines, event.value))
        return str(event.value) if "\n" not in lines or meant == folded else " ".join(meant)

    def comma(self, event: Any, text: str) -> UserError:
        return self.error(
            event,
            f"{text[:60]!r} looks like a decimal comma or a thousands separator; write numbers as 1234.5, "
            "and lists as [1, 2]",
        )

    def group(self, start: Any, place: Place) -> Any:
        items: list[Any] = []
        mapping: dict[str, Any] = {}
        inherited: dict[str, Any] = {}
        while not isinstance(event := next(self.events), _END):
            if isinstance(start, yaml.SequenceStartEvent):
                self.lines[*place, len(items)] = _line(event)
                items.append(self.value(event, (*place, len(items))))
                continue
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(event, "a key must be plain text")
            key = event.value
            if start.flow_style and parse_number(key) is not None:
                raise self.comma(event, self.text.split("\n")[_line(event) - 1].strip())
            if start.flow_style and re.fullmatch(r"\w+:\S+", key):
                raise self.error(event, f"{key[:60]!r} needs a space after its colon")
            if key in mapping:
                raise self.error(event, f"the key {key!r} is repeated from line {self.lines[*place, key]}")
            self.lines[*place, key] = _line(event)
            mapping[key] = self.value(next(self.events), (*place, key))
            if key == "<<" and isinstance(mapping[key], dict):
                inherited |= mapping.pop(key)
        if isinstance(start, yaml.MappingStartEvent):
            return inherited | mapping
        written = self.text[start.start_mark.index : event.end_mark.index]
        if start.flow_style and has_decimal_commas(written):
            raise self.comma(start, written)
        return items
