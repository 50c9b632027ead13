"""The figures of a report, each from a dataset or a selection of one.

Each function returns a Matplotlib figure, which a notebook shows and `savefig` writes; pyplot is not used.
It raises `ValueError` if the dataset lacks what the figure needs. Of many cases a few are drawn, so select
the ones that you want first.
"""

from collections.abc import Callable, Iterable

import xarray as xr
from matplotlib.figure import Figure

from pipeline.report import comparisons, curves, densities, groups, indices, sweeps
from pipeline.report.style import Plate, styled
from pipeline.report.summary import summarise
from pipeline.report.view import View
from pipeline.store.dataset import Cells, as_stored
from sormcore.internal import suggestion

__all__ = [
    "accuracy_and_cost",
    "best_method",
    "density",
    "design_chart",
    "dimension_and_curvature",
    "importance",
    "index_against",
    "index_map",
    "pf_against",
    "sampling",
    "sensitivities",
]


def pf_against(ds: xr.Dataset, dim: str | None = None) -> Figure:
    """Each method's Pf and its error along `dim`: by default β, or the longest axis of a sweep.

    For a grid the value is Pf/Φ(−β). Hollow markers are doubtful. An error in the shaded half is unsafe, and
    the grey lines are ±10%.
    """
    return _figure(ds, "an axis to draw along", lambda view: curves.curves(view, _along(view, dim) or "", ""))


def dimension_and_curvature(ds: xr.Dataset) -> Figure:
    """The exact Pf against n, for each trace or curvature: Fiessler's Figure 4."""
    needs = "a grid with `exact`, and three values each of n and of the trace or curvature"
    return _figure(ds, needs, curves.dimension_and_curvature, grid=True)


def best_method(ds: xr.Dataset) -> Figure:
    """A map of the approximation that is off by the least factor. It may still be far off."""
    return _figure(ds, "a grid with `exact` and an approximation", comparisons.best_map, grid=True)


def sampling(ds: xr.Dataset) -> Figure:
    """The samplers' errors, with bars of two standard errors."""
    return _figure(ds, "a grid with `exact` and a sampler", comparisons.sampling, grid=True)


def density(ds: xr.Dataset) -> Figure:
    """The density and the Laplace transform of U = yᵀAy, against their fits."""
    return _figure(
        ds, "a grid with eigenvalues of one sign, and n up to 5,000", densities.densities, grid=True
    )


def accuracy_and_cost(ds: xr.Dataset) -> Figure:
    """Each method's median error against its time for one value."""

    def draw(view: View) -> Iterable[Plate]:
        return comparisons.accuracy_and_cost(view, summarise(Cells(view.ds)))

    return _figure(ds, "a grid with `seconds`, `exact` and another method", draw, grid=True)


def index_against(ds: xr.Dataset, dim: str | None = None) -> Figure:
    """A problem sweep's reliability index along `dim` or its longest axis, with two standard errors.

    `dim` may also be a column of the table of cases. A column of text, such as "member", groups the cases.
    """
    needs = "a problem sweep with `checked` and an axis to draw along"
    return _figure(ds, needs, lambda view: _against(view, dim, indices.INDEX), grid=False)


def design_chart(ds: xr.Dataset, dim: str | None = None) -> Figure:
    """The size that meets the target of a study's `design`, along `dim` as for `index_against`."""

    def draw(view: View) -> Iterable[Plate]:
        return _against(view, dim, size) if (size := indices.Quantity.size(view)) else ()

    return _figure(ds, "a study with a `design` and an axis to draw along", draw, grid=False)


def index_map(ds: xr.Dataset) -> Figure:
    """A problem sweep's reliability index over its two longest axes."""
    return _figure(
        ds, "a problem sweep with `checked` and two swept parameters", indices.over_two, grid=False
    )


def importance(ds: xr.Dataset, dim: str | None = None) -> Figure:
    """The largest importance factors of a problem sweep, along `dim` or its longest axis."""
    return _figure(ds, "a problem sweep with design points", _influence("importance", dim), grid=False)


def sensitivities(ds: xr.Dataset, dim: str | None = None) -> Figure:
    """The largest elasticities of a problem sweep, with bars of two standard errors."""
    return _figure(ds, "a problem sweep with sensitivities", _influence("sensitivities", dim), grid=False)


def _against(view: View, dim: str | None, quantity: indices.Quantity) -> Iterable[Plate]:
    if dim is not None and view.has_table and dim in groups.case_columns(Cells(view.ds)):
        return indices.by_column(view, dim, quantity)
    return indices.against(view, _along(view, dim), quantity)


def _along(view: View, dim: str | None) -> str | None:
    axes = [axis for axis in view.axes if not (view.is_grid and view.is_nominal(axis))]
    if dim is not None and dim not in axes:
        kind = "a numeric axis" if view.is_grid else "an axis"
        raise ValueError(f"{dim!r} is not {kind} of the dataset; {suggestion(dim, axes)}")
    return dim or ("beta" if view.is_grid else next(iter(view.longest), None))


def _influence(name: str, dim: str | None) -> Callable[[View], Iterable[Plate]]:
    return lambda view: (plate for plate in sweeps.influences(view, _along(view, dim)) if plate.name == name)


def _figure(
    ds: xr.Dataset, needs: str, draw: Callable[[View], Iterable[Plate]], grid: bool | None = None
) -> Figure:
    view = View(as_stored(ds))
    with styled():
        fits = grid in (None, view.is_grid) and view.ds["log_pf"].notnull().any()
        if (plate := next(iter(draw(view) if fits else ()), None)) is None:
            raise ValueError(f"this figure needs {needs}, and cells that have a value")
        plate.figure.suptitle(plate.title.replace("$", r"\$"), x=0.005, ha="left")
    return plate.figure
