"""Building a `Space` from the distributions and the dependence that a user states."""

import graphlib
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sormcore.base.checks import Floats
from sormcore.variables.conditional import Conditional, Parents
from sormcore.variables.dependence.copulas import Copula
from sormcore.variables.dependence.correlations import Correlations, read_pairs
from sormcore.variables.dependence.fields import Field
from sormcore.variables.dependence.link import Link
from sormcore.variables.labels import Labels
from sormcore.variables.laws.discrete import Constant
from sormcore.variables.laws.law import Law
from sormcore.variables.limits import MAX_CELLS, MAX_COMPONENTS, MAX_COORDINATES
from sormcore.variables.rows import as_index, linked_rows
from sormcore.variables.space import Space
from sormcore.variables.vocabulary.reading import Components, read_variable

# A conditional distribution is tried at these normal scores z of its parents: the median, then both tails.
# There are 13 because few vectors have that length, so points are unlikely to be mistaken for components.
_TRIAL = np.array([0.0, 0.7, -0.4, 1.3, -1.1, 0.2, 2.4, -2.2, 3.7, -3.5, 5.5, -5.3, 0.4])
_Placed = tuple[tuple[str, ...], Link]  # (the path of the `Problem` argument that stated the link, the link)


class Misstated(ValueError):
    """An invalid argument of a `Problem`. `place` is its path, from which a problem file's line is found."""

    def __init__(self, message: str, reason: str = "", place: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.reason, self.place = reason, place


@contextmanager
def _blaming(*place: str) -> Iterator[None]:
    try:
        yield
    except Misstated:
        raise
    except ValueError as error:
        name = f"variable {place[1]!r}" if len(place) > 1 else ""
        unnamed = name and repr(place[1]) not in str(error)
        raise Misstated(f"{name}: {error}" if unnamed else str(error), str(error), place) from None


@dataclass(frozen=True)
class Stated:
    """A variable as the user stated it. Its parents are the variables that its distribution depends on."""

    make: Callable[[Parents, bool], Any]  # (the parents' values, whether they are arrays) -> its distribution
    parents: tuple[str, ...] = ()
    key: Hashable = None  # equal only for equal conditional distributions


def assemble_space(variables: Mapping[str, Stated], dependence: Mapping[str, Callable[[], Any]]) -> Space:
    """`dependence` maps "correlation", "rank_correlation" and "copulas" to functions that return them."""
    read = _read(variables)
    laws: list[Law | Conditional] = []
    rows: dict[str, int | slice] = {}
    for name in variables:
        (found, conditional), start = read[name], len(laws)
        rows[name] = slice(start, start + len(found.laws)) if found.is_vector else start
        laws += [conditional] * len(found.laws) if conditional else found.laws
    labels = Labels(rows)
    for name, own in rows.items():
        if isinstance(own, int) and labels.component_row(name) is not None:
            raise ValueError(f"{name!r} is both a variable and a component of a vector; rename it")
    constants = _constants(labels, laws)
    links: list[_Placed] = []
    fields = tuple(name for name in variables if read[name][0].field is not None)
    for name in fields:
        with _blaming("variables", name):
            if not (found := read[name][0]).is_vector:
                raise ValueError("a field on a span needs `size`, the number of its cells, or `shape`")
            field = Field.read(name, found.field, Labels({name: slice(0, len(found.laws))}))
            links.append((("variables", name), field.without(constants) if constants else field))
    links += _copulas(dependence["copulas"], rows, constants)
    links += _correlations(dependence, labels, constants)
    # Constants were left out of every link, so that a spread of 0 can switch off even a correlated variable.
    links = [(place, link) for place, link in links if len(link.labels) > 1]
    _refuse_overlaps(links, labels, laws)
    fractiles = {name: read[name][0].characteristic for name in variables if not read[name][1]}
    characteristic = {name: value for name, value in fractiles.items() if value is not None}
    samples = {name: sample for name in variables if (sample := read[name][0].sample) and not read[name][1]}
    space = Space(
        labels, tuple(laws), tuple(link for _, link in links), rows, fields, characteristic, samples
    )
    try:
        _ = space.maps
    except ValueError:
        for place, link in links:  # fit the links again one by one, to name the one at fault
            with _blaming(*place):
                link.fitted([laws[row] for row in linked_rows(labels, link)])  # type: ignore[misc]
        raise
    if space.n > MAX_COORDINATES:
        reason = f"the fields need {space.n:,} standard normal variables; the limit is {MAX_COORDINATES:,}"
        raise Misstated(reason, reason, ("variables",))
    return space


def _constants(labels: Labels, laws: list[Law | Conditional]) -> set[str]:
    constant = [isinstance(law, Constant) for law in dict.fromkeys(laws)]
    if all(constant):
        reason = "every variable is constant, so there is no probability to find"
        raise Misstated(reason, reason, ("variables",))
    if not any(constant):
        return set()
    return {labels[row] for row, law in enumerate(laws) if isinstance(law, Constant)}


def _read(variables: Mapping[str, Stated]) -> dict[str, tuple[Components, Conditional | None]]:
    try:
        order = list(
            graphlib.TopologicalSorter({name: v.parents for name, v in variables.items()}).static_order()
        )
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        with _blaming("variables", cycle[0]):
            raise ValueError(f"the distributions are circular: {' depends on '.join(cycle)}") from None
    parents = {parent for stated in variables.values() for parent in stated.parents}
    read: dict[str, tuple[Components, Conditional | None]] = {}
    trial: dict[str, Floats] = {}
    counts = {False: 0, True: 0}
    for name in order:
        stated, conditional = variables[name], None
        given = {parent: trial[parent] for parent in stated.parents}
        with _blaming("variables", name):
            if stated.parents:
                found = (conditional := Conditional.of(name, stated.make, stated.key, given)).usual
            else:
                found = read_variable(name, stated.make({}, False))
            counts[found.field is not None] += len(found.laws)
            if (count := sum(counts.values())) > MAX_COMPONENTS:
                raise ValueError(f"there are {count:,} variables or more; the limit is {MAX_COMPONENTS:,}")
            if len(found.laws) > MAX_CELLS and (conditional or name in parents):
                raise ValueError(
                    f"a vector of over {MAX_CELLS:,} components can neither depend on another variable, nor "
                    "have one depend on it. Combine them in the limit state"
                )
        read[name] = found, conditional
        if name in parents:
            # Rotate the trial scores, so that neighbouring variables and components do not move in step.
            z = np.array([[0, *np.roll(_TRIAL[1:], counts[False] + 5 * k)] for k in range(len(found.laws))])
            x = (
                conditional.apply(lambda law, z: law.to_physical(z), given, z)
                if conditional
                else np.array([law.to_physical(row) for law, row in zip(found.laws, z, strict=True)])
            )
            trial[name] = x if found.is_vector else x[0]
    return read


def _copulas(given: Callable[[], Any], rows: Mapping[str, int | slice], constants: set[str]) -> list[_Placed]:
    with _blaming("copulas"):
        specs, labels = given() or [], Labels(rows)
        # A longer vector is too long for a copula, and its components are not offered either.
        short = (
            {
                name: labels[own]
                for name, own in rows.items()
                if isinstance(own, slice) and own.stop - own.start <= MAX_CELLS
            }
            if specs
            else {}
        )
        scalars = [name for name, own in rows.items() if isinstance(own, int)]
        components = short | {label: [label] for own in (scalars, *short.values()) for label in own}
        specs = specs if isinstance(specs, list | tuple) else [specs]
        return [(("copulas",), Copula.read(spec, components).without(constants)) for spec in specs]


def _correlations(
    dependence: Mapping[str, Callable[[], Any]], labels: Labels, constants: set[str]
) -> list[_Placed]:
    kinds = []
    for key in ("correlation", "rank_correlation"):
        with _blaming(key):
            kinds.append(pairs := read_pairs(key, dependence[key](), labels))
            if len(kinds) == 2 and (both := pairs.keys() & kinds[0].keys()):
                raise ValueError(
                    "{} and {} have both a correlation and a rank_correlation".format(*min(both))
                )
    pearson, spearman = (
        {pair: rho for pair, rho in pairs.items() if constants.isdisjoint(pair)} for pairs in kinds
    )
    linked = {label for pair in (*pearson, *spearman) for label in pair}
    link = Correlations(tuple(sorted(linked, key=labels.index)), pearson, spearman)
    return [(("correlation" if pearson else "rank_correlation",), link)]


def _refuse_overlaps(links: list[_Placed], labels: Labels, laws: list[Law | Conditional]) -> None:
    owner = np.full(len(labels), -1, np.int16)  # the link that each row is in
    for number, (place, link) in enumerate(links):
        rows = linked_rows(labels, link)
        conditional = (row for row in rows[:MAX_CELLS] if isinstance(laws[row], Conditional))
        taken = np.flatnonzero(owner[as_index(rows)] >= 0)
        if (row := rows[taken[0]] if taken.size else next(conditional, None)) is not None:
            law = laws[row]
            has = (
                f"a distribution that depends on {law.parents[0]}"
                if isinstance(law, Conditional)
                else links[owner[row]][1].what
            )
            with _blaming(*place):
                raise ValueError(
                    f"{labels[row]} has both {has} and {link.what}; a variable can have only one of them"
                )
        owner[as_index(rows)] = number
