"""The ways from a problem to a verdict: by many calls or by few, for one g or for a system of modes."""

from dataclasses import replace

import numpy as np

from sormcore.design_points.second_order import unsearched
from sormcore.diagnostics.verdict import blind
from sormcore.effort import Effort
from sormcore.limit_state.model import Model
from sormcore.limit_state.outcomes import Composed
from sormcore.limit_state.problem import function_of
from sormcore.routes import single, system
from sormcore.routes.single import Evidence
from sormcore.surrogates.experimental_design import Memory


def gather_evidence(
    model: Model,
    effort: Effort,
    memory: Memory | None,
    searching: np.random.Generator,
    sampling: np.random.Generator,
) -> Evidence:
    found = _by_a_route(model, effort, memory, searching, sampling)
    if not isinstance(g := function_of(model.problem), Composed):
        return found
    cautions = list(g.cautions(model.problem))
    if memory:
        cautions += memory.doubts * (not any(caution.doubtful for caution in cautions))
        memory.doubts = tuple(caution for caution in cautions if caution.doubtful)
    return replace(found, verdict=found.verdict.with_cautions(cautions))


def _by_a_route(
    model: Model,
    effort: Effort,
    memory: Memory | None,
    searching: np.random.Generator,
    sampling: np.random.Generator,
) -> Evidence:
    if not effort.verify and (refusal := blind(model)):
        return Evidence(refusal, unsearched(model.n))
    frugally = system.frugally if model.system else single.frugally
    by_sampling = system.by_sampling if model.system else single.by_sampling
    if effort.is_frugal(model.n):
        found = frugally(model, effort, memory, searching, sampling)
    else:
        found = by_sampling(model, effort, searching, sampling)
    if found.verdict.method == "sorm_unchecked" and (refusal := blind(model)):
        return replace(found, verdict=refusal)
    return found
