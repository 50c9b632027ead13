"""The axes of a study, from values and ranges. Their sizes are checked before any is allocated."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pipeline.config.values import Floats, count, listed, number
from pipeline.messages.errors import UserError
from sormcore.internal import brief

MAX_CELLS = 10**9
MAX_AXIS = 10**7
RANGES = ("linspace", "geomspace")
TEXTS_TRIED = 20  # values of a text parameter that are checked before a run begins
_MAX_LISTED = 2000  # a longer axis stays a range in the stored config


@dataclass(frozen=True)
class _Range:
    kind: str
    start: float
    stop: float
    size: int

    def values(self) -> Floats:
        """The range's values, rounded to 12 digits so that `.sel(beta=0.3)` finds its cell."""
        raw: Floats = getattr(np, self.kind)(self.start, self.stop, self.size)
        decimals = 11 - np.floor(np.log10(np.maximum(np.abs(raw), 1e-300)))
        if self.kind == "linspace":
            # Near zero, the rounding error of the far end is all that is left.
            decimals = np.minimum(
                decimals, 14 - math.floor(math.log10(max(abs(self.start), abs(self.stop), 1e-300)))
            )
        exact = (decimals >= 0) & (decimals <= 22)  # powers of ten that are floats
        scale = 10.0 ** np.where(exact, decimals, 0)
        rounded = np.rint(raw * scale) / scale
        pairs = zip(raw[~exact].tolist(), decimals[~exact].tolist(), strict=True)
        rounded[~exact] = [round(value, int(places)) for value, places in pairs]
        return np.asarray(rounded)


@dataclass(frozen=True)
class AxisPlan:
    """An axis as the config gives it: numbers, and ranges that have not been expanded yet."""

    parts: tuple[float | _Range, ...]

    @classmethod
    def parse(cls, key: str, value: Any) -> Self:
        plan = cls(tuple(dict.fromkeys(_part(key, item) for item in listed(key, value))))
        if plan.size > MAX_AXIS:
            raise UserError(f"{key} has {plan.size:,} values; the limit for one axis is {MAX_AXIS:,}")
        return plan

    @property
    def size(self) -> int:
        return sum(part.size if isinstance(part, _Range) else 1 for part in self.parts)

    def values(self) -> Floats:
        """All the axis's values, sorted, with no repeats, and with 0 for −0."""
        pieces = [part.values() if isinstance(part, _Range) else [part] for part in self.parts]
        return np.asarray(np.unique(np.concatenate(pieces)) + 0.0)

    def extremes(self) -> list[Any]:
        return list(np.unique(self.values()[[0, -1]]).tolist())

    def described(self) -> list[Any]:
        if self.size <= _MAX_LISTED:
            return list(self.values().tolist())
        return [{p.kind: [p.start, p.stop, p.size]} if isinstance(p, _Range) else p for p in self.parts]


@dataclass(frozen=True)
class TextAxis:
    """The values of a text parameter, in the order in which they were given."""

    texts: tuple[str, ...]

    @classmethod
    def of(cls, texts: Iterable[str]) -> Self:
        return cls(tuple(dict.fromkeys(texts)))

    @property
    def size(self) -> int:
        return len(self.texts)

    def values(self) -> np.typing.NDArray[Any]:
        return np.array(self.texts, dtype=object)

    def extremes(self) -> list[Any]:
        """Texts have no order, so any of them may be the bad one. The first few are tried."""
        return list(self.texts[:TEXTS_TRIED])

    def described(self) -> list[Any]:
        return list(self.texts)


def _part(key: str, item: Any) -> float | _Range:
    if isinstance(item, str) and (":" in item or ".." in item or "space" in item.lower()):
        raise UserError(
            f"{key}: {brief(item)} is not a number; write a range as ${{linspace:start,stop,count}}"
        )
    if not (isinstance(item, dict) and len(item) == 1 and next(iter(item)) in RANGES):
        return number(key, item) + 0.0
    ((kind, arguments),) = item.items()
    if not isinstance(arguments, list) or len(arguments) != 3:
        raise UserError(f"{key}: {kind} takes start, stop and count, not {brief(arguments)}")
    start, stop = (number(f"{key}: an end of {kind}", end) for end in arguments[:2])
    if kind == "geomspace" and np.sign(start) * np.sign(stop) <= 0:
        raise UserError(f"{key}: the ends of geomspace must have one sign and not be zero")
    if not math.isfinite(stop - start):
        raise UserError(f"{key}: the ends of {kind} are too far apart")
    return _Range(kind, start, stop, count(f"{key}: the count of {kind}", arguments[2], 1, MAX_AXIS))


def check_cells(*sizes: int, what: str = "cells") -> None:
    if math.prod(sizes) > MAX_CELLS:
        raise UserError(f"the study has {math.prod(sizes):,} {what}; the limit is {MAX_CELLS:,}. Split it")
