"""A user's file as text, in whichever encoding it was saved."""

import codecs
import io
import re
import tokenize
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from pipeline.messages.errors import UserError, tell

MAX_BYTES = 2**20
UNREAD = "\ufffd"  # stands for each byte that is not ASCII, in a file whose encoding is unknown
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
]
_NOT_ASCII = re.compile(rb"[\x80-\xff]+")


def read_bytes(path: Path, limit: int = MAX_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise UserError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > limit:
        raise UserError(f"{path} is larger than the limit of {limit // 2**20} MiB")
    return raw


def refuse_workbook(path: Path, raw: bytes) -> None:
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise UserError(f"{path} is a workbook or an archive; save the table as CSV")


def wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32, if the bytes begin as those do. Decoding by it keeps a byte-order mark."""
    unmarked = ("utf-16-be" if raw[0] == 0 else "utf-16-le") if b"\0" in raw[:2] else None
    return next((name for mark, name in _MARKS if raw.startswith(mark)), unmarked)


def decode(raw: bytes, path: Path, reads_well: Callable[[str], bool] = lambda _: False) -> str:
    """Text from UTF-8, UTF-16, UTF-32 or Windows-1252, with plain newlines.

    In any other encoding only ASCII can be trusted. That is enough if the text still `reads_well` with
    `UNREAD` for the rest, as when that stands only in comments.
    """
    wide = wide_encoding(raw)
    try:
        return _plain(raw.decode(wide or "utf-8"))
    except UnicodeDecodeError as error:
        if wide:
            raise UserError(f"{path} begins as {wide.upper()} does, but is not; save it as UTF-8") from None
        line = raw.count(b"\n", 0, error.start) + 1
    # Windows-1252 would read a UTF-8 file with one stray byte, and garble every accent in it.
    if raw.decode("utf-8", "ignore").isascii():
        with suppress(UnicodeDecodeError):
            text = _plain(raw.decode("cp1252"))
            _warn(f"{path} is not UTF-8, and was read as Windows-1252. If it is not that, save it as UTF-8.")
            return text
    if reads_well(text := _plain(raw.removeprefix(codecs.BOM_UTF8).decode("ascii", "replace"))):
        _warn(f"{path} is not UTF-8, and was read as ASCII. Its other characters were not needed.")
        return text
    reason = (
        "mixes UTF-8 with another encoding"
        if _is_mostly_utf_8(raw)
        else "is not UTF-8, but in a local encoding such as GBK or Shift-JIS"
    )
    raise UserError(f"{path}, line {line}: {reason}; save it as UTF-8")


def _plain(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text.removeprefix("\ufeff"))


def _is_mostly_utf_8(raw: bytes) -> bool:
    """Some characters of any two-byte encoding are valid UTF-8 by chance, but seldom whole words."""
    words = _NOT_ASCII.findall(raw)
    return 2 * sum(len(word) for word in words if UNREAD not in word.decode(errors="replace")) > sum(
        map(len, words)
    )


@lru_cache(maxsize=32)  # a run reads its files more than once
def _warn(text: str) -> None:
    tell(f"warning: {text}")


def python_source(raw: bytes, path: Path) -> str:
    """Decode a Python file, in the encoding that its `coding` line names if it has one."""
    with suppress(SyntaxError, UnicodeDecodeError):
        if not (named := tokenize.detect_encoding(io.BytesIO(raw).readline)[0]).startswith("utf-8"):
            return _plain(raw.decode(named))
    return decode(raw, path)


def stored_source(raw: bytes, path: Path) -> str:
    """Decode a Python file as the first release did, ignoring `coding`, since store names depend on it."""
    for encoding in (wide_encoding(raw) or "utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return _plain(raw.decode(encoding))
    return python_source(raw, path)
