"""Where config files are found."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel has conf/ inside the package, and a checkout has it alongside.
SHIPPED = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
SUFFIXES = (".yaml", ".yml")


@dataclass(frozen=True)
class Sources:
    """The user's own config: folders laid out like conf/, and one study file."""

    folders: tuple[Path, ...] = ()
    study_file: Path | None = None


def group_files(group: str, folders: Sequence[Path] = ()) -> dict[str, Path]:
    """The files of a config group by name. The user's folders win over the shipped one."""
    return {
        path.stem: path
        for folder in (SHIPPED, *reversed(folders))
        for path in sorted((folder / group).glob("*"), reverse=True)
        if path.suffix.lower() in SUFFIXES
    }
