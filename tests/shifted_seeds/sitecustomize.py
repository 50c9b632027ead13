"""Gives every seed of NumPy another random stream, for `make test SEED_SHIFT=1`.

Another processor rounds differently, so an adaptive method chooses other calls there. Another seed has the
same effect, and shows the tests that pass only by luck. Python imports this module at its start when the
folder is on PYTHONPATH, so the shift also reaches the commands and the Dask workers that a test starts.
"""

import os

import numpy as np

SHIFT = int(os.environ["SEED_SHIFT"])
_default_rng = np.random.default_rng


class ShiftedSeedSequence(np.random.SeedSequence):
    def __init__(self, entropy=None, **options):
        # A child stream is built from its parent's entropy, which is a list by then and has been shifted.
        super().__init__([entropy, SHIFT] if isinstance(entropy, int) else entropy, **options)


def shifted_default_rng(seed=None):
    return _default_rng(ShiftedSeedSequence(seed) if isinstance(seed, int) else seed)


np.random.SeedSequence, np.random.default_rng = ShiftedSeedSequence, shifted_default_rng
