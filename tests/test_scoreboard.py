"""The scoreboard's judgements, on trials whose faults are known."""

import importlib
from dataclasses import replace

import numpy as np
import pytest
from harness import ROOT


@pytest.fixture
def scores(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("benchmarks.scoreboard.scores")


def trials(scores, scatter=0.05, count=400):
    """Answers that claim an error of 5%, and whose misses are the quantiles of a Gaussian."""
    misses = scatter * scores.stats.norm.ppf((np.arange(count) + 0.5) / count)
    return [
        scores.Trial(
            ("case", "sampling", seed), "hard", 1e-3, 0.0, 1e-3 / (1 - miss), 0.05, "ok", 100 + seed % 7, 1.0
        )
        for seed, miss in enumerate(misses)
    ]


@pytest.mark.parametrize(("scatter", "verdict"), [(0.05, "hold"), (0.07, "too narrow"), (0.035, "too wide")])
def test_error_bars_are_tested_from_both_sides(scores, scatter, verdict):
    assert scores.score(trials(scores, scatter))[scores.HEADER.index("error bars") - 1] == verdict


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"pf": 2e-3}, "ok and more than 1.5× off"),
        ({"pf": None, "error": None, "status": "not_converged"}, "no answer"),
        ({"status": "doubtful"}, "not ok"),
        ({"calls": 10_000}, "times the calls"),
        ({"status": "raised"}, "raise an exception"),
    ],
)
def test_a_loss_is_seen_and_a_gain_is_none(scores, changes, words):
    before = trials(scores)
    after = [replace(trial, **changes) if k % 20 == 10 else trial for k, trial in enumerate(before)]
    assert words in str([*scores.losses(before, after)])
    assert [*scores.losses(after, before)] == [*scores.losses(before, before)] == []
