"""A dataset prepared for figures: its reference estimator, each method's style, and the cases to draw."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from pipeline.analysis.comparison import families_of
from pipeline.config.estimators import reference_of
from pipeline.report.style import PALETTE, Look, literal, log_scale, looks, name_ticks
from pipeline.store.layout import CASE

Case = dict[str, int]  # a position along each of some dimensions
_SYMBOLS = {"beta": "β", "curvature": "κ"}


def spread(size: int, most: int) -> list[int]:
    """At most `most` evenly spaced positions, with both ends."""
    return np.unique(np.linspace(0, size - 1, min(size, most)).round().astype(int)).tolist()  # type: ignore[no-any-return]


@dataclass(frozen=True)
class View:
    ds: xr.Dataset

    @property
    def is_grid(self) -> bool:
        return "eigenvalues" in self.ds

    @cached_property
    def axes(self) -> list[str]:
        return [str(dim) for dim in self.ds["status"].dims if dim != "estimator"]

    @cached_property
    def longest(self) -> list[str]:
        """The axes that have several values, longest first."""
        return sorted(
            (dim for dim in self.axes if self.ds.sizes[dim] > 1), key=lambda dim: -self.ds.sizes[dim]
        )

    @cached_property
    def families(self) -> dict[str, str]:
        return families_of(self.ds)

    @cached_property
    def reference(self) -> str | None:
        return reference_of(list(self.families))

    @cached_property
    def looks(self) -> dict[str, Look]:
        return looks(self.families, self.reference)

    @cached_property
    def groups(self) -> dict[str, list[str]]:
        """The estimators that share a panel: all of them if they are few, or else each family's."""
        others = [label for label in self.families if label != self.reference]
        if len(others) <= len(PALETTE):
            return {"": others}
        groups: dict[str, list[str]] = {}
        for label in others:
            groups.setdefault(self.families[label], []).append(label)
        return {family: labels[: len(PALETTE)] for family, labels in groups.items()}

    @cached_property
    def _valued(self) -> xr.DataArray:
        return self.ds["log_pf"].notnull().any("estimator").compute()

    @property
    def has_table(self) -> bool:
        return "cases" in self.ds.attrs.get("config", {})

    def is_nominal(self, dim: str) -> bool:
        """Whether the axis holds names, between which no curve can be drawn."""
        return self.ds[dim].dtype.kind in "OTU" or (dim == CASE and self.has_table)

    @cached_property
    def plotted(self) -> xr.Dataset:
        """The dataset with positions in place of the names along each nominal axis."""
        nominal = filter(self.is_nominal, () if self.is_grid else self.axes)
        return self.ds.assign_coords({dim: np.arange(self.ds.sizes[dim]) for dim in nominal})

    def line(self, dim: str, dashes: Any) -> Any:
        return "" if self.is_nominal(dim) else dashes

    def name(self, dim: str) -> str:
        return _SYMBOLS.get(dim, dim) if self.is_grid else dim

    def value(self, dim: str, position: int) -> str:
        value = self.ds[dim].values.item(position)
        return str(value) if self.is_nominal(dim) else f"{value:.6g}".replace("-", "−")

    def cases(self, free: list[str], most: int) -> list[Case]:
        """Choose up to `most` cases along the grid's diagonal. A case fixes all axes but the `free` ones."""
        choices = {dim: np.arange(self.ds.sizes[dim]) for dim in self.axes if dim not in free}
        if self.is_grid:
            choices["replicate"] = np.arange(1)
            # Where there is a choice, show the papers' range: a surface bent outward, and β from 3 to 6.
            for dim, low, high in (
                ("beta", 3, 6),
                ("trace", 0.5, 10),
                ("curvature", 1e-9, np.inf),
                ("n", 10, 1000),
            ):
                if dim in choices:
                    usual = np.flatnonzero((self.ds[dim].values >= low) & (self.ds[dim].values <= high))
                    choices[dim] = usual if usual.size else choices[dim]
        else:
            for dim in choices:
                valued = np.flatnonzero(self._valued.any([other for other in self.axes if other != dim]))
                choices[dim] = valued if valued.size else choices[dim]
        sizes = [len(positions) for positions in choices.values()]
        if np.prod(sizes) <= most:
            picks: Any = np.ndindex(*sizes)
        else:
            picks = dict.fromkeys(
                tuple(round(t * (size - 1)) for size in sizes) for t in np.linspace(0, 1, most)
            )
        return [{dim: int(choices[dim][i]) for dim, i in zip(choices, pick, strict=True)} for pick in picks]

    def left_out(self, free: list[str], shown: int) -> str:
        """A sentence for a caption, if only `shown` of the cases are drawn."""
        count = math.prod(self.ds.sizes[dim] for dim in self.axes if dim not in free)
        return f" Shown: {shown} of {count:,} cases, spread over the grid." * (shown < count)

    def describe(self, case: Case) -> str:
        parts = [
            self.value(dim, i)
            if dim == "spectrum" and self.is_grid
            else f"{self.name(dim)} = {self.value(dim, i)}"
            for dim, i in case.items()
            if not (dim == "replicate" and self.is_grid)
        ]
        return literal(", ".join(parts), 70)

    def along(self, case: Case, dim: str, most: int = 200) -> xr.Dataset:
        """The results of one case along one axis, in memory."""
        results = self.plotted[["log_pf", "error", "status"]]
        return results.isel({**case, dim: spread(self.ds.sizes[dim], most)}).compute()

    def label_x(self, axes: Axes, dim: str) -> None:
        values = self.ds[dim].values
        axes.set_xlabel(literal(self.name(dim)))
        if self.is_nominal(dim):
            name_ticks(axes, [*map(str, values.tolist())])
            return
        if values[0] > 0 and values[-1] > 40 * values[0] and np.median(values) < values[-1] / 3:
            log_scale(axes, "x")
        elif dim == "n":
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        # The whole axis, also where the panel's methods have no value.
        axes.update_datalim([(values[0], 1), (values[-1], 1)], updatey=False)
        axes.autoscale_view(scaley=False)
