"""Putting the findings and the figures on a page."""

import base64
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import jinja2

from pipeline.config.compose import inert
from pipeline.config.yamlfile import as_yaml
from pipeline.messages.errors import UserError
from pipeline.problems.definition import runs_code
from pipeline.report import comparisons, curves, densities, findings, sweeps
from pipeline.report.style import styled
from pipeline.report.summary import Summary, reference_notes, summarise
from pipeline.report.view import Plate, View
from pipeline.store.dataset import Cells
from pipeline.store.location import Location
from pipeline.store.store import GENERATOR
from pipeline.studies.versions import outdated_note
from sormcore import Status

PAGE, STUDY_FILE, _OWN_FILE = "report.html", "reproduce.yaml", "reproduce-eigenvalues.txt"
_ALTERED = (
    "This dataset was selected from, or joined, after its run. The config and the commands below give that "
    "run's store, not this dataset."
)


def write_report(store: Cells, location: Location, folder: Location) -> None:
    filesystem, root = folder.filesystem()
    with folder.accessing("write"):
        outdated = _claim(folder)
    with location.accessing("report on"):
        files = _files(store, location)
    with folder.accessing("write"):
        if folder.path:
            (folder.path / "figures").mkdir(parents=True, exist_ok=True)
        for name in outdated - files.keys():
            with suppress(FileNotFoundError):
                filesystem.rm_file(f"{root}/{name}")
        for name, content in files.items():
            filesystem.pipe_file(f"{root}/{name}", content)


def _files(store: Cells, location: Location) -> dict[str, bytes]:
    """By their names in the report's folder. The page is first: it marks the others as ours."""
    view, summaries = View(store.ds), summarise(store)
    figures, images = [], dict[str, bytes]()
    with styled():
        for plate in _plates(view, summaries):
            png, pdf = _drawn(plate)
            images |= {f"figures/{plate.name}.png": png, f"figures/{plate.name}.pdf": pdf}
            figures.append(vars(plate) | {"figure": None, "png": base64.b64encode(png).decode()})

    study = {key: value for key, value in store.config.items() if key not in ("store", "cluster")}
    needs_file = runs_code(study.get("problem", {}))
    if own := study.get("grid", {}).get("eigenvalues"):  # they may be too many for a page, or a study file
        images[_OWN_FILE] = "".join(f"{value!r}\n" for value in own).encode()
        study["grid"] = study["grid"] | {"eigenvalues": _OWN_FILE}
    text = as_yaml(inert(study))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["share"] = findings.share
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    html = template.render(
        generator=GENERATOR,
        name=store.config["name"],
        location=location,
        reference=view.reference,
        gaps=findings.gaps(summaries),
        alerts=[
            *filter(None, [outdated_note(store, location), _ALTERED * (not store.is_as_configured)]),
            *reference_notes(store),
        ],
        warnings=store.warnings,
        comparison=findings.comparison(view, summaries),
        figures=figures,
        config=text,
        history=store.history,
        reproduce=f"sorm run {STUDY_FILE}" + " problem=PROBLEM_FILE" * needs_file,
    )
    return {PAGE: html.encode(), STUDY_FILE: text.encode(), **images}


def _claim(folder: Location) -> set[str]:
    """Refuse to write over a user's files. Gives the figures of our last report there."""
    filesystem, root = folder.filesystem()
    found = [name for name in (PAGE, STUDY_FILE) if filesystem.exists(f"{root}/{name}")]
    text = filesystem.cat_file(f"{root}/{PAGE}").decode(errors="replace") if PAGE in found else ""
    if found and f'content="{GENERATOR}"' not in text[:1000]:
        raise UserError(
            f"{folder}/{found[0]} exists and is not from one of our reports; choose another --out"
        )
    names = re.findall(r'<figure id="([\w-]+)">', text)
    return {f"figures/{name}.{suffix}" for name in names for suffix in ("png", "pdf")}


def _plates(view: View, summaries: list[Summary]) -> Iterator[Plate]:
    if not any(row.counts[Status.OK] or row.counts[Status.DOUBTFUL] for row in summaries):
        return
    if not view.is_grid:
        for number, dim in enumerate(view.longest[:2], 1):
            yield from curves.curves(view, dim, f"against-parameter-{number}")
        yield from sweeps.influences(view, next(iter(view.longest), None))
        return
    bend = view.axes[3]
    # An axis of two values makes a poor curve, and is drawn only for want of a better one.
    dims = [dim for dim in ("beta", "n") if view.ds.sizes[dim] > 2] or [
        max(("beta", "n", bend), key=view.ds.sizes.__getitem__)
    ]
    for dim in dims:
        yield from curves.curves(view, dim, f"against-{dim}")
    yield from curves.dimension_and_curvature(view)
    yield from comparisons.best_map(view)
    yield from comparisons.sampling(view)
    yield from densities.densities(view)
    yield from comparisons.accuracy_and_cost(view, summaries)


def _drawn(plate: Plate) -> tuple[bytes, bytes]:
    png, pdf = io.BytesIO(), io.BytesIO()
    plate.figure.savefig(png, format="png", dpi=130)
    plate.figure.set_layout_engine("none")  # it is laid out now, and that takes longer than drawing
    plate.figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return png.getvalue(), pdf.getvalue()
