"""Each variable's mean, standard deviation and bounds, so that a user can check how the input was read."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy

from sormcore.base.checks import Floats
from sormcore.variables.conditional import Conditional
from sormcore.variables.laws.law import Law
from sormcore.variables.space import Space

_FACTS = ("mean", "std", "lower", "upper")
_POINTS, _VALUES = 2**16, 2**22  # the most Sobol points, and coordinates in all; moments get 3 or 4 digits
_POINTS_ONE_BY_ONE = 2**9  # for a distribution that takes no arrays; moments get about 2 digits


def summarise(space: Space) -> dict[str, dict[str, Any]]:
    summary = {}
    for name in space.rows:
        rows = space.indices(name)
        laws = space.marginals[rows.start : rows.stop]
        if isinstance(laws[0], Conditional):
            table = _of_conditional(space, laws[0])
        else:
            facts = {law: (*law.moments, *law.support) for law in set(laws)}  # type: ignore[union-attr]
            table = np.array([facts[law] for law in (laws if len(facts) > 1 else facts)], dtype=float).T
        summary[name] = {
            fact: float(values[0]) if np.unique(values).size == 1 else values
            for fact, values in zip(_FACTS, table, strict=True)
        }
        if isinstance(laws[0], Conditional):
            summary[name]["given"] = list(laws[0].parents)
    for name, (_, terms) in space.fields.items():
        summary[name] |= {"modes": terms.size, "variance_kept": terms.kept}
    for name, sample in space.samples.items():
        fit = {"distribution": sample.distribution, **sample.fit}
        summary[name] |= {"data": sample.values.size, "fit": fit}
    return summary


@np.errstate(all="ignore")
def _of_conditional(space: Space, conditional: Conditional) -> Floats:
    """Mean, std and bounds over all values of the parents. A bound that moves with them is given as ±inf."""
    part = space.part(space.closure(space.indices(conditional.name)), {})
    quick = all(other.takes_arrays for other in part.conditionals)
    count = min(_POINTS if quick else _POINTS_ONE_BY_ONE, _VALUES // len(part.labels))
    uniform = scipy.stats.qmc.Sobol(part.n, seed=0).random_base2(int(math.log2(count)))
    x, rows = part.to_physical(scipy.special.ndtri(uniform.T)), part.indices(conditional.name)
    valid = x[rows][:, ~np.isnan(x[rows]).any(axis=0)]
    alike = len(set(conditional.usual.laws)) == 1
    table = [
        np.broadcast_to([_estimated(f, row) for row in ([valid] if alike else valid)], len(rows)).tolist()
        for f in (np.mean, np.std)
    ]
    for sign in (-1, 1):
        bounds = part.each(partial(_bound, sign), x[:, :_POINTS_ONE_BY_ONE])[rows]
        table.append([row[0] if (row[~np.isnan(row)] == row[0]).all() else sign * math.inf for row in bounds])
    return np.array(table)


def _estimated(moment: Callable[[Floats], Any], values: Floats) -> float:
    """The sample moment, rounded to the digits that four subsamples share and that no one point decides."""
    whole, parts = float(moment(values)), [moment(part) for part in np.array_split(values, 4, axis=-1)]
    without_one = moment(np.delete(values, np.abs(values - values.mean()).argmax()))
    error = max(float(np.std(parts)) / 2, abs(without_one - whole), 1e-4 * abs(whole))
    if not 0 < error < math.inf:
        return whole
    rounded = round(whole, -math.ceil(math.log10(error)))
    return rounded or (float(f"{whole:.1g}") if abs(whole) > 3 * error else 0.0)


def _bound(sign: int, law: Law, x: Floats) -> Floats:
    return np.asarray(law.support[sign > 0] + np.zeros(x.shape))
