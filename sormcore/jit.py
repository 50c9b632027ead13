"""Numba compilation. Modules that use it are imported late, because importing Numba is slow."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])
_DAMAGE = (OSError, EOFError, pickle.UnpicklingError)


class _OptionalCache(FunctionCache):  # type: ignore[misc]
    """The cache only saves time, so a full disk or a damaged file must not fail a computation."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _DAMAGE:
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _DAMAGE:
            # The index is written first, and could now point at the code of an earlier version.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            Path(self._cache_file._index_path).unlink()


def _compile(function: Function, **options: Any) -> Function:
    kernel = numba.njit(error_model="numpy", nogil=True, **options)(function)
    # If neither the package's folder nor the user's cache is writable, each process compiles for itself.
    with suppress(RuntimeError):
        kernel._cache = _OptionalCache(function)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def compiled_fused(function: Function) -> Function:
    """Compile with fused multiply-adds, for inner loops. Sums keep their order."""
    return _compile(function, fastmath={"contract"})
