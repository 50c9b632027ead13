"""Pf along one axis, in the papers' layout: the value on the left and its error on the right."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes

from pipeline.analysis import normalised_pf, relative_error
from pipeline.analysis.comparison import reference_values
from pipeline.report.style import DASHES, decades, grid, legend_beside, literal, log_scale
from pipeline.report.view import Plate, View, spread
from sormcore import Status

_ERROR_RANGE = (1e-7, 1e4)
_DECADES_BEYOND = 3  # of the reference; a curve further off runs out of its panel


def curves(view: View, dim: str, name: str) -> Iterator[Plate]:
    if view.ds.sizes.get(dim, 0) < (1 if dim == "beta" or not view.is_grid else 2):
        return
    if list(view.groups) == [""]:
        figures = [[(case, "", view.groups[""]) for case in view.cases([dim], 4)]]
    else:
        figures = [[(case, *group) for group in view.groups.items()] for case in view.cases([dim], 2)]
    for number, rows in enumerate(figures, 1):
        figure, axes = grid(len(rows), 2 if view.reference else 1, 2.3 if len(rows) > 2 else 3.0)
        for row, (case, family, labels) in zip(axes, rows, strict=True):
            data = view.along(case, dim)
            row[0].set_title(f"{family.capitalize()}   {view.describe(case)}".strip())
            _values(view, row[0], data, dim, labels)
            if view.reference:
                _errors(view, row[1], data, dim, labels)
            legend_beside(row[-1], row[0])
        what = "Pf/Φ(−β)" if view.is_grid else "Pf"
        where = f": {view.describe(rows[0][0])}" if len(figures) > 1 else ""
        caption = (
            "A curve has gaps where its method has no value, and hollow markers where the value is doubtful."
        )
        if view.reference:
            caption += (
                f" Errors are against {view.reference}, and drawn no lower than 1e-7; the grey line is 10%."
            )
        yield Plate(
            name + f"-{number}" * (len(figures) > 1),
            f"{what} against {view.name(dim)}{where}",
            caption,
            figure,
        )


def _draw(view: View, axes: Axes, data: xr.Dataset, dim: str, values: xr.DataArray, label: str) -> None:
    look, x, y = view.looks[label], data[dim].values, values.sel(estimator=label).values
    axes.plot(
        x,
        y,
        color=look.colour,
        linestyle=look.dashes,
        linewidth=2.4 if label == view.reference else None,
        marker=look.marker,
        markersize=3.5,
        # Some markers on a long curve, and one wherever a value has no neighbour to join.
        markevery=sorted({*spread(x.size, 9 if x.size > 16 else 16), *np.flatnonzero(_isolated(y))}),
        label=literal(label) + " (no value)" * bool(np.isnan(y).all()),
    )
    doubtful = data["status"].sel(estimator=label).values == Status.DOUBTFUL
    axes.plot(
        x[doubtful], y[doubtful], linestyle="", marker=look.marker, color=look.colour, markerfacecolor="white"
    )


def _isolated(y: np.typing.NDArray[np.float64]) -> np.typing.NDArray[np.bool_]:
    absent = np.pad(np.isnan(y), 1, constant_values=True)
    return np.asarray(absent[:-2] & absent[2:])


def _values(view: View, axes: Axes, data: xr.Dataset, dim: str, labels: list[str]) -> None:
    log10 = (normalised_pf(data, log=True) if view.is_grid else data["log_pf"]) / np.log(10)
    if view.reference:
        log10 = log10.where(
            (log10["estimator"] != view.reference) | reference_values(data, view.reference).notnull()
        )
    labels = [*([view.reference] if view.reference else []), *labels]
    for label in labels:
        _draw(view, axes, data, dim, log10, label)
    shown, truth = log10.sel(estimator=labels).values, log10.sel(estimator=labels[0]).values
    if view.reference and np.isfinite(truth).any():
        low, high = np.nanmin(truth) - _DECADES_BEYOND, np.nanmax(truth) + _DECADES_BEYOND
        shown = np.clip(shown, low, high)
        margin = max(0.05 * (np.nanmax(shown) - np.nanmin(shown)), 0.01)
        axes.set_ylim(np.nanmin(shown) - margin, np.nanmax(shown) + margin)
        for line in axes.get_lines():
            y, label = np.asarray(line.get_ydata()), str(line.get_label())
            if not label.startswith("_") and np.isfinite(y).any() and not ((y >= low) & (y <= high)).any():
                line.set_label(f"{label} (off scale)")
    decades(axes, shown)
    axes.set_ylabel("Pf / Φ(−β)" if view.is_grid else "Pf")
    view.label_x(axes, dim)


def _errors(view: View, axes: Axes, data: xr.Dataset, dim: str, labels: list[str]) -> None:
    # An error that is zero to rounding sits on the panel's floor.
    error = abs(relative_error(data, view.reference)).clip(_ERROR_RANGE[0], 1e30)
    log_scale(axes, "y")
    shown = np.append(error.sel(estimator=labels).values, [0.01, 0.3])
    axes.set_ylim(np.nanmin(shown) / 2, min(2 * np.nanmax(shown), _ERROR_RANGE[1]))
    axes.axhline(0.1, color="#999999", linewidth=1)
    for label in labels:
        _draw(view, axes, data, dim, error, label)
    axes.set_ylabel("relative error")
    view.label_x(axes, dim)


def dimension_and_curvature(view: View) -> Iterator[Plate]:
    """Fiessler's Figure 4."""
    bend = view.axes[3]
    if not view.reference or min(view.ds.sizes["n"], view.ds.sizes[bend]) < 3:
        return
    cases, positions = view.cases(["n", bend], 2), spread(view.ds.sizes[bend], 8)
    if view.ds.sizes["beta"] == 2:
        cases = [cases[0] | {"beta": position} for position in range(2)]
    figure, axes = grid(1, len(cases), 3.6)
    for panel, case in zip(axes[0], cases, strict=True):
        data = view.along(case, "n").isel({bend: positions})
        log10 = data["log_pf"].sel(estimator=view.reference).transpose(bend, "n").values / np.log(10)
        for i, (position, line) in enumerate(zip(positions, log10, strict=True)):
            colour = colormaps["viridis"](0.85 * i / (len(positions) - 1))
            label = f"{view.name(bend)} = {view.value(bend, position)}"
            panel.plot(data["n"], line, color=colour, linestyle=DASHES[i % 2], label=label)
        decades(panel, log10)
        panel.set(title=view.describe(case), ylabel="exact Pf")
        view.label_x(panel, "n")
    legend_beside(axes[0, -1])
    yield Plate(
        "dimension",
        "The exact Pf against dimension and curvature",
        "At one β, FORM gives one value for all of these.",
        figure,
    )
