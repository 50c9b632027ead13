"""Numbers out of what a solver wrote."""

import math
import re
from dataclasses import dataclass

from pipeline.config.textfile import wide_encoding

# Fortran writes 1.2D+03, and drops the letter from an exponent of three digits: 0.12-103.
_NUMBER = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+))(?:[eEdDqQ]([-+]?\d+)|([-+]\d{3}))?")


@dataclass(frozen=True)
class Output:
    name: str
    file: str | None  # None for standard output
    pattern: re.Pattern[str]

    @property
    def place(self) -> str:
        return self.file or "standard output"

    def read(self, content: bytes) -> float:
        """From the last match. Raises `ValueError`, in words that follow "g", if that is no number."""
        matches = next(
            (found for text in readings(content) if (found := [*self.pattern.finditer(text)])), None
        )
        if matches is None:
            raise ValueError(
                f"has no {self.name}: the pattern '{self.pattern.pattern}' is not in {self.place}"
            )
        match, group = matches[-1], min(1, self.pattern.groups)
        written = (match[group] or "").strip()
        parts = _NUMBER.fullmatch(written.replace("−", "-"))
        value = float(f"{parts[1]}e{parts[2] or parts[3] or 0}") if parts else math.nan
        if not math.isfinite(value):
            raise ValueError(f"has no {self.name}: {written[:40]!r} in {self.place} is not a finite number")
        if self._cuts_the_number(match, group):
            whole = match.string[max(0, match.start(group) - 2) : match.end(group) + 4].strip()
            raise ValueError(
                f"has no {self.name}: the pattern takes only {written!r} of {whole!r} in {self.place}"
            )
        return value

    def _cuts_the_number(self, match: re.Match[str], group: int) -> bool:
        """Digits alone read 1.2D+03 as 1.2, −3 as 3 and 4,73 as 4. More may follow, as columns may touch."""
        text, (start, end) = match.string, match.span(group)
        written, after = match[group], text[end : end + 4]
        if re.match(r"[eEdDqQ][-+]?\d", after) and not re.search("[eEdDqQ]", written):
            return True
        if re.match(r",\d", after) and "." not in written and "," not in self.pattern.pattern:
            return True
        if not re.search(r"(^|[\s=:,(])-$", text[max(0, start - 2) : start]):
            return False
        # A pattern that spells the minus out means to drop it.
        other = self.pattern.match(f"{text[: start - 1]}~{text[start:]}", match.start())
        return other is not None and other.span(group) == (start, end)


def readings(content: bytes) -> list[str]:
    """What the bytes may say, with plain line ends. A pattern with accents matches only the right one."""
    if wide := wide_encoding(content):
        encodings = [wide]
    else:
        encodings = ["utf-8"] if content.isascii() else ["utf-8", "cp1252"]
    return [re.sub(r"\r+\n?", "\n", content.decode(name, "replace")).lstrip("\ufeff") for name in encodings]
