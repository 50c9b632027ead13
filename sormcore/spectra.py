"""The eigenvalue patterns that the source papers study."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sormcore.checks import Floats, Seed, choice, finite_number, seed_sequence, whole_number

MAX_VARIABLES = 10**7


@dataclass(frozen=True)
class Pattern:
    shape: Callable[[int, Seed], Floats]
    random: bool = False


def _uniform(size: int, rng: Seed) -> Floats:
    return np.random.default_rng(seed_sequence(rng)).random(size)


SPECTRA = {
    "cubic": Pattern(lambda size, _: np.arange(1.0, size + 1) ** 3),
    "uniform": Pattern(_uniform, random=True),
    "equal": Pattern(lambda size, _: np.ones(size)),
}


def spectrum(name: str, n: int, trace: float = 1.0, *, rng: Seed = None) -> Floats:
    """The n − 1 eigenvalues of A for a surface in n variables.

    Parameters
    ----------
    name
        "cubic" (aⱼ ∝ j³; Adhikari 2004, eq. 73), "uniform" (aⱼ ∝ draws from U(0, 1); Adhikari 2005, §6)
        or "equal" (Fiessler et al. 1979).
    n
        The number of random variables, from 2 to 10⁷.
    trace
        The sum of the eigenvalues. A negative one bends the surface toward the origin.
    rng
        A seed or generator, for "uniform".
    """
    pattern = SPECTRA[choice("spectrum", name, SPECTRA)]
    trace = finite_number("trace", trace)
    shape = pattern.shape(whole_number("n", n, 2, MAX_VARIABLES) - 1, rng)
    return np.asarray(shape / shape.sum() * trace)


def trace_from_curvature(curvature: Any, n: Any) -> Any:
    """Trace(A) for a mean principal curvature: each of the n − 1 eigenvalues is half a curvature."""
    return curvature * (n - 1) / 2
