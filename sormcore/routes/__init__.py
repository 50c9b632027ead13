"""The ways from a problem to a verdict: by many calls or by few, for one g or for a system of modes."""

from dataclasses import replace

import numpy as np

from sormcore.design_points.second_order import unsearched
from sormcore.effort import Effort
from sormcore.frugal.records import Memory
from sormcore.model.calls import Model
from sormcore.routes import single, system
from sormcore.routes.single import Evidence
from sormcore.verdict import blind


def gather_evidence(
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
