"""What every kind of dependence offers."""

from collections.abc import Hashable, Sequence
from typing import Protocol

from sormcore.base.checks import Floats
from sormcore.variables.laws.law import Law


class Map(Protocol):
    """From independent standard normals u to the normal scores z of some variables, for points as columns."""

    @property
    def size(self) -> int:
        """Of u. A field may have fewer than it has cells."""

    @property
    def is_linear(self) -> bool: ...

    def forward(self, u: Floats) -> Floats: ...

    def backward(self, z: Floats) -> Floats: ...

    def log_copula(self, z: Floats) -> Floats:
        """ln of the joint density, over the product of the marginal ones."""


class Link(Protocol):
    """A dependence as it was stated. Its map may also depend on the variables' distributions."""

    @property
    def what(self) -> str:
        """For messages."""

    @property
    def labels(self) -> tuple[str, ...]: ...

    @property
    def key(self) -> Hashable:
        """Equal only for equal ones."""

    def fitted(self, laws: Sequence[Law]) -> Map: ...
