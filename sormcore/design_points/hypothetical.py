"""Probes for a failure mode that nothing hints at, such as one that is flat near the origin and steep beyond.

Modes are hypothetical, each just likely enough to matter, and a safe call inside one rules it out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from sormcore.base.checks import Flags, Floats
from sormcore.base.normal import MAX_DEPTH, generalised_index

BEYOND = 1.1  # times a mode's distance: a probe inside it, with room for a Pf that falls a little
_LEAST_REACH = 1.5  # standard deviations, where Pf is large
_MODES = 2000  # so many that probes which meet nearly all of them meet nearly all others too
_BANDS, _BAND_WIDTH = 1000, 1.0  # standard deviations; thinner ones would take too many probes
_CANDIDATES = 300  # of each kind
_CORNER_SIZES = (0.6, 0.8, 1.0)  # since the largest may all lie where failure is known
# Further modes that are correlated with the known ones: their number, and the range of that correlation.
_LEANING, _CORRELATIONS = 1500, (0.3, 0.85)
# Probes beside known modes are held back to this range of those modes' depths, or are moved back from them by
# up to so many times the distance, since g is known only roughly so far out.
_DEPTHS, _FARTHEST_BACK = (0.3, 0.9), 4.0
_MOST_PROJECTIONS, _CLOSE_ENOUGH = 300, 0.1  # steps to get there, and the standard deviations that may remain
# To be worth its call, a probe must rule out this share of the open modes, and so many of them.
_LEAST_GAIN, _LEAST_MODES = 0.02, 5
_THINNED = 100  # one in so many is enough, where only a mode's correlation counts
_POINTS_AT_ONCE = 64  # whose depths in every mode then stay in the processor's cache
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
def correlations() -> Floats:
    """The correlations of some hypothetical half-spaces with a known mode, in many variables."""
    return np.append(np.zeros(_MODES // _THINNED), np.linspace(*_CORRELATIONS, _LEANING // _THINNED))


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

    Most slabs are half-spaces from `distance` on, in any direction or leaning toward a known mode. The others
    are bands nearer than that, as of a resonance.
    """

    distance: float
    normals: Floats
    depths: Floats  # two rows
    centres: Floats
    foreseen: Callable[[Floats], Flags]  # where failure is expected already, so that no mode is hypothetical
    known: Floats  # design points of the known modes as columns, each about as often as it is likely

    @classmethod
    def beside(
        cls,
        foreseen: Callable[[Floats], Flags],
        n: int,
        distance: float,
        *,
        islands: bool,
        bands: bool = False,
        known: Floats | None = None,
    ) -> Self:
        rng, directions = np.random.default_rng(0), _directions(n)
        centres = (distance * rng.random(_MODES) ** (1 / n) * directions)[:, : _MODES * islands]
        starts = rng.uniform(0, distance - _BAND_WIDTH / 2, _BANDS * bands)
        known = np.empty((n, 0)) if known is None else known
        half_spaces = np.hstack(
            [directions, _leaning(directions[:, : _LEANING * bool(known.size)], known, rng)]
        )
        normals = np.hstack([half_spaces, directions[:, : starts.size]])
        depths = np.hstack(
            [np.tile([[distance], [np.inf]], half_spaces.shape[1]), [starts, starts + _BAND_WIDTH]]
        )
        open_ = ~foreseen(inside := _inside(normals, depths))
        if known.size:
            # Beside a curved mode, a slab's nearest point may be safe although most of the slab is counted.
            aside = rng.standard_normal(inside.shape)
            open_ &= ~foreseen(inside + aside - normals * (normals * aside).sum(axis=0))
        return cls(
            distance, normals[:, open_], depths[:, open_], centres[:, ~foreseen(centres)], foreseen, known
        )

    def _holding(self, u: Floats) -> Flags:
        """For each point as a row, which modes it lies in."""
        # There are millions of pairs. Single precision is ample for them, and takes half the time.
        normals, (near, far) = self._single_precision
        along = u.T.astype(np.float32) @ normals
        in_slabs = (near <= along) & (along <= far) if np.isfinite(far).any() else near <= along
        if not self.centres.size:
            return np.asarray(in_slabs)
        radius = self.distance * _ISLANDS_IN_BALL ** (-1 / len(u))
        squared = (self.centres**2).sum(axis=0) + (u**2).sum(axis=0)[:, None] - 2 * u.T @ self.centres
        return np.hstack([in_slabs, squared < radius**2])

    @cached_property
    def _single_precision(self) -> list[NDArray[np.float32]]:
        return [np.ascontiguousarray(array, np.float32) for array in (self.normals, self.depths)]

    def open_share(self, safe: Floats) -> float:
        """Of the modes, those that none of these safe points rules out."""
        met = self._holding(safe).any(axis=0)
        return float((~met).sum() / max(1, met.size))

    def probes(
        self,
        safe: Floats,
        share: float,
        most: int,
        rng: np.random.Generator,
        ahead: float = 0,
        worth: Callable[[Floats], Floats] | None = None,
    ) -> Floats:
        """Few points, thought safe, that would leave no more than that share of the modes open.

        Corners are made for modes that are `ahead` of these, as far as that is safe. A probe that fails rules
        nothing out and costs further calls, so the modes that a point holds count by its `worth`.
        """
        n, still_open = len(safe), np.asarray(~self._holding(safe).any(axis=0))
        own = np.hstack([_inside(self.normals, self.depths), self.centres])[:, still_open]
        wide = [corners(n, _CANDIDATES, size * (self.distance + ahead), rng) for size in _CORNER_SIZES]
        inner = self.distance * rng.uniform(-1, 1, (n, 2 * _CANDIDATES))
        u = np.hstack([rng.permutation(own, axis=1)[:, : 2 * _CANDIDATES], inner, *wide])
        if self.known.size:
            u = np.hstack([u, self._before_the_known(np.hstack(wide), rng)])
        u = np.clip(u, -MAX_DEPTH, MAX_DEPTH)
        u = u[:, ~self.foreseen(u)]
        worths = worth(u) if worth else np.ones(u.shape[1])
        pieces = np.array_split(u, 1 + u.shape[1] // _POINTS_AT_ONCE, axis=1)
        held = np.vstack([_as_bits(self._holding(piece)) for piece in pieces])
        return np.asarray(u[:, _greedy_cover(held, still_open, worths, share, most)])

    def _before_the_known(self, corners: Floats, rng: np.random.Generator) -> Floats:
        """Points made from the corners: some just before a known mode, and some far back from all of them."""
        count, depths = corners.shape[1], np.linalg.norm(self.known, axis=0)
        normals = self.known / depths
        own = normals[:, rng.integers(depths.size, size=count)]
        near = corners * rng.uniform(0.5, 1, count)
        near += own * (self.distance - (own * near).sum(axis=0))
        back = corners - normals.mean(axis=1, keepdims=True) * self.distance * rng.uniform(
            0, _FARTHEST_BACK, count
        )
        u = np.hstack([near, back])
        # Each step projects a point on the plane that it lies farthest beyond.
        cosines, beyond = (
            normals.T @ normals,
            normals.T @ u - np.outer(depths, rng.uniform(*_DEPTHS, 2 * count)),
        )
        for _ in range(_MOST_PROJECTIONS):
            worst = beyond.argmax(axis=0)
            if (by := np.maximum(beyond[worst, np.arange(worst.size)], 0)).max() < _CLOSE_ENOUGH:
                break
            u, beyond = u - normals[:, worst] * by, beyond - cosines[:, worst] * by
        return np.asarray(u)


def _as_bits(flags: Flags) -> NDArray[np.uint64]:
    """Each row with 64 flags to a word, so that sets of modes are quick to intersect and to count."""
    words = np.zeros((len(flags), -(-flags.shape[1] // 64)), np.uint64)
    packed = np.packbits(flags, axis=1)
    words.view(np.uint8)[:, : packed.shape[1]] = packed
    return words


def _greedy_cover(
    held: NDArray[np.uint64], still_open: Flags, worths: Floats, share: float, most: int
) -> list[int]:
    """Rows of `held`, each the one that rules out the most of the modes that the earlier ones leave open."""
    picks, unmet, left = list[int](), _as_bits(still_open[None]), int(still_open.sum())
    while len(picks) < most and left > share * still_open.size and held.size:
        gains = np.bitwise_count(held & unmet).sum(axis=1, dtype=np.int32)
        best = int((worths * gains).argmax())
        if not worths[best] or gains[best] < max(_LEAST_GAIN * left, _LEAST_MODES):
            break
        picks.append(best)
        unmet, left = unmet & ~held[best], left - int(gains[best])
    return picks


def _leaning(directions: Floats, known: Floats, rng: np.random.Generator) -> Floats:
    """Normals of modes that are correlated with known ones, as members are that carry one load."""
    if not directions.size:
        return directions
    own = known[:, rng.integers(known.shape[1], size=directions.shape[1])]
    cosines = rng.uniform(*_CORRELATIONS, directions.shape[1])
    mixed = cosines * own / np.linalg.norm(own, axis=0) + np.sqrt(1 - cosines**2) * directions
    return np.asarray(mixed / np.linalg.norm(mixed, axis=0))


def _inside(normals: Floats, depths: Floats) -> Floats:
    """A point of each slab that is near to the origin."""
    return np.asarray(np.where(np.isinf(depths[1]), BEYOND * depths[0], depths.mean(axis=0)) * normals)
