"""The sampling methods. A study splits the same blocks over its workers."""

from sormcore.checks import Floats, Seed, seed_sequence
from sormcore.estimate import Estimate
from sormcore.modes import Modes
from sormcore.sampling.blocks import Sampler


def sample(beta: Floats, modes: Modes, tilted: bool, samples: int, rng: Seed) -> Estimate:
    return Sampler(beta, modes, tilted).run(seed_sequence(rng), samples)
