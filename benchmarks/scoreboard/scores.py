"""What a set of trials comes to, and whether it is worse than another by more than chance."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from scipy import stats

from benchmarks.scoreboard.trials import Trial

_SIGNIFICANT = 0.01  # the chance of a false alarm in each test
_WRONG_ERRORS, _WRONG_FACTOR = 3.0, 1.5  # an answer is wrong by so many standard errors, or by this factor
_MORE_CALLS = 1.05  # a ratio of calls below this is no loss, however sure it is
_NOTABLE = 1.5  # a change of one case's calls, for it to be listed
HEADER = (
    *("trials", "solves", "median calls", "seconds", "no answer", "ok", "bias of ok"),
    *("within 1 error", "within 2", "error bars", "ok, 3 errors off", "ok, 1.5× off"),
)


def deviation(trial: Trial) -> float | None:
    """By how many of its standard errors the answer misses the truth."""
    if trial.pf is None or not trial.error or not trial.true_pf:
        return None
    return (trial.pf - trial.true_pf) / math.hypot(trial.pf * trial.error, trial.true_pf * trial.true_error)


def has_no_answer(trial: Trial) -> bool:
    """To find no failure is the right answer where there is none."""
    return trial.pf is None and not (trial.true_pf == 0 and trial.status == "no_failure_found")


def is_not_ok(trial: Trial) -> bool:
    return trial.status != "ok"


def is_wrongly_ok(trial: Trial) -> bool:
    return trial.status == "ok" and abs(deviation(trial) or 0) > _WRONG_ERRORS


def is_badly_ok(trial: Trial) -> bool:
    return (
        trial.status == "ok"
        and not 1 / _WRONG_FACTOR <= trial.pf / (trial.true_pf or math.nan) <= _WRONG_FACTOR
    )


def misses_by_two_errors(trial: Trial) -> bool:
    return abs(deviation(trial) or 0) > 2


def groups(trials: Sequence[Trial]) -> dict[str, list[Trial]]:
    """For each way of solving: each catalogue, and then all of them."""
    found = defaultdict(list)
    for trial in trials:
        found[trial.task.way, False, trial.catalogue].append(trial)
        found[trial.task.way, True, "all"].append(trial)
    return {f"{way}: {name}": found[way, last, name] for way, last, name in sorted(found)}


def score(trials: Sequence[Trial]) -> list[str]:
    """The cells of a row under `HEADER`, less the first."""
    deviations = np.abs([z for trial in trials if (z := deviation(trial)) is not None])
    misses = [trial.pf / trial.true_pf - 1 for trial in trials if trial.status == "ok" and trial.true_pf]
    return [
        str(len(trials)),
        f"{np.median([trial.calls for trial in trials]):,.0f}",
        f"{sum(trial.seconds for trial in trials):.0f}",
        str(sum(map(has_no_answer, trials))),
        str(len(trials) - sum(map(is_not_ok, trials))),
        f"{np.mean(misses):+.1%} ± {stats.sem(misses):.1%}" if len(misses) > 1 else "",
        *(f"{np.mean(deviations <= errors):.0%}" if deviations.size else "" for errors in (1, 2)),
        coverage(deviations),
        str(sum(map(is_wrongly_ok, trials))),
        str(sum(map(is_badly_ok, trials))),
    ]


def coverage(deviations: np.ndarray) -> str:
    """68% of the answers should lie within one error, and 95% within two. More than that is a fault too."""
    for side, words in (("less", "too narrow"), ("greater", "too wide")):
        for errors in (1, 2) if deviations.size else ():
            share = 2 * stats.norm.cdf(errors) - 1
            if (
                stats.binomtest(int((deviations <= errors).sum()), deviations.size, share, side).pvalue
                < _SIGNIFICANT
            ):
                return words
    return "hold" if deviations.size else ""


_FAULTS: dict[str, Callable[[Trial], bool]] = {
    "no answer": has_no_answer,
    "not ok": is_not_ok,
    "more than 2 errors off": misses_by_two_errors,
    "ok and more than 3 errors off": is_wrongly_ok,
    "ok and more than 1.5× off": is_badly_ok,
}


def losses(before: Sequence[Trial], after: Sequence[Trial]) -> Iterator[str]:
    """The ways in which `after` is worse. The trials are paired, so only those that changed are evidence."""
    pairs = list(zip(before, after, strict=True))
    for words, fault in _FAULTS.items():
        lost = sum(fault(new) and not fault(old) for old, new in pairs)
        won = sum(fault(old) and not fault(new) for old, new in pairs)
        if lost and stats.binomtest(lost, lost + won, alternative="greater").pvalue < _SIGNIFICANT:
            yield f"{words}: {lost} more trials, against {won} fewer"
    if crashes := sum(new.status == "raised" != old.status for old, new in pairs):
        yield f"{crashes} more solves raise an exception"
    ratios = np.log([new.calls / old.calls for old, new in pairs if old.calls and new.calls])
    if ratios.size > 1 and ratios.mean() > max(
        math.log(_MORE_CALLS), stats.norm.isf(_SIGNIFICANT) * stats.sem(ratios)
    ):
        yield f"{math.exp(ratios.mean()):.2f} times the calls"


def changes(before: Sequence[Trial], after: Sequence[Trial]) -> Iterator[str]:
    """Each case whose faults or calls have changed. One case has too few trials to tell that from chance."""
    by_case = defaultdict(list)
    for old, new in zip(before, after, strict=True):
        by_case[old.task.way, old.task.name].append((old, new))
    for (way, name), pairs in by_case.items():
        sides = list(zip(*pairs, strict=True))
        counts = {
            words: [sum(map(fault, side)) for side in sides]
            for words, fault in _FAULTS.items()
            if fault is not misses_by_two_errors
        }
        notes = [f"{words} {old} → {new}" for words, (old, new) in counts.items() if old != new]
        old, new = (np.median([trial.calls for trial in side]) for side in sides)
        notes += [f"calls {old:,.0f} → {new:,.0f}"] * bool(max(old, new) > _NOTABLE * min(old, new))
        if notes:
            yield f"{way}, {name}: {'; '.join(notes)}"
