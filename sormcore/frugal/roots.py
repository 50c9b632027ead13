"""Where a line enters the failure domain, in as few calls as a good guess allows."""

import math

import numpy as np

from sormcore.checks import Floats
from sormcore.model.calls import Asking

_MOST_CALLS = 12  # which bisect a jump to a hundredth of a standard deviation
_LONGEST_STEP = 3.0  # standard deviations
_FIRST_STRIDE = 0.5  # where g gives no slope
_NO_PROBABILITY = 7.0  # standard deviations past the guess, or before the origin
_TRUSTED = 0.02  # times the guessed slope. With less, a small |G| may be a plateau and no root


def root(foot: Floats, way: Floats, guess: float, fall: float, tolerance: float) -> Asking[float]:
    """The t at which G(foot + t·way) turns negative, where G falls at about that rate; ±∞ if there is none.

    A step shorter than `tolerance` is taken on trust. It is the secant method, kept within a bracket.
    """
    t, safe, failing, stride = guess, -math.inf, math.inf, _FIRST_STRIDE
    last, rate = None, fall
    for _ in range(_MOST_CALLS):
        g = float((yield (foot + t * way)[:, None])[0])
        safe, failing = (t, failing) if g > 0 else (safe, t)
        if last is not None:
            rate = (last[1] - g) / (t - last[0])
        step = g / rate if _TRUSTED * fall < rate < math.inf else math.nan
        # Over a long stretch the secant says little of the slope here, unless it is about the guessed one.
        local = last is None or abs(t - last[0]) < _FIRST_STRIDE or rate < 2 * fall
        if abs(step) < tolerance and local:
            return t + step
        if failing - safe < 2 * tolerance:
            break
        last, t = (t, g), t + float(np.clip(step, -_LONGEST_STEP, _LONGEST_STEP))
        if math.isfinite(failing - safe):
            margin = min(tolerance, (failing - safe) / 4)
            t = t if safe + margin < t < failing - margin else (safe + failing) / 2
        elif math.isnan(t):
            t, stride = last[0] + (stride if g > 0 else -stride), 2 * stride
        if not -_NO_PROBABILITY + min(guess, 0) < t < max(guess, 0) + _NO_PROBABILITY:
            return math.copysign(math.inf, t)
    return (safe + failing) / 2 if math.isfinite(failing - safe) else t
