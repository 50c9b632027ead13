"""A Python function as the model."""

import time
import types
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from subprocess import CalledProcessError
from typing import Any

import numpy as np

from pipeline.problems.models.base import Call, Inputs, fingerprint, killed_from_outside, until_undisturbed
from pipeline.problems.models.bundle import Bundle
from pipeline.problems.models.modules import is_running, load, running
from sormcore.internal import Fault, brief, outcome_elsewhere, suggestion, taken_names


class Function:
    def __init__(self, spec: Mapping[str, Any], bundle: Bundle, known: Collection[str]) -> None:
        script, _, name = spec["python"].rpartition(":")
        self._loaded, self._outputs = load(bundle, script), spec["outputs"]
        module = self._loaded.module
        if not callable(getattr(module, name, None)):
            functions = [key for key, item in vars(module).items() if isinstance(item, types.FunctionType)]
            raise ValueError(f"{script} has no function {name!r}; {suggestion(name, functions)}")
        self._function: Callable[..., Any] = getattr(module, name)
        self._taken = taken_names(spec["python"], self._function, known)
        self.inputs = tuple(self._taken.values())

    def running(self) -> AbstractContextManager[None]:
        """Around many quick calls, this saves setting up for each."""
        return running(self._loaded)

    def __call__(self, values: Mapping[str, Any]) -> Any:
        arguments = {key: values[name] for key, name in self._taken.items()}
        if is_running(self._loaded):
            return self._function(**arguments)
        with running(self._loaded):
            return self._function(**arguments)

    def key(self, inputs: Inputs) -> str:
        return fingerprint(inputs)

    def run(self, inputs: Inputs, keep: Path) -> Call:
        values = {
            name: np.array(value) if isinstance(value, list) else value for name, value in inputs.items()
        }
        return until_undisturbed(lambda: self._attempt(values), "The model")

    def _attempt(self, values: Mapping[str, Any]) -> Call | None:
        disturbed = False

        def outputs() -> Any:
            nonlocal disturbed
            try:
                return self._in_order(self(values))
            except (MemoryError, CalledProcessError) as error:
                disturbed = isinstance(error, MemoryError) or killed_from_outside(error.returncode)
                raise

        start = time.perf_counter()
        found = outcome_elsewhere(outputs, {}, len(self._outputs))
        if disturbed:
            return None
        seconds, read = time.perf_counter() - start, dict(self._loaded.read)
        if isinstance(found, Fault) or np.isnan(found).any():
            return Call(
                error=found.reason if isinstance(found, Fault) else "returned NaN", seconds=seconds, read=read
            )
        return Call(dict(zip(self._outputs, found.tolist(), strict=True)), seconds=seconds, read=read)

    def _in_order(self, returned: Any) -> Any:
        if not isinstance(returned, Mapping):
            if len(self._outputs) > 1:
                raise TypeError(
                    f"it must return a mapping of {', '.join(self._outputs)}, not {brief(returned)}"
                )
            return returned
        if missing := [name for name in self._outputs if name not in returned]:
            raise LookupError(f"it returned no {missing[0]!r}, only {brief(list(returned))}")
        return [np.asarray(returned[name]).reshape(()) for name in self._outputs]
