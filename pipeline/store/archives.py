"""A store that was sent as a zip archive. It is unpacked to a temporary folder, and only read."""

import shutil
import tempfile
import weakref
import zipfile
from dataclasses import replace
from pathlib import Path

from pipeline.messages.errors import UserError
from pipeline.store.location import Location


def to_read(given: str) -> Location:
    """The location of a store that is only to be read. It keeps the archive's name for messages."""
    location = Location.parse(given)
    if not (location.path and location.path.is_file() and zipfile.is_zipfile(location.path)):
        return location
    with location.accessing("unpack"), zipfile.ZipFile(location.path) as archive:
        root = _root(location, archive.namelist())
        members = [own for own in archive.infolist() if own.filename.replace("\\", "/").startswith(root)]
        if (size := sum(own.file_size for own in members)) > shutil.disk_usage(tempfile.gettempdir()).free:
            raise UserError(
                f"{location} holds {size / 1e9:.3g} GB, too much for {tempfile.gettempdir()}; unpack it"
            )
        unpacked = replace(location, path=Path(tempfile.mkdtemp(prefix="sorm-unzipped-")).resolve())
        weakref.finalize(unpacked, shutil.rmtree, unpacked.target, ignore_errors=True)
        for member in members:
            # Some tools of Windows write backslashes. `extract` keeps every file inside its folder.
            member.filename = member.filename.replace("\\", "/").removeprefix(root)
            if member.filename:
                archive.extract(member, unpacked.target)
    return unpacked


def _root(location: Location, names: list[str]) -> str:
    """The store's folder in the archive, which is the outermost that has attributes."""
    paths = (name.replace("\\", "/") for name in names)
    folders = {path.removesuffix(".zattrs") for path in paths if path.rpartition("/")[2] == ".zattrs"}
    depth = min((folder.count("/") for folder in folders), default=0)
    roots = sorted(folder for folder in folders if folder.count("/") == depth)
    if not roots:
        raise UserError(
            f"{location} holds no store. A store's hidden files, such as .zattrs, must be in it too"
        )
    if len(roots) > 1:
        raise UserError(f"{location} holds more than one store, or lacks a store's hidden files; unpack it")
    return roots[0]
