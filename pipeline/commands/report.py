"""`sorm report`."""

from argparse import Namespace
from pathlib import Path

from pipeline.messages.errors import blame
from pipeline.store.archives import to_read
from pipeline.store.dataset import Cells, as_stored, open_dataset
from pipeline.store.location import Location


def main(options: Namespace) -> int:
    ds = open_dataset(store := to_read(options.store))
    folder = Location.parse(options.out or str(_beside(store)), "report")
    store.refuse_inside(folder)
    with blame(str(store)):
        cells = Cells(as_stored(ds))
    from pipeline.report.page import write_report

    print(f"Report: {write_report(cells, store, folder)}")
    return 0


def _beside(store: Location) -> Path:
    """The report's default folder: beside a local store, or in the working folder for a URL."""
    path = Path(store.given).expanduser() if store.path else Path(Path(str(store)).name)
    if path.name in ("", ".."):
        path = path.resolve()
    return path.with_name(
        f"{path.name.removesuffix('.zip').removesuffix('.zarr').removesuffix('.nc')}-report"
    )
