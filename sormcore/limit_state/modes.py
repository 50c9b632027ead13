"""The named failure modes of a system, as one function of a point."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from sormcore.base.checks import brief
from sormcore.limit_state.outcomes import ModeValues
from sormcore.limit_state.signatures import Taking, taken_names
from sormcore.limit_state.structure import Gate, names_in, whole_name

_MAX_MODES = 2000


@dataclass(frozen=True, eq=False)
class NamedModes:
    names: tuple[str, ...]
    # A g with a row for each mode; or a `Composed` one, whose `combine` gives those rows.
    together: Callable[..., Any]
    alone: Callable[[int], Callable[..., Any]] | None = None  # the g of one, if that is cheaper
    provisional: bool = False  # whether a call may yet show that some of them are vectors


class VectorModes(Exception):
    """A call has shown that modes are vectors, so the solve starts again with a mode for each component."""

    def __init__(self, lengths: Sequence[int]) -> None:
        self.lengths = lengths


@dataclass(frozen=True, eq=False)
class System:
    modes: NamedModes
    gate: Gate

    @classmethod
    def of(cls, modes: NamedModes, fails: Any) -> Self:
        if len(modes.names) > _MAX_MODES:
            raise ValueError(f"there are {len(modes.names):,} modes; the limit is {_MAX_MODES:,}")
        return cls(modes, Gate.parse(fails, modes.names))

    @property
    def names(self) -> tuple[str, ...]:
        return self.modes.names

    @property
    def is_series(self) -> bool:
        """Whether each mode in `fails` fails the system by itself."""
        alone = self.gate.sufficient(len(self.names))
        return all(alone[mode] for mode in self.gate.modes)

    @property
    def left_out(self) -> list[str]:
        return [name for index, name in enumerate(self.names) if index not in self.gate.modes]


def named_modes(
    modes: Any, fails: Any, known: Sequence[str], lengths: Sequence[int] | None = None
) -> NamedModes:
    """From a user's functions. Without `lengths`, each counts as one mode until a call shows more."""
    if isinstance(modes, NamedModes):
        return modes
    function: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    if isinstance(modes, Mapping) and modes:
        for name in modes:
            if not isinstance(name, str) or not name:
                raise ValueError(f"modes need names of text, not {brief(name)}")
        each = {name: _Mode(g, taken_names(f"mode {name!r}", g, known)) for name, g in modes.items()}
        stated, function, taken = tuple(each), _Stacked(each), _taken(*each.values())
    elif callable(modes):
        if not isinstance(fails, str):
            raise ValueError("one function for all the modes needs `fails` to name them, as in 'a or b'")
        stated, one, each = tuple(names_in(fails)), _Mode(modes, taken_names("modes", modes, known)), {}
        function, taken = _FromMapping(one, stated), _taken(one)
    else:
        raise ValueError(
            f"modes must map names to functions, or be one that returns a mapping, not {brief(modes)}"
        )
    sizes = tuple(lengths or [1] * len(stated))
    parts = [
        (name, k if size > 1 else None) for name, size in zip(stated, sizes, strict=True) for k in range(size)
    ]
    alone = tuple(Taking(_taken(each[name]), _Component(each[name], k)) for name, k in parts if each)
    return NamedModes(
        tuple(name if k is None else f"{name}[{k}]" for name, k in parts),
        Taking(taken, _Sized(function, sizes)),
        alone.__getitem__ if alone else None,
        provisional=lengths is None,
    )


def _taken(*modes: "_Mode") -> frozenset[str]:
    return frozenset(name for mode in modes for name in mode.taken.values())


# These are classes, not closures, so that an executor of processes can be sent them.


@dataclass(frozen=True)
class _Mode:
    function: Callable[..., Any]
    taken: Mapping[str, str]

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self.function(**{key: values[name] for key, name in self.taken.items()})


@dataclass(frozen=True)
class _Stacked:
    each: Mapping[str, _Mode]

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        return {name: mode(values) for name, mode in self.each.items()}


@dataclass(frozen=True)
class _FromMapping:
    function: _Mode
    names: tuple[str, ...]  # as `fails` has them. One such as `storey[2]` may be a component of a vector

    def __call__(self, values: Mapping[str, Any]) -> dict[str, Any]:
        returned = self.function(values)
        if isinstance(returned, Mapping):
            keys = {name: name if name in returned else whole_name(name) for name in self.names}
            if returned.keys() == set(keys.values()):
                return {
                    name: returned[name] if name == key else returned[key][int(name[len(key) + 1 : -1])]
                    for name, key in keys.items()
                }
        has = list(returned) if isinstance(returned, Mapping) else returned
        raise TypeError(
            f"modes must return a mapping of just those in `fails`, {brief(list(self.names))}, not "
            f"{brief(has)}"
        )


@dataclass(frozen=True)
class _Sized:
    function: Callable[[Mapping[str, Any]], Mapping[str, Any]]
    lengths: tuple[int, ...]

    def __call__(self, values: Mapping[str, Any], arrays: bool) -> ModeValues:
        return ModeValues(self.function(values), self.lengths)


@dataclass(frozen=True)
class _Component:
    mode: _Mode
    index: int | None  # None if the mode is no vector

    def __call__(self, values: Mapping[str, Any], arrays: bool) -> Any:
        return self.mode(values) if self.index is None else self.mode(values)[self.index]
