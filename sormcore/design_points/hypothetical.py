"""Probes for a failure mode that nothing hints at, such as one that is flat near the origin and steep beyond.

Modes are hypothetical, each just likely enough to matter, and a safe call inside one rules it out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.base.normal import MAX_DEPTH, generalised_index
from sormcore.limit_state.differences import within

BEYOND = 1.1  # times a mode's distance: a probe inside it, with room for a Pf that falls a little
_LEAST_REACH = 1.5  # standard deviations, where Pf is large
_MODES = 2000  # so many that probes which meet nearly all of them meet nearly all others too
_BANDS, _BAND_WIDTH = 1000, 1.0  # standard deviations; thinner ones would take too many probes
_CANDIDATES = 300  # of each kind
_CORNER_SIZES = (0.6, 0.8, 1.0)  # since the largest may all lie where failure is known
_ISLANDS_IN_BALL = 14  # so many islands have the volume of the ball in which they lie


def reach(log_probability: float) -> float:
    """The distance of a flat mode with that probability."""
    return float(np.clip(generalised_index(log_probability), _LEAST_REACH, MAX_DEPTH / BEYOND))


def corners(n: int, count: int, distance: float, rng: np.random.Generator) -> Floats:
    """Of the cube about a ball. Each lies beyond a sixth of the planes that touch the ball, whatever n is,
    and takes no variable much further out than a mode of that variable alone would.
    """
    return np.asarray(BEYOND * distance * rng.choice([-1.0, 1.0], (n, count)))


@cache
def _directions(n: int) -> Floats:
    """Mixtures of few or many variables. Real modes often hang on one, and so do many of these."""
    rng = np.random.default_rng(0)
    taken = rng.random((n, _MODES)) < rng.uniform(-0.3, 1.3, _MODES)
    taken[np.arange(_MODES) % n, np.arange(_MODES)] = True
    mixed = rng.standard_normal((n, _MODES)) * taken
    return np.asarray(mixed / np.linalg.norm(mixed, axis=0))


@dataclass(frozen=True, eq=False)
class HypotheticalModes:
    """Slabs, each between two depths along its normal; and round islands.

    Most slabs are half-spaces from `distance` on. The others are bands nearer than that, as of a resonance.
    """

    distance: float
    normals: Floats
    depths: Floats  # two rows
    centres: Floats
    foreseen: Callable[[Floats], Flags]  # where failure is expected already, so that no mode is hypothetical

    @classmethod
    def beside(
        cls,
        foreseen: Callable[[Floats], Flags],
        n: int,
        distance: float,
        *,
        islands: bool,
        bands: bool = False,
    ) -> Self:
        rng, directions = np.random.default_rng(0), _directions(n)
        centres = (distance * rng.random(_MODES) ** (1 / n) * directions)[:, : _MODES * islands]
        starts = rng.uniform(0, distance - _BAND_WIDTH / 2, _BANDS * bands)
        normals = np.hstack([directions, directions[:, : starts.size]])
        depths = np.hstack([np.tile([[distance], [np.inf]], _MODES), [starts, starts + _BAND_WIDTH]])
        open_ = ~foreseen(_inside(normals, depths))
        return cls(distance, normals[:, open_], depths[:, open_], centres[:, ~foreseen(centres)], foreseen)

    def _holding(self, u: Floats) -> Flags:
        """For each mode as a row, which points lie in it."""
        along, (near, far) = self.normals.T @ u, self.depths[:, :, None]
        radius = self.distance * _ISLANDS_IN_BALL ** (-1 / len(u))
        squared = (self.centres**2).sum(axis=0)[:, None] + (u**2).sum(axis=0) - 2 * self.centres.T @ u
        return np.vstack([(near <= along) & (along <= far), squared < radius**2])

    def open_share(self, safe: Floats) -> float:
        """Of the modes, those that none of these safe points rules out."""
        met = self._holding(safe).any(axis=1)
        return float((~met).sum() / max(1, met.size))

    def probes(
        self, safe: Floats, share: float, most: int, rng: np.random.Generator, ahead: float = 0
    ) -> Floats:
        """Few points, thought safe, that would leave no more than that share of the modes open.

        Corners are made for modes that are `ahead` of these, as far as that is safe.
        """
        n, still_open = len(safe), np.asarray(~self._holding(safe).any(axis=1))
        own = np.hstack([_inside(self.normals, self.depths), self.centres])[:, still_open]
        wide = [corners(n, _CANDIDATES, size * (self.distance + ahead), rng) for size in _CORNER_SIZES]
        inner = self.distance * rng.uniform(-1, 1, (n, 2 * _CANDIDATES))
        u = np.hstack([rng.permutation(own, axis=1)[:, : 2 * _CANDIDATES], inner, *wide])
        u = within(u, MAX_DEPTH)
        u = u[:, ~self.foreseen(u)]
        held, picks = self._holding(u)[still_open], list[int]()
        while len(picks) < most and len(held) > math.floor(share * still_open.size) and held.any():
            picks.append(best := int(held.sum(axis=0).argmax()))
            held = held[~held[:, best]]
        return u[:, picks]


def _inside(normals: Floats, depths: Floats) -> Floats:
    """A point of each slab that is near to the origin."""
    return np.asarray(np.where(np.isinf(depths[1]), BEYOND * depths[0], depths.mean(axis=0)) * normals)
