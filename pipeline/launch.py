"""From configs to finished stores: what `sorm run` and `pipeline.run` share."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pipeline.config.compose import compose
from pipeline.config.overrides import Overrides
from pipeline.config.resolvers import resolve
from pipeline.config.shipped import Sources
from pipeline.messages.errors import RunError, UserError, blame
from pipeline.studies.run import Run, parse_run

if TYPE_CHECKING:
    from pipeline.running.execute import Caller, Outcome
    from pipeline.store.store import Store

GO_ON = "Finished work is kept: run the same command again to go on."


def composed(sources: Sources, jobs: Sequence[Overrides], source: "Store | None") -> list[dict[str, Any]]:
    for folder in sources.folders:
        if not folder.is_dir():
            raise UserError(f"the config folder {folder} does not exist")
    if source is not None and (sources.study_file or "study" in jobs[0].groups):
        raise UserError("rerun starts from the stored config, so it takes overrides and no study")
    stored = source.config if source else None
    if source is not None and "cases" in source.config:
        from pipeline.studies.cases import Cases

        stored = source.config | {"cases": Cases.of_store(source).as_sheet()}
    with blame():
        return [compose(sources, overrides, stored) for overrides in jobs]


def planned(configs: Sequence[dict[str, Any]], folders: Sequence[Path], source: "Store | None") -> list[Run]:
    """Turn configs into runs, and check all of them and their stores before the first one starts."""
    resolved = [resolve(config) for config in configs]
    runs = [parse_run(config, folders) for config in resolved]
    explicit = Counter(run.location.target for run, c in zip(runs, resolved, strict=True) if c.get("store"))
    if shared := [target for target, jobs in explicit.items() if jobs > 1]:
        raise UserError(
            f"several jobs of this sweep would share the store {shared[0]}; leave out store=, or put the "
            "swept key in it, as in 'store=runs/seed-${seed}.zarr'"
        )
    from pipeline.running.execute import check_store

    for run in runs:
        if source is not None and source.location.holds(run.location):
            raise UserError(f"rerun would write to {source.location} itself; change a value, or give store=")
        check_store(run)
    return runs


def executed(runs: Sequence[Run], caller: "Caller", source: "Store | None") -> Iterator["Outcome"]:
    from pipeline.running.execute import execute

    try:
        for run in runs:
            yield execute(run, caller, source)
    except RunError as error:
        raise RunError(f"{str(error).rstrip('.')}. {caller.how_to_go_on}") from None
