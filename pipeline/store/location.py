"""Where a store is, or a file made from one: a local path or an fsspec URL."""

import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from pipeline.messages.errors import RunError, UserError, described, redact, require, tell


@dataclass(frozen=True, repr=False)
class Location:
    given: str
    path: Path | None  # absolute, with links followed; None for a URL
    what: str = "store"  # for messages

    @classmethod
    def parse(cls, given: str, what: str = "store") -> Self:
        scheme, separator, rest = given.partition("://")
        if separator and scheme in ("file", "local"):
            # zarr's writes are atomic for a plain path only.
            return cls(unquote(rest), Path(unquote(rest)).resolve(), what)
        if not separator:
            return cls(given, Path(given).expanduser().resolve(), what)
        if scheme in ("s3", "s3a"):
            require("s3fs", "s3", f"an S3 {what}")
            if "@" in rest or "?" in rest:
                raise UserError("an S3 URL takes no credentials; set AWS_ACCESS_KEY_ID and its kin instead")
        return cls(given.rstrip("/"), None, what)

    def __post_init__(self) -> None:
        # zarr reads a path as a URL, cuts it there, and would open whichever store has the shorter name.
        if self.what == "store" and self.path and (mark := re.search(r"[#?;|]|::", str(self.path))):
            raise UserError(f"xarray cannot open a store whose path holds {mark[0]!r}: {self.path}")

    def __str__(self) -> str:
        return redact(self.given)

    @property
    def target(self) -> str:
        """What zarr and xarray open."""
        return str(self.path or self.given)

    def holds(self, other: "Location") -> bool:
        """Whether `other` is this place, or lies inside it."""
        return f"{other.target}/".startswith(f"{self.target}/")

    def refuse_inside(self, other: "Location") -> None:
        if self.holds(other):
            raise UserError(f"{other} lies inside the store {self}; write it elsewhere")

    def filesystem(self) -> tuple[Any, str]:
        import fsspec

        if self.path:
            return fsspec.filesystem("file"), str(self.path)
        try:
            filesystem, root = fsspec.core.url_to_fs(self.given)
        except (ImportError, ValueError) as error:
            raise UserError(f"cannot use the {self.what} {self}: {error}") from None
        filesystem.invalidate_cache()
        return filesystem, root

    @contextmanager
    def accessing(self, verb: str) -> Iterator[None]:
        """Report a storage failure in one line. Each fsspec backend has exception types of its own."""
        try:
            yield
        except (UserError, RunError):
            raise
        except Exception as error:
            raise RunError(f"cannot {verb} the {self.what} {self}: {described(error)}") from None

    @contextmanager
    def locked(self) -> Iterator[Callable[[], bool]]:
        """Keep other drivers off a local store. Yields a test of whether the lock is still ours."""
        if self.path is None:
            yield lambda: True
            return
        from pipeline.processes.locks import Held, exclusive

        def waiting(host: str) -> None:
            tell(f"A run on {host} has locked {self}. Waiting half a minute, to see whether it has died.")

        with ExitStack() as stack:
            with self.accessing("write to"):
                self.path.parent.mkdir(parents=True, exist_ok=True)
                try:
                    still_ours = stack.enter_context(exclusive(self._lock_file, waiting))
                except Held:
                    raise UserError(
                        f"another run is writing to {self}; follow it with `sorm status`"
                    ) from None
            yield still_ours

    def remove_lock_file(self) -> None:
        """Safe only for a complete store: a driver that slips past the lock has nothing to write."""
        if self.path:
            with suppress(OSError):
                self._lock_file.unlink()

    @property
    def _lock_file(self) -> Path:
        # Beside the store, since zarr warns of foreign files inside one.
        assert self.path is not None
        return self.path.with_name(f".{self.path.name}.lock")
