"""A `sormcore.Problem` as the problem of a sweep."""

from contextlib import ExitStack, suppress
from dataclasses import fields
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

import sormcore as sc
from pipeline.messages.errors import UserError, described, tell
from pipeline.problems.definition import OBJECT, Definition
from pipeline.problems.fingerprint import fingerprint


def definition_of(problem: sc.Problem) -> Definition:
    """The store gets a digest of it, and the workers a pickle."""
    arguments = {field.name: getattr(problem, field.name) for field in fields(problem)}
    try:
        found = fingerprint(arguments)
        pickled = _pickled(arguments, found.modules)
    except Exception as error:  # whatever an object's own pickling raises
        raise UserError(
            f"the problem cannot be sent to workers: {described(error)}. If it is from a file, give that "
            "file's name as `problem`"
        ) from None
    parameters = {name: np.asarray(value).tolist() for name, value in problem.parameters.items()}
    data = {OBJECT: found.digest, "parameters": parameters, "variables": list(problem.variables)}
    return Definition(data, pickled=pickled)


def _pickled(arguments: dict[str, Any], modules: set[ModuleType]) -> bytes:
    """With the user's modules as they are now. A worker's import could find an older or a newer text."""
    added = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    with suppress(Exception), ExitStack() as stack:
        for module in added:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        return bytes(cloudpickle.dumps(arguments))
    pickled, names = cloudpickle.dumps(arguments), ", ".join(sorted(module.__name__ for module in added))
    tell(f"warning: the workers import {names} for themselves. After an edit, reload it and restart them.")
    return bytes(pickled)
