"""Numbers out of what a solver wrote."""

import math
import re
from dataclasses import dataclass

from pipeline.config.yamlfile import wide_encoding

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
        # [\d.]+ would read 1.2D+03 as 1.2, and drop a minus sign. Digits may follow, as columns may touch.
        before, after = match.string[: match.start(group)][-2:], match.string[match.end(group) :][:4]
        cut_exponent = not (parts and (parts[2] or parts[3])) and re.match(r"[eEdDqQ][-+]?\d", after)
        cut_sign = re.search(r"(^|[\s=:,(])-$", before) and match.start(group) == match.start()
        if cut_exponent or cut_sign:
            whole = f"{before}{written}{after}".strip()
            raise ValueError(
                f"has no {self.name}: the pattern takes only {written!r} of {whole!r} in {self.place}"
            )
        return value


def readings(content: bytes) -> list[str]:
    """What the bytes may say, with plain line ends. A pattern with accents matches only the right one."""
    if wide := wide_encoding(content):
        encodings = [wide]
    else:
        encodings = ["utf-8"] if content.isascii() else ["utf-8", "cp1252"]
    return [re.sub(r"\r+\n?", "\n", content.decode(name, "replace")).lstrip("\ufeff") for name in encodings]
