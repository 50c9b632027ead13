"""Numba compilation of kernels. Importing Numba is slow, so import a kernel's module only when it is used."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sormcore.base.waiting import compiling

Function = TypeVar("Function", bound=Callable[..., Any])
# `fastmath` is always stated, because a kernel without it would inherit the setting of its first caller.
_STRICT: dict[str, Any] = {"error_model": "numpy", "fastmath": False}
_FUSED: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}


def _compile(function: Function, **options: Any) -> Function:
    kernel = numba.njit(nogil=True, no_cfunc_wrapper=True, **options)(function)
    try:
        from sormcore.base.kernel_cache import OptionalCache

        kernel._cache = OptionalCache(function)
    except Exception:
        compiling()  # no folder for the cache is writable, or this release of Numba has other private parts
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function, **_STRICT)


def compiled_fused(function: Function) -> Function:
    """Compile with fused multiply-adds, for inner loops. Sums keep their order."""
    return _compile(function, **_FUSED)


def inlined(function: Function) -> Function:
    """Like `compiled`, but inlined into the caller. With only one compiled caller, that compiles faster."""
    return _compile(function, inline="always", **_STRICT)
