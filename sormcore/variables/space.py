"""The Nataf transform between independent standard normals u and the variables x.

Points are columns: an array is (variable, point). z = Lu are the correlated normals, and xᵢ = Fᵢ⁻¹(Φ(zᵢ)).
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import scipy

from sormcore.checks import Floats
from sormcore.normal import log_density
from sormcore.variables.marginal import Marginal

Pairs = dict[tuple[int, int], float]
ByVariable = Mapping[str, Any]  # a float for each variable, or an array for a vector


@dataclass(frozen=True, eq=False)
class Space:
    labels: tuple[str, ...]
    marginals: tuple[Marginal, ...]
    correlations: Pairs  # Pearson's, of the variables themselves
    rows: Mapping[str, int | slice]  # of each variable by name; a slice for a vector

    @property
    def n(self) -> int:
        return len(self.marginals)

    def named(self, x: Floats) -> dict[str, Any]:
        """Values in the order of the variables, by name; a single point's scalars as floats."""
        return {
            name: float(x[rows]) if x.ndim == 1 and isinstance(rows, int) else x[rows]
            for name, rows in self.rows.items()
        }

    @cached_property
    def normal(self) -> bool:
        return all(marginal.kind == "norm" for marginal in self.marginals)

    @cached_property
    def linked(self) -> list[int]:
        """The variables that are correlated with another."""
        return sorted({row for pair in self.correlations for row in pair})

    @cached_property
    def factor(self) -> Floats:
        """L, for the linked variables."""
        position = {row: index for index, row in enumerate(self.linked)}
        matrix = np.eye(len(position))
        expansion = cache(lambda row: _hermite_expansion(self.labels[row], self.marginals[row]))
        for (i, j), rho in self.correlations.items():
            if not self.marginals[i].kind == self.marginals[j].kind == "norm":
                rho = _normal_correlation(self.labels[i], self.labels[j], expansion(i) * expansion(j), rho)
            matrix[position[i], position[j]] = matrix[position[j], position[i]] = rho
        factor, failed_at = scipy.linalg.lapack.dpotrf(matrix, lower=True) if position else (matrix, 0)
        if failed_at:
            names = [self.labels[row] for row in self.linked[:failed_at]]
            raise ValueError(f"the correlations among {', '.join(names[-12:])} are impossible together")
        return np.asarray(factor)

    def correlate(self, u: Floats) -> Floats:
        if not self.correlations:
            return u
        z = u.copy()
        z[self.linked] = self.factor @ u[self.linked]
        return z

    def by_correlated(self, by_u: Floats) -> Floats:
        """A gradient by u as one by z."""
        by_z = by_u.copy()
        if self.correlations:
            by_z[self.linked] = np.linalg.solve(self.factor.T, by_u[self.linked])
        return by_z

    def from_correlated(self, z: Floats) -> Floats:
        loc, scale = self._affine
        x: Floats = z * scale
        x += loc
        for marginal, rows in self._groups:
            if marginal.kind != "norm":
                x[rows] = marginal.to_physical(z[rows])
        return x

    def to_physical(self, u: Floats) -> Floats:
        return self.from_correlated(self.correlate(u))

    def to_standard(self, x: Floats) -> Floats:
        u = self._each(Marginal.to_standard, x)
        if self.correlations:
            u[self.linked] = np.linalg.solve(self.factor, u[self.linked])
        return u

    def log_stretch(self, z: Floats) -> Floats:
        """ln dxᵢ/dzᵢ for each variable."""
        return log_density(z) - self._each(Marginal.log_density, self.from_correlated(z))

    def log_density(self, x: Floats) -> Floats:
        """ln f(x), the joint density."""
        total = self._each(Marginal.log_density, x).sum(axis=0)
        if self.correlations:
            z = self._each(Marginal.to_standard, x)[self.linked]
            copula = (z**2 - np.linalg.solve(self.factor, z) ** 2).sum(axis=0) / 2
            total += copula - np.log(np.diag(self.factor)).sum()
        return np.asarray(total)

    def closure(self, rows: Iterable[int]) -> list[int]:
        """`rows`, with all the linked variables if it holds one of them."""
        rows = set(rows)
        return sorted(rows.union(self.linked) if rows.intersection(self.linked) else rows)

    def part(self, rows: list[int], changed: dict[int, Marginal]) -> "Space":
        """The space of a `closure`, with some marginals replaced."""
        position = {row: index for index, row in enumerate(rows)}
        return Space(
            rows={},
            labels=tuple(self.labels[row] for row in rows),
            marginals=tuple(changed.get(row, self.marginals[row]) for row in rows),
            correlations={
                (position[i], position[j]): rho for (i, j), rho in self.correlations.items() if i in position
            },
        )

    @cached_property
    def _affine(self) -> Floats:
        return np.array([[m.loc for m in self.marginals], [m.scale for m in self.marginals]])[:, :, None]

    @cached_property
    def _groups(self) -> list[tuple[Marginal, list[int]]]:
        """Equal marginals go through SciPy in one call."""
        groups: dict[object, tuple[Marginal, list[int]]] = {}
        for row, marginal in enumerate(self.marginals):
            groups.setdefault(marginal.key, (marginal, []))[1].append(row)
        return list(groups.values())

    def _each(self, function: Callable[[Marginal, Floats], Floats], values: Floats) -> Floats:
        result = np.empty(values.shape)
        for marginal, rows in self._groups:
            result[rows] = function(marginal, values[rows])
        return result


@cache
def _hermite_rule() -> tuple[Floats, Floats]:
    """Gauss–Hermite nodes, and the matrix that takes values there to coefficients of Heₖ/√k!, k ≥ 1."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(96)
    norms = np.exp(scipy.special.gammaln(np.arange(1, 97)) / 2)
    basis = np.polynomial.hermite_e.hermevander(nodes, 95) / norms
    return nodes, (basis.T * weights / weights.sum())[1:]


def _hermite_expansion(label: str, marginal: Marginal) -> Floats:
    if not np.isfinite(marginal.moments).all():
        raise ValueError(f"{label} has no finite variance, so it cannot have a correlation")
    nodes, projection = _hermite_rule()
    with np.errstate(all="ignore"):
        coefficients = projection @ (marginal.to_physical(nodes) - marginal.moments[0])
    return np.asarray(coefficients / np.linalg.norm(coefficients))


def _normal_correlation(first: str, second: str, products: Floats, rho: float) -> float:
    """By Mehler's formula, the variables' correlation is a power series in that of their normals."""
    series = np.polynomial.Polynomial(np.append(0, products))
    low, high = series(-1.0), series(1.0)
    if not low < rho < high:
        raise ValueError(
            f"the correlation {rho:g} between {first} and {second} is impossible for their distributions, "
            f"which allow {low:.3f} to {high:.3f}"
        )
    return float(scipy.optimize.brentq(series - rho, -1, 1, xtol=1e-15))
