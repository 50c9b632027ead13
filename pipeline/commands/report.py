"""`sorm report`."""

from argparse import Namespace
from pathlib import Path

from pipeline.store.location import Location
from pipeline.store.store import Store


def main(options: Namespace) -> int:
    store = Store(Location.parse(options.store))
    folder = Location.parse(options.out or str(_beside(store.location)), "report")
    store.location.refuse_inside(folder)
    from pipeline.report.page import PAGE, write_report

    write_report(store, folder)
    print(f"Report: {str(folder).rstrip('/')}/{PAGE}")
    return 0


def _beside(store: Location) -> Path:
    """For a URL, in the working folder."""
    path = Path(store.given).expanduser() if store.path else Path(Path(str(store)).name)
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_name(f"{path.name.removesuffix('.zarr')}-report")
