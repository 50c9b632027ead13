"""Where a store is: a local path or an fsspec URL."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

from pipeline.messages.errors import RunError, UserError, described, redact, require


@dataclass(frozen=True, repr=False)
class Location:
    given: str
    path: Path | None  # absolute, with links followed; None for a URL

    @classmethod
    def parse(cls, given: str) -> Self:
        scheme, separator, rest = given.partition("://")
        if separator and scheme in ("file", "local"):
            # zarr's writes are atomic for a plain path only.
            return cls(unquote(rest), Path(unquote(rest)).resolve())
        if not separator:
            return cls(given, Path(given).expanduser().resolve())
        if scheme in ("s3", "s3a"):
            require("s3fs", "s3", "an S3 store")
            if "@" in rest or "?" in rest:
                raise UserError("an S3 URL takes no credentials; set AWS_ACCESS_KEY_ID and its kin instead")
        return cls(given.rstrip("/"), None)

    def __post_init__(self) -> None:
        # zarr reads a path as a URL, cuts it there, and would open whichever store has the shorter name.
        if self.path and (mark := re.search(r"[#?;|]|::", str(self.path))):
            raise UserError(f"xarray cannot open a store whose path holds {mark[0]!r}: {self.path}")

    def __str__(self) -> str:
        return redact(self.given)

    @property
    def target(self) -> str:
        """What zarr and xarray open."""
        return str(self.path or self.given)

    def refuse_inside(self, path: Path) -> None:
        if self.path and path.resolve().is_relative_to(self.path):
            raise UserError(f"{path} lies inside the store {self}; write it elsewhere")

    def filesystem(self) -> tuple[Any, str]:
        import fsspec

        if self.path:
            return fsspec.filesystem("file"), str(self.path)
        try:
            filesystem, root = fsspec.core.url_to_fs(self.given)
        except (ImportError, ValueError) as error:
            raise UserError(f"cannot use the store {self}: {error}") from None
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
            raise RunError(f"cannot {verb} the store {self}: {described(error)}") from None

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other drivers off a local store. The system frees the lock when its holder dies."""
        if self.path is None:
            yield
            return
        from filelock import FileLock, Timeout

        lock = FileLock(self._lock_file, blocking=False)
        with self.accessing("write to"):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except Timeout:
                raise UserError(f"another run is writing to {self}; follow it with `sorm status`") from None
        try:
            yield
        finally:
            lock.release()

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
