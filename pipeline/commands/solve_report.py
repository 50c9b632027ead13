"""`sorm solve --report`."""

import tempfile
from argparse import Namespace
from pathlib import Path

from pipeline.commands.session import Session
from pipeline.report import publish
from pipeline.report.solve_page import Findings, page
from pipeline.running.record import new_entry, recorded_command
from pipeline.store.location import Location


def claimed(name: str, kind: publish.Kind = "solve") -> Location:
    """Check that the report's folder can be written to, before any call of g is spent."""
    publish.claim(folder := Location.parse(name, "report"), kind)
    if folder.path:
        with folder.accessing("write"):
            existing = next(path for path in (folder.path, *folder.path.parents) if path.exists())
            tempfile.TemporaryFile(dir=existing).close()
    return folder


def write(folder: Location, found: Findings, session: Session, options: Namespace) -> str:
    entry = new_entry(recorded_command(options.arguments))
    record = {
        "command": entry["command"],
        "file": session.definition.place(),
        "seed": str(session.seed),
        "written": entry["started"],
        "versions": ", ".join(f"{name} {version}" for name, version in entry["versions"].items()),
    }
    html = page(found, session.definition, session.reading, Path(options.problem).stem, record)
    publish.claim(folder, "solve")  # again, since a solve can take days
    return publish.write(folder, {publish.PAGE: html})
