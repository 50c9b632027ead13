"""Lines of progress from tasks that are still running, which reach the driver as Dask events."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial

from distributed import Client, get_worker

from pipeline.processes import new_tag


@contextmanager
def listening(client: Client, hear: Callable[[str], object]) -> Iterator[Callable[[str], None]]:
    """Yield a function that a task can call on any worker. `hear` then gets its text in this process."""
    topic = f"sorm-{new_tag()}"
    client.subscribe_topic(topic, lambda event: hear(event[1]))
    try:
        yield partial(_send, topic)
    finally:
        with suppress(Exception):  # the scheduler may be gone, and the run has its own message for that
            client.unsubscribe_topic(topic)


def _send(topic: str, text: str) -> None:
    get_worker().log_event(topic, text)
