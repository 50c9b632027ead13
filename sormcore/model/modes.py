"""The named failure modes of a system, as one function of a point."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sormcore.checks import Floats, brief
from sormcore.model.outcomes import real
from sormcore.model.signatures import Taking, taken_names
from sormcore.model.structure import Gate, names_in

_MAX_MODES = 2000


@dataclass(frozen=True, eq=False)
class NamedModes:
    names: tuple[str, ...]
    # A g with a row for each mode; or a `Composed` one, whose `combine` gives those rows.
    together: Callable[..., Any]
    alone: Callable[[int], Callable[..., Any]] | None = None  # the g of one, if that is cheaper


@dataclass(frozen=True, eq=False)
class System:
    modes: NamedModes
    gate: Gate

    @classmethod
    def read(cls, modes: Any, fails: Any, known: Iterable[str]) -> Self:
        known = list(known)
        if isinstance(modes, Mapping) and modes:
            for name in modes:
                if not isinstance(name, str) or not name:
                    raise ValueError(f"modes need names of text, not {brief(name)}")
            each = tuple(_Mode(g, taken_names(f"mode {name!r}", g, known)) for name, g in modes.items())
            modes = NamedModes(
                tuple(modes), _taking(each), tuple(_taking((one,)) for one in each).__getitem__
            )
        elif callable(modes):
            if not isinstance(fails, str):
                raise ValueError("one function for all the modes needs `fails` to name them, as in 'a or b'")
            names, taken = tuple(names_in(fails)), taken_names("modes", modes, known)
            modes = NamedModes(
                names, Taking(frozenset(taken.values()), _FromMapping(_Mode(modes, taken), names))
            )
        elif not isinstance(modes, NamedModes):
            raise ValueError(
                f"modes must map names to functions, or be one that returns a mapping, not {brief(modes)}"
            )
        if len(modes.names) > _MAX_MODES:
            raise ValueError(f"there are {len(modes.names):,} modes; the limit is {_MAX_MODES:,}")
        return cls(modes, Gate.parse(fails, modes.names))

    @property
    def names(self) -> tuple[str, ...]:
        return self.modes.names

    @property
    def left_out(self) -> list[str]:
        return [name for index, name in enumerate(self.names) if index not in self.gate.modes]


# These are classes, not closures, so that an executor of processes can be sent them.


@dataclass(frozen=True)
class _Mode:
    function: Callable[..., Any]
    taken: Mapping[str, str]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(**{key: values[name] for key, name in self.taken.items()})


def _rows(returned: Iterable[Any]) -> Floats:
    return np.array([real(values, np.size(values)) for values in returned])


@dataclass(frozen=True)
class _Stacked:
    each: tuple[_Mode, ...]

    def __call__(self, values: Mapping[str, Any], arrays: bool) -> Floats:
        return _rows(mode(values) for mode in self.each)


def _taking(each: tuple[_Mode, ...]) -> Taking:
    return Taking(frozenset(name for mode in each for name in mode.taken.values()), _Stacked(each))


@dataclass(frozen=True)
class _FromMapping:
    function: _Mode
    names: tuple[str, ...]

    def __call__(self, values: Mapping[str, Any], arrays: bool) -> Floats:
        returned = self.function(values)
        if not isinstance(returned, Mapping) or returned.keys() != set(self.names):
            has = list(returned) if isinstance(returned, Mapping) else returned
            raise TypeError(
                f"modes must return a mapping of just those in `fails`, {brief(list(self.names))}, not "
                f"{brief(has)}"
            )
        return _rows(returned[name] for name in self.names)
