"""A digest of Python objects and the code behind them, which is the same in another process.

A pickle will not do. It names a module's function without its code, and holds a notebook's temporary paths.
"""

import hashlib
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

_OURS = ("sormcore", "pipeline")
_OF_NO_EFFECT = (
    "__dict__",
    "__weakref__",
    "__module__",
    "__doc__",
    "__firstlineno__",
    "__slotnames__",
    "_abc_impl",
)


def fingerprint(value: Any) -> str:
    digest = hashlib.sha256()
    for part in _parts(value, {}):
        digest.update(
            hashlib.sha256(part.encode(errors="replace") if isinstance(part, str) else part).digest()
        )
    return digest.hexdigest()


def _parts(value: Any, seen: dict[int, tuple[int, Any]]) -> Iterator[str | bytes]:
    if value is None or isinstance(value, str | bytes | int | float | complex | np.generic):
        yield value if isinstance(value, bytes) else repr(value)
    elif isinstance(value, np.ndarray) and not value.dtype.hasobject and type(value) is np.ndarray:
        yield from (f"{value.dtype}{value.shape}", value.tobytes())
    elif isinstance(value, np.random.RandomState):
        yield "random"  # each of SciPy's distributions holds the global one, and draws nothing from it here
    elif isinstance(value, set | frozenset):
        yield from sorted(map(fingerprint, value))
    elif id(value) in seen:
        yield f"as {seen[id(value)][0]}"
    else:
        if not isinstance(value, tuple):  # equal tuples may or may not be one object
            seen[id(value)] = len(seen), value  # which keeps its id from being used again
        members = _members(value)
        yield f"{type(value).__qualname__} of {len(members)}"
        for member in members:
            yield from _parts(member, seen)


def _members(value: Any) -> list[Any]:
    if isinstance(value, list | tuple):
        return list(value)
    if type(value) is dict or type(value).__name__ == "mappingproxy":
        return [part for pair in value.items() for part in pair]
    if isinstance(value, ModuleType):
        return [value.__name__, None if _is_installed(value.__name__) else _contents(vars(value))]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_consts, value.co_names, value.co_varnames, value.co_argcount]
    if isinstance(value, FunctionType):
        return _of_function(value)
    if isinstance(value, type):
        own = None if _is_installed(value.__module__) else [value.__bases__, _contents(vars(value))]
        return [value.__qualname__, own]
    if isinstance(value, property):
        return [value.fget]
    for holder in ("py_func", "__wrapped__", "__func__"):  # Numba, caches, and methods
        if isinstance(inner := getattr(value, holder, None), FunctionType):
            return [inner, getattr(value, "__self__", None)]
    with suppress(Exception):  # such as a lock or an open file in a module, which holds no value
        reduced = value.__reduce_ex__(4)
        return (
            [reduced]
            if isinstance(reduced, str)
            else [list(p) if isinstance(p, Iterator) else p for p in reduced]
        )
    return []


def _of_function(function: FunctionType) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it is still empty
            cells.append(cell.cell_contents)
    held = [cells, function.__defaults__, function.__kwdefaults__]
    if _is_installed(function.__globals__.get("__name__")):
        return [
            function.__module__,
            function.__qualname__,
            *held * ("<locals>" in function.__code__.co_qualname),
        ]
    names = (name for name in _names(function.__code__) if name in function.__globals__)
    return [function.__code__, *held, {name: function.__globals__[name] for name in names}]


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _contents(names: Mapping[str, Any]) -> dict[str, Any]:
    """Of a module, without what the interpreter put there; or of a class."""
    is_module = "__name__" in names
    return {
        k: v for k, v in names.items() if k not in _OF_NO_EFFECT and not (is_module and k.startswith("__"))
    }


@cache
def _is_installed(name: str | None) -> bool:
    if name is None or name == "__main__" or (module := sys.modules.get(name)) is None:
        return False
    if name.partition(".")[0] in (*_OURS, *sys.stdlib_module_names):
        return True
    path = Path(getattr(module, "__file__", None) or "")
    return "site-packages" in path.parts or path.is_relative_to(sysconfig.get_path("purelib"))
