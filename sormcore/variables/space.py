"""The transform between independent standard normals u and the variables x.

It has two steps. First each link (a set of correlations, a copula or a field) turns u into dependent normal
scores z. Then each marginal distribution F turns its own z into x = F⁻¹(Φ(z)). With correlations alone this
is the Nataf transform; with copulas or conditional distributions it is the Rosenblatt transform.

Points are columns: an array has the shape (variable, point). x and z have a row for every scalar variable and
vector component. u can be shorter: a constant has no u, and a field has one for each of its terms. On a
large grid, those are more than its cells.
"""

import graphlib
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, cast

import numpy as np

from sormcore.base.checks import Floats, Indices
from sormcore.base.normal import log_density
from sormcore.variables.conditional import Conditional
from sormcore.variables.dependence.cells import Cells
from sormcore.variables.dependence.fields import Field, Terms
from sormcore.variables.dependence.link import LinearMap, Link, Map
from sormcore.variables.labels import Labels
from sormcore.variables.laws.discrete import Constant
from sormcore.variables.laws.law import Law
from sormcore.variables.laws.marginal import Marginal
from sormcore.variables.limits import MOST_DENSE
from sormcore.variables.rows import Index, as_index, grouped_marginals, linked_rows
from sormcore.variables.vocabulary.measured import Sample

ByVariable = Mapping[str, Any]  # a float for each variable, or an array for a vector


