"""The version in which each kind of result last changed. A stored result from then on is still good."""

FIRST = "0.1.0"
SOLVE_REVISED = "0.3.0"  # anything that `solve` returns
METHODS_REVISED: dict[str, str] = {}  # name -> version, for the methods that have changed since the first


def revised(method: str, *, solved: bool) -> list[str]:
    """The versions that a method's result depends on: for a paraboloid, or `solved` from a limit state."""
    return [METHODS_REVISED.get(method, FIRST), *([SOLVE_REVISED] if solved else [])]
