"""`--report`, of `sorm solve` and `sorm design`."""

import tempfile
from argparse import Namespace
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sormcore as sc
from pipeline.commands.session import Session
from pipeline.report import publish
from pipeline.report.design import Brief, for_page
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


def write_design(
    folder: Location, found: sc.Design, brief: Brief, session: Session, options: Namespace
) -> str:
    """The page of the design's last solve, with the design above it. It takes no further call of g."""
    result = found.solution or sc.Solution(None, None, found.status, "none", found.calls, (), (), {}, {})
    findings = Findings(result, session.effort, None, {}, held_back=True)
    return write(folder, findings, session, options, for_page(found, brief, session.reading.problem))


def write(
    folder: Location,
    found: Findings,
    session: Session,
    options: Namespace,
    design: Mapping[str, Any] | None = None,
) -> str:
    entry = new_entry(recorded_command(options.arguments))
    record = {
        "command": entry["command"],
        "file": session.definition.place(),
        "seed": str(session.seed),
        "written": entry["started"],
        "versions": ", ".join(f"{name} {version}" for name, version in entry["versions"].items()),
    }
    html = page(found, session.definition, session.reading, Path(options.problem).stem, record, design)
    publish.claim(folder, "solve")  # again, since a solve can take days
    return publish.write(folder, {publish.PAGE: html})
