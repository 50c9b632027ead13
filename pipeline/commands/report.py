"""`sorm report`."""

from argparse import Namespace
from pathlib import Path

from pipeline.store.location import Location
from pipeline.store.store import Store


def main(options: Namespace) -> int:
    store = Store(Location.parse(options.store))
    beside = (
        Path(store.location.given).expanduser()
        if store.location.path
        else Path(Path(str(store.location)).name)
    )
    if beside.name in ("", ".."):
        beside = beside.resolve()
    folder = (
        Path(options.out).expanduser()
        if options.out
        else beside.with_name(f"{beside.name.removesuffix('.zarr')}-report")
    )
    store.location.refuse_inside(folder)
    from pipeline.report.page import write_report

    with store.location.accessing("report on"):
        page = write_report(store, folder)
    print(f"Report: {page}")
    return 0
