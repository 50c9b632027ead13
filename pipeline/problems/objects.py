"""A `sormcore.Problem` as the problem of a sweep."""

from dataclasses import fields

import cloudpickle
import numpy as np

import sormcore as sc
from pipeline.messages.errors import UserError, described
from pipeline.problems.definition import OBJECT, Definition
from pipeline.problems.fingerprint import fingerprint


def definition_of(problem: sc.Problem) -> Definition:
    """The store gets a digest of it, and the workers a pickle."""
    arguments = {field.name: getattr(problem, field.name) for field in fields(problem)}
    try:
        pickled, digest = cloudpickle.dumps(arguments), fingerprint(arguments)
    except Exception as error:  # whatever an object's own pickling raises
        raise UserError(
            f"the problem cannot be sent to workers: {described(error)}. If it is from a file, give that "
            "file's name as `problem`"
        ) from None
    parameters = {name: np.asarray(value).tolist() for name, value in problem.parameters.items()}
    data = {OBJECT: digest, "parameters": parameters, "variables": list(problem.variables)}
    return Definition(data, pickled=pickled)
