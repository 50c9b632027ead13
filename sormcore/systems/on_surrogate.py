"""The design points and the probabilities of a system's modes, from its surrogate."""

from dataclasses import replace

import numpy as np

from sormcore.base.checks import Flags, Floats
from sormcore.design_points.second_order import SecondOrder
from sormcore.estimators.answer import Answer
from sormcore.estimators.result import Check
from sormcore.limit_state.budget import Ending
from sormcore.limit_state.model import Model
from sormcore.surrogates.problem import StandIn
from sormcore.surrogates.threads import one_thread
from sormcore.systems.approximation import approximate_system
from sormcore.systems.confirm import confirmed
from sormcore.systems.each import each_mode
from sormcore.systems.results import SystemFindings

_SAMPLES = 20_000  # of the surrogate, which give each mode's share to about 0.01
_FINER = 3  # than the target, so that the error of sampling the surrogate adds little to the surrogate's own


def modes_on_surrogate(
    model: Model, answer: Answer, target: float, rng: np.random.Generator, *, verify: bool
) -> tuple[SecondOrder, SystemFindings]:
    stand_in = answer.stand_in
    assert stand_in is not None
    with one_thread():
        system = approximate_system(stand_in.model(), rng, verify=False)
        cheap = stand_in.model()
        check = _sampled(cheap, stand_in, answer, rng) if verify else None
        modes = each_mode(
            cheap, system.searched, check, target / _FINER, cheap.left, rng, lambda u: _unsure(stand_in, u)
        )
    if verify and stand_in.known:
        modes = confirmed(model, stand_in.model(), stand_in.known.u, system.searched.faces, modes)
    # No search has cost a call of g, and none was cut short by the budget of those.
    faces = [[replace(face, calls=0) for face in own] for own in system.searched.faces]
    survey = replace(system.second.survey, origin_value=answer.survey.origin_value, ending=Ending.SETTLED)
    findings = SystemFindings.of(model, replace(system.searched, faces=faces), system.outline, modes)
    return replace(system.second, survey=survey), findings


def _sampled(cheap: Model, stand_in: StandIn, answer: Answer, rng: np.random.Generator) -> Check | None:
    u = stand_in.density.draw(min(_SAMPLES, cheap.left // 3), rng)
    if not (u := u[:, ~(cheap(u) > 0)]).size or answer.log_pf is None:
        return None
    log_weights = -stand_in.density.log_ratio(u)
    return Check(
        "", answer.log_pf, 0, 0, 0, True, u, np.exp(log_weights - log_weights.max()), stand_in.density
    )


def _unsure(stand_in: StandIn, u: Floats) -> Flags:
    assert stand_in.wavering is not None
    true = stand_in.true
    x, parameters = true.space.to_physical(u), true.problem.parameters
    signs = np.array([true.split(x, parameters, outputs) > 0 for outputs in stand_in.wavering(u)])
    return np.asarray(signs.any(axis=0) & ~signs.all(axis=0))
