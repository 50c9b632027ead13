"""Putting the findings and the figures on a page."""

import base64
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jinja2
import matplotlib.style
import xarray as xr

from pipeline.config.compose import inert
from pipeline.config.yamlfile import as_yaml
from pipeline.messages.errors import UserError
from pipeline.problems.definition import runs_code
from pipeline.report import comparisons, curves, densities, findings, sweeps
from pipeline.report.style import RC
from pipeline.report.summary import Summary, reference_notes, summarise
from pipeline.report.view import Plate, View
from pipeline.store.store import GENERATOR, Store
from pipeline.studies.versions import outdated_note
from sormcore import Status

PAGE, STUDY_FILE = "report.html", "reproduce.yaml"


def write_report(store: Store, folder: Path) -> Path:
    page = _claim(folder)
    view, summaries = View(xr.open_zarr(store.location.target)), summarise(store)
    (folder / "figures").mkdir(parents=True, exist_ok=True)
    with matplotlib.style.context(["default", RC]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page's own text still shows such a name
        figures = [_saved(plate, folder / "figures") for plate in _plates(view, summaries)]

    study = {key: value for key, value in store.config.items() if key not in ("store", "cluster")}
    needs_file = runs_code(study.get("problem", {}))
    text = as_yaml(inert(study))
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["share"] = findings.share
    template = environment.from_string(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    html = template.render(
        generator=GENERATOR,
        name=store.config["name"],
        location=store.location,
        reference=view.reference,
        gaps=findings.gaps(summaries),
        alerts=[*filter(None, [outdated_note(store)]), *reference_notes(store)],
        warnings=store.warnings,
        comparison=findings.comparison(view, summaries),
        figures=figures,
        config=text,
        history=store.history,
        reproduce=f"sorm run {STUDY_FILE}" + " problem=PROBLEM_FILE" * needs_file,
    )
    page.write_text(html, encoding="utf-8")
    (folder / STUDY_FILE).write_text(text, encoding="utf-8")
    return page


def _claim(folder: Path) -> Path:
    """Refuse to write over a user's files, and remove the figures of our last report."""
    page = folder / PAGE
    text = page.read_text(encoding="utf-8", errors="replace") if page.exists() else ""
    if f'content="{GENERATOR}"' not in text[:1000]:
        for name in (PAGE, STUDY_FILE):
            if (folder / name).exists():
                raise UserError(
                    f"{folder / name} exists and is not from one of our reports; choose another --out"
                )
    for name in re.findall(r'<figure id="([\w-]+)">', text):
        for suffix in ("png", "pdf"):
            (folder / "figures" / f"{name}.{suffix}").unlink(missing_ok=True)
    return page


def _plates(view: View, summaries: list[Summary]) -> Iterator[Plate]:
    if not any(row.counts[Status.OK] or row.counts[Status.DOUBTFUL] for row in summaries):
        return
    if not view.is_grid:
        longest = sorted(
            (dim for dim in view.axes if view.ds.sizes[dim] > 1), key=lambda dim: -view.ds.sizes[dim]
        )
        for number, dim in enumerate(longest[:2], 1):
            yield from curves.curves(view, dim, f"against-parameter-{number}")
        yield from sweeps.influences(view, longest[0] if longest else None)
        return
    bend = view.axes[3]
    # An axis of two values makes a poor curve, and is drawn only for want of a better one.
    dims = [dim for dim in ("beta", "n") if view.ds.sizes[dim] > 2] or [
        max(("beta", "n", bend), key=view.ds.sizes.__getitem__)
    ]
    for dim in dims:
        yield from curves.curves(view, dim, f"against-{dim}")
    yield from curves.dimension_and_curvature(view)
    if view.reference:
        yield from comparisons.best_map(view)
        yield from comparisons.sampling(view)
    yield from densities.densities(view)
    yield from comparisons.accuracy_and_cost(view, summaries)


def _saved(plate: Plate, folder: Path) -> dict[str, Any]:
    png = folder / f"{plate.name}.png"
    plate.figure.savefig(png, dpi=130)
    plate.figure.set_layout_engine("none")  # it is laid out now, and that takes longer than drawing
    plate.figure.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
    return vars(plate) | {"figure": None, "png": base64.b64encode(png.read_bytes()).decode()}