@dataclass(frozen=True, eq=False)
class Space:
    labels: Labels
    marginals: tuple[Law | Conditional, ...]
    links: tuple[Link, ...]  # no two have a variable in common
    rows: Mapping[str, int | slice]  # each variable's row of x, by name; a slice for a vector
    stated_fields: tuple[str, ...] = ()  # every field's name, even if it has no spread and so no link
    characteristic: Mapping[str, Floats] = field(default_factory=dict)  # the stated value of each fractile
    samples: Mapping[str, Sample] = field(default_factory=dict)  # of the variables that come from data
    # In a perturbed space: each field's unperturbed expansion, by first label, so that u keeps its meaning.
    bases: Mapping[str, Terms] = field(default_factory=dict)

    @property
    def n(self) -> int:
        """The dimension of standard space."""
        return self.owners.size

    @property
    def point_size(self) -> int:
        """How many numbers one point has, as u or as x, whichever is longer."""
        return max(self.n, len(self.labels))

    @property
    def is_large(self) -> bool:
        """Whether there are too many variables for a matrix of them all, or for thousands of points."""
        return self.point_size > MOST_DENSE

    @cached_property
    def laws(self) -> dict[Law | Conditional, Indices]:
        """The rows of each distribution. The components of a long vector share a few."""
        numbers = {law: number for number, law in enumerate(dict.fromkeys(self.marginals))}
        own = np.fromiter(map(numbers.__getitem__, self.marginals), np.int32, len(self.marginals))
        rows, spans = own.argsort(kind="stable"), pairwise(accumulate(np.bincount(own).tolist(), initial=0))
        return {law: rows[start:end] for law, (start, end) in zip(numbers, spans, strict=True)}

    @cached_property
    def maps(self) -> list[tuple[Sequence[int], Map]]:
        """Each link's rows and its map."""
        maps = []
        for link in self.links:
            rows = linked_rows(self.labels, link)
            fitted = link.fitted([self.marginals[row] for row in rows])  # type: ignore[misc]
            if isinstance(fitted, Terms) and link.labels[0] in self.bases:
                fitted = fitted.like(self.bases[link.labels[0]])  # type: ignore[arg-type]
            maps.append((rows, fitted))
        return maps

    @cached_property
    def owners(self) -> Indices:
        """The row that each coordinate of u belongs to.

        The u of a map belongs to its first rows, one each. Those of a large field all belong to its first
        row.
        """
        counts = np.ones(len(self.labels), np.intp)
        for law, own in self.laws.items():
            counts[own] = not isinstance(law, Constant)
        for rows, fitted in self.maps:
            is_large = isinstance(rows, range)
            counts[as_index(rows[1 if is_large else fitted.size :])] = 0
            counts[rows[0]] = fitted.size if is_large else 1
        return np.repeat(np.arange(counts.size), counts)

    @cached_property
    def coordinates(self) -> dict[str, slice]:
        """The coordinates of u that belong to each variable."""
        ends = {name: (own[0], own[-1] + 1) for name in self.rows if (own := self.indices(name))}
        return {name: slice(*np.searchsorted(self.owners, pair).tolist()) for name, pair in ends.items()}

    @cached_property
    def placed_maps(self) -> list[tuple[Index, Index, Map]]:
        """Each map's rows, and the coordinates of u that it takes."""

        def columns(rows: Sequence[int], size: int) -> Index:
            if isinstance(rows, range):
                return slice(start := int(np.searchsorted(self.owners, rows[0])), start + size)
            return as_index(np.searchsorted(self.owners, rows[:size]))

        return [(as_index(rows), columns(rows, fitted.size), fitted) for rows, fitted in self.maps]

    @cached_property
    def unlinked(self) -> tuple[Index, Index]:
        """The rows whose z is a coordinate of u, and those coordinates."""
        free = np.ones(self.n, dtype=bool)
        for _, columns, _ in self.placed_maps:
            free[columns] = False
        return as_index(self.owners[free]), as_index(np.flatnonzero(free))

    def is_plain(self, name: str) -> bool:
        """Whether a variable's components are continuous, and independent of everything."""
        own = np.arange(len(self.labels))[self.rows[name]]
        free = np.arange(len(self.labels))[self.unlinked[0]]
        tied = any(name in (conditional.name, *conditional.parents) for conditional in self.conditionals)
        return not tied and bool(np.isin(own, free).all() and not np.isin(own, self.discrete).any())

    def columns(self, rows: Sequence[int]) -> Indices:
        """The coordinates of u that belong to `rows`, which must be a `closure`."""
        chosen = np.zeros(len(self.labels), dtype=bool)
        chosen[as_index(rows)] = True
        return np.flatnonzero(chosen[self.owners])

    def indices(self, name: str) -> range:
        rows = self.rows[name]
        return range(rows, rows + 1) if isinstance(rows, int) else range(rows.start, rows.stop)

    def rows_of(self, names: Container[str]) -> list[int]:
        """The rows of the named variables, in rising order. Names that are not variables are ignored."""
        return [row for name in self.rows if name in names for row in self.indices(name)]

    def named(self, x: Floats) -> dict[str, Any]:
        """Split x into each variable's values, by name. For a single point, a scalar variable is a float."""
        return {
            name: float(x[rows]) if x.ndim == 1 and isinstance(rows, int) else x[rows]
            for name, rows in self.rows.items()
        }

    @cached_property
    def fields(self) -> dict[str, tuple[Sequence[int], Terms]]:
        return {
            link.name: (rows, fitted)
            for link, (rows, fitted) in zip(self.links, self.maps, strict=True)
            if isinstance(link, Field) and isinstance(fitted, Terms)
        }

    @property
    def cells(self) -> dict[str, Cells]:
        """Where the cells of each field lie, without any that are constant."""
        return {link.name: link.cells for link in self.links if isinstance(link, Field)}

    @cached_property
    def conditionals(self) -> list[Conditional]:
        """The conditional distributions, ordered so that each comes after its parents."""
        found = {m.name: m for m in self.laws if isinstance(m, Conditional)}
        return [found[name] for name in _parents_first(found)]

    @cached_property
    def discrete(self) -> list[int]:
        return sorted(row for law, rows in self.laws.items() if law.is_discrete for row in rows.tolist())

    @cached_property
    def is_linear(self) -> bool:
        """Whether z is linear in u, and each x is a function of its own z."""
        return not self.conditionals and all(fitted.is_linear for _, fitted in self.maps)

    @cached_property
    def is_nataf(self) -> bool:
        """Whether the transform `is_linear`, and is also one to one with a density."""
        return self.is_linear and self.n == len(self.labels) and not (self.discrete or self.fields)

    @cached_property
    def normal(self) -> bool:
        return self.is_linear and all(m.kind == "norm" or isinstance(m, Constant) for m in self.laws)

    @cached_property
    def has_density(self) -> bool:
        """Whether x has a joint density. A discrete variable's probability counts, if it is uncorrelated."""
        return not self.fields and not any(set(rows) & set(self.discrete) for rows, _ in self.maps)

    def spread(self, by_u: Floats) -> Floats:
        """Pad an array with a row for each u to a row for each variable, with zeros where there is no u."""
        padded = np.zeros((len(self.labels), *by_u.shape[1:]))
        padded[self.owners] = by_u
        return padded

    def correlate(self, u: Floats) -> Floats:
        if not self.links and self.n == len(self.labels):
            return u
        z = np.zeros((len(self.labels), u.shape[1]))
        z[self.unlinked[0]] = u[self.unlinked[1]]
        for rows, columns, fitted in self.placed_maps:
            z[rows] = fitted.forward(u[columns])
        return z

    def transposed(self, by_z: Floats) -> Floats:
        """Carry a gradient by z back to u. The coordinates of a map that is not linear are left at 0."""
        by_u = np.zeros(self.n)
        by_u[self.unlinked[1]] = by_z[self.unlinked[0]]
        for rows, columns, fitted in self.placed_maps:
            if fitted.is_linear:
                by_u[columns] = cast(LinearMap, fitted).transposed(by_z[rows])
        return by_u

    @cached_property
    def nonlinear(self) -> "tuple[list[int], Space]":
        """The rows that are tied to a copula or to a conditional distribution, and their `part`."""
        seeds = [rows[0] for rows, fitted in self.maps if not fitted.is_linear]
        rows = self.closure([*seeds, *(self.indices(own.name)[0] for own in self.conditionals)])
        return rows, self.own_part(rows)

    @cached_property
    def mixing(self) -> Floats:
        """The matrix dz/du. It is valid only if the space `is_linear`."""
        return self.correlate(np.eye(self.n))

    def decorrelate(self, z: Floats) -> Floats:
        u = z[self.owners]
        for rows, columns, fitted in self.placed_maps:
            u[columns] = fitted.backward(z[rows])
        return u

    def from_correlated(self, z: Floats) -> Floats:
        loc, scale = self._affine
        x: Floats = z * scale
        x += loc
        for marginal, rows in self._groups:
            if marginal.kind != "norm":
                x[rows] = marginal.to_physical(z[rows])
        for conditional in self.conditionals:
            own = self.indices(conditional.name)
            x[own] = conditional.apply(
                lambda law, z: law.to_physical(z), self._parents(conditional, x), z[own]
            )
        return x

    def to_physical(self, u: Floats) -> Floats:
        return self.from_correlated(self.correlate(u))

    def scores(self, x: Floats) -> Floats:
        return self.each(lambda law, x: law.to_standard(x), x)

    def to_standard(self, x: Floats) -> Floats:
        return self.decorrelate(self.scores(x))

    def log_stretch(self, z: Floats) -> Floats:
        """ln dxᵢ/dzᵢ for each variable."""
        return log_density(z) - self.each(lambda law, x: law.log_density(x), self.from_correlated(z))

    def log_density(self, x: Floats) -> Floats:
        """ln f(x), the joint density."""
        total = self.each(lambda law, x: law.log_density(x), x).sum(axis=0)
        if self.links:
            z = self.scores(x)
            total += sum(fitted.log_copula(z[rows]) for rows, fitted in self.maps)
        return np.asarray(total)

    def each(self, use: Callable[[Law, Floats], Floats], x: Floats) -> Floats:
        """`use(law, values)` for each variable's distribution, given its parents, and its row of x."""
        result = np.empty(x.shape)
        for marginal, rows in self._groups:
            result[rows] = use(marginal, x[rows])
        for conditional in self.conditionals:
            own = self.indices(conditional.name)
            result[own] = conditional.apply(use, self._parents(conditional, x), x[own])
        return result

    def closure(self, rows: Iterable[int]) -> list[int]:
        """`rows`, and every row tied to them, directly or not, by a link or a conditional distribution."""
        rows = set(rows)
        while ties := [tie for tie in self._ties if tie & rows and not tie <= rows]:
            rows = rows.union(*ties)
        return sorted(rows)

    def part(
        self, rows: list[int], changed: Mapping[int, Law | Conditional], links: Iterable[Link] | None = None
    ) -> "Space":
        """The subspace of a `closure`, on the same u, with the `changed` marginals and any other `links`."""
        position, labels = (
            {row: index for index, row in enumerate(rows)},
            tuple(self.labels[row] for row in rows),
        )
        names = {
            name
            for c in self.conditionals
            if self.indices(c.name)[0] in position
            for name in (c.name, *c.parents)
        }

        def moved(own: int | slice) -> int | slice:
            return (
                position[own]
                if isinstance(own, int)
                else slice(position[own.start], position[own.stop - 1] + 1)
            )

        part = Space(
            Labels({label: row for row, label in enumerate(labels)}),
            tuple(changed.get(row, self.marginals[row]) for row in rows),
            tuple(link for link in (self.links if links is None else links) if link.labels[0] in labels),
            {name: moved(self.rows[name]) for name in names},
            bases=self._own_bases,
        )
        if not np.array_equal(np.take(rows, part.owners), self.owners[self.columns(rows)]):
            raise ValueError("a variable is constant at this value of it, and random beside it")
        return part

    def own_part(self, rows: list[int]) -> "Space":
        """The `part` with nothing changed. It is kept, since a mean, a std and parameters may all move it."""
        if (key := tuple(rows)) not in self._own_parts:
            self._own_parts[key] = self.part(rows, {})
        return self._own_parts[key]

    @cached_property
    def _own_parts(self) -> "dict[tuple[int, ...], Space]":
        return {}

    def on_coordinates_of(self, other: "Space") -> "Space":
        """This space on the u of a slightly different one, so that x changes smoothly between them."""
        own = replace(self, bases=other._own_bases)
        if not np.array_equal(own.owners, other.owners):
            raise ValueError("a variable is constant at this value of it, and random beside it")
        return own

    @property
    def _own_bases(self) -> dict[str, Terms]:
        return {self.labels[cells[0]]: terms for cells, terms in self.fields.values()}

    def _parents(self, conditional: Conditional, x: Floats) -> dict[str, Floats]:
        # Copies, since a user's function may write to its arguments.
        return {name: x[self.rows[name]].copy() for name in conditional.parents}

    @cached_property
    def _ties(self) -> list[set[int]]:
        families = ((c.name, *c.parents) for c in self.conditionals)
        return [
            *(set(rows) for rows, _ in self.maps),
            *({row for name in names for row in self.indices(name)} for names in families),
        ]

    @cached_property
    def _affine(self) -> Floats:
        normals = np.zeros((2, len(self.labels), 1))
        for law, rows in self.laws.items():
            if isinstance(law, Marginal):
                normals[0, rows], normals[1, rows] = law.loc, law.scale
        return normals

    @cached_property
    def _groups(self) -> list[tuple[Law, Index]]:
        return grouped_marginals(self.laws)


def _parents_first(conditionals: Mapping[str, Conditional]) -> list[str]:
    order = graphlib.TopologicalSorter({name: c.parents for name, c in conditionals.items()}).static_order()
    return [name for name in order if name in conditionals]
