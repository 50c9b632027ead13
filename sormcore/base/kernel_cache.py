"""Numba's cache of compiled kernels, made quicker to load and safe against a full disk.

This overrides private parts of Numba, which any release may rename. The cache only saves time, so whatever
goes wrong here leads to plain compilation.
"""

import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from sormcore.base.waiting import compiling

if not hasattr(FunctionCache, "_index_key"):
    raise ImportError("without that method, the cache would miss a change of a kernel that another calls")


@cache
def _digest(folder: Path) -> str:
    """A hash of the compiler's options and the sources in `folder`. Kernels call none of another folder."""
    sources = (
        path.read_bytes() for path in (Path(__file__).with_name("jit.py"), *sorted(folder.glob("*.py")))
    )
    return hashlib.sha256(b"".join(sources)).hexdigest()


class OptionalCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports its whole compiler, which takes ten times as long as loading does.
        # A cached kernel needs only Numba's allocator, and a compilation imports the rest by itself.
        try:
            rtsys.initialize(target_context)
            found = self._load_overload(sig, target_context)
        except Exception:
            self._forget()
            found = None
        if found is None:
            compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and could now point at the code of an earlier version.
            self._forget()

    def _index_key(self, sig: Any, codegen: Any) -> Any:
        # Numba checks only a kernel's own file for changes, and would miss one in a kernel that it calls.
        return super()._index_key(sig, codegen), _digest(Path(self._py_func.__code__.co_filename).parent)

    def _forget(self) -> None:
        with suppress(OSError, AttributeError):
            Path(self._cache_file._index_path).unlink()
