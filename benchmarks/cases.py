"""The problems with a known Pf, as black boxes."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import sormcore as sc
from pipeline.problems.build import build_problem
from pipeline.problems.definition import standard_definition
from sormcore.limit_state.problem import space_of

_DATA = Path(__file__).parent.parent / "tests/data"


@dataclass(frozen=True)
class Case:
    name: str
    problem: sc.Problem
    pf: float

    @property
    def n(self) -> int:
        return space_of(self.problem).n

    def standard(self, u: Any) -> Any:
        """g in standard space, for points as rows. Peers get this, so that all have the same problem."""
        space = space_of(self.problem)
        x = space.to_physical(np.asarray(u, dtype=float).T)
        return self.problem.limit_state(**space.named(x), **self.problem.parameters)

    def black_box(self, **changes: Any) -> sc.Problem:
        """With a g of single points, whose formula `solve` cannot know."""
        g, names = self.problem.limit_state, list(self.problem.variables)

        def one_point(**values: Any) -> float:
            return float(
                np.ravel(g(**values | {name: np.asarray(values[name])[..., None] for name in names}))[0]
            )

        return replace(self.problem, limit_state=one_point, vectorized=False, **changes)


def cases(*files: str) -> list[Case]:
    return [
        Case(case["name"], build_problem(standard_definition(case["problem"])), case["pf"])
        for file in files
        for case in json.loads((_DATA / f"{file}.json").read_text())["cases"]
        if case["pf"]
    ]
