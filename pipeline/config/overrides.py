"""`key=value` arguments. Values follow Hydra's grammar; keys need no `+`, and may hold any letters."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Self

from pipeline.config.layers import merged, replacing, spelled
from pipeline.config.shipped import group_files
from pipeline.config.values import has_decimal_commas, is_cluster_name, parse_number, plain
from pipeline.messages.errors import UserError

MAX_JOBS = 10_000
GROUPS = ("study", "cluster")
_MAX_LENGTH, _MAX_BRACKETS = 100_000, 1000
_KEYWORDS = ("null", "true", "false", "inf", "nan")
_TEXT_KEYS = ("name", "store", "problem", "cases")


@dataclass(frozen=True)
class Overrides:
    """The overrides of one job."""

    groups: dict[str, str]
    layers: tuple[dict[str, Any], ...]  # each is laid over those before it

    @classmethod
    def of(cls, pairs: Iterable[tuple[str, Any]]) -> Self:
        """Build the overrides from pairs of a key, such as "grid.n", and a plain value."""
        groups: dict[str, str] = {}
        layer: dict[str, Any] = {}
        for key, value in pairs:
            if key.lower() in GROUPS and not isinstance(value, dict):
                groups[key.lower()] = str(value)
                continue
            if key.lower().startswith("problem."):
                raise UserError(
                    f"{key}: set a problem's parameter with sweep.NAME=VALUE, and all else in its file"
                )
            for part in reversed(key.split(".")):
                value = {part: value}
            layer = merged(layer, spelled(value))
        return cls(groups, (replacing(layer),))

    def then(self, later: "Overrides") -> "Overrides":
        return Overrides(self.groups | later.groups, self.layers + later.layers)


def parse_overrides(
    arguments: Sequence[str], multirun: bool, folders: Sequence[Path] = ()
) -> Iterator[Overrides]:
    """One `Overrides` for each job of the sweep; without `multirun`, exactly one."""
    choices = dict(_choices(argument, multirun, folders) for argument in arguments)
    if math.prod(map(len, choices.values())) > MAX_JOBS:
        raise UserError(f"the sweep has more than the limit of {MAX_JOBS:,} jobs; use a grid axis instead")
    for key in (key for key, values in choices.items() if not values):
        raise UserError(f"the sweep has no jobs, since {key} has no values")
    for values in itertools.product(*choices.values()):
        yield Overrides.of(zip(choices, values, strict=True))


def _choices(argument: str, multirun: bool, folders: Sequence[Path]) -> tuple[str, list[Any]]:
    key, equals, written = (part.strip() for part in argument.partition("="))
    key = unicodedata.normalize("NFC", key)
    if key.startswith("~"):
        return key[1:], [None]
    if not equals or not key:
        raise UserError(f"{argument!r} is not an override; write key=value, and quote one that has spaces")
    if key.lstrip("+").startswith("hydra"):
        raise UserError(
            f"{key} has no effect here: `store=` says where results go, and `cluster=` where they run"
        )
    if len(written) > _MAX_LENGTH or sum(written.count(mark) for mark in "[{(") > _MAX_BRACKETS:
        raise UserError(f"the value of {key} is too long; put it in a study file")
    if written.startswith("[") and has_decimal_commas(written):
        raise UserError(f"{key}: {written!r} looks like it has decimal commas; write numbers as 1234.5")
    key = key.lstrip("+")
    if key.lower() in _TEXT_KEYS and not multirun and written[:1] not in "'\"" and written != "null":
        return key, [written]  # a path may hold spaces, commas or brackets
    if is_cluster_name(*key.split(".")) and re.fullmatch(r"[\d_.eE+,-]+", written):
        return key, [*written.split(",")] if multirun else [written]
    return key, _values(key, written, multirun, folders)


def _values(key: str, written: str, multirun: bool, folders: Sequence[Path] = ()) -> list[Any]:
    # Most values are a word or a number, or a list of them, and Hydra's parser is slow to start.
    is_list = written.startswith("[") and written.endswith("]")
    items = [item.strip() for item in written[1:-1].split(",")] if is_list else [written]
    if all(
        parse_number(item) is not None or (item.isidentifier() and item.lower() not in _KEYWORDS)
        for item in items
    ):
        return [[plain(item) for item in items] if is_list else plain(written)]
    from hydra.core.override_parser.types import Glob
    from hydra.errors import HydraException

    try:
        override = _parser().parse_override(f"key={written.replace('−', '-')}")
    except (HydraException, RecursionError):
        if written[:1] in "[{'\"":
            raise UserError(
                f"cannot read {key}={written[:80]}; check its brackets and commas, and put quotes "
                "around items that are not plain ASCII"
            ) from None
        if multirun and "," in written:
            return [item.strip() for item in written.split(",")]
        return [written]
    if not override.is_sweep_override():
        return [override.value()]
    if not multirun or not override.is_discrete_sweep():
        raise UserError(
            f"{key}={written} gives several values. Write a list as [1,2], a decimal as 1.5, and a range as "
            "${linspace:start,stop,count}; or add -m for one store for each value"
        )
    if isinstance(pattern := override.value(), Glob):
        if key.lower() not in (*GROUPS, "problem"):
            raise UserError(f"{key}: glob() chooses among files, so only study, cluster and problem take it")
        return pattern.filter(sorted(group_files(key.lower(), folders)))
    swept = itertools.islice(override.sweep_string_iterator(), MAX_JOBS + 1)
    return [_values(key, item, multirun=False)[0] for item in swept]


@cache
def _parser() -> Any:
    from hydra.core.override_parser.overrides_parser import OverridesParser

    return OverridesParser.create()
