"""Second-order reliability: exact failure probabilities, and the approximations to them.

The names in `__all__` are the public interface. Everything in the submodules is internal.
"""

from sormcore.base.diagnostic import Diagnostic
from sormcore.base.estimate import Estimate, Status
from sormcore.design import design
from sormcore.design_points.point import DesignPoint
from sormcore.limit_state.problem import Problem
from sormcore.optimisation.result import Design
from sormcore.quadratic.distribution import density, laplace_transform, large_n_by_beta, large_n_by_spectrum
from sormcore.quadratic.methods import failure_probability
from sormcore.quadratic.methods.exact import log_pf_gradient
from sormcore.quadratic.methods.registry import METHODS
from sormcore.quadratic.spectra import spectrum
from sormcore.quadratic.surfaces import Paraboloid, Quadric
from sormcore.sensitivity.result import Sensitivity
from sormcore.solution import Solution
from sormcore.solve import solve
from sormcore.systems.results import FailureMode

__version__ = "0.3.0"

__all__ = [
    "METHODS",
    "Design",
    "DesignPoint",
    "Diagnostic",
    "Estimate",
    "FailureMode",
    "Paraboloid",
    "Problem",
    "Quadric",
    "Sensitivity",
    "Solution",
    "Status",
    "density",
    "design",
    "failure_probability",
    "laplace_transform",
    "large_n_by_beta",
    "large_n_by_spectrum",
    "log_pf_gradient",
    "solve",
    "spectrum",
]
