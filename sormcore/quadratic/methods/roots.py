"""One bracketed root for each β."""

from collections.abc import Callable

import numpy as np

from sormcore.base.checks import Floats


def find_roots(function: Callable[..., Floats], low: Floats, high: Floats, *args: Floats) -> Floats:
    """The root of `function(x, *args)` between `low` and `high`, or NaN where none was found."""
    from scipy.optimize.elementwise import find_root

    found = find_root(function, (low, high), args=args, tolerances={"xrtol": 1e-14})
    return np.where(found.success, found.x, np.nan)
