"""Tasks on a Dask cluster. Workers need letfarb installed, and a shared disk only for a store."""

import contextlib
import itertools
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from letfarb.errors import InputError

_DATA: dict[str, Any] = {}  # in a worker, the data of each job, by the job's name
_ONE_AT_A_TIME = threading.Lock()  # a worker's threads would share the data's caches and backtrader's state
_IN_FLIGHT = 256  # the most tasks that the scheduler holds at once


class _Data(distributed.WorkerPlugin):
    """The scheduler gives this to every worker once, those that join later included."""

    def __init__(self, name: str, pickled: bytes) -> None:
        self.name = name
        self._pickled = pickled

    def setup(self, worker: distributed.Worker) -> None:
        _DATA[self.name] = pickle.loads(self._pickled)

    def teardown(self, worker: distributed.Worker) -> None:
        _DATA.pop(self.name, None)


def _call(function: Callable[[Any, Any], Any], name: str, task: bytes) -> Any:
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return function(_DATA[name], pickle.loads(task))


def _map(
    client: distributed.Client,
    name: str,
    lost: type[Exception],
    function: Callable[[Any, Any], Any],
    tasks: Sequence[Any],
) -> Iterator[tuple[int, Any]]:
    """Yield each task's position and result as it finishes, and submit another in its place."""
    waiting = enumerate(tasks)
    positions = {}
    finished = distributed.as_completed(loop=client.loop)

    def submit(count: int) -> None:
        for position, task in itertools.islice(waiting, count):
            # The task is pickled, or Dask would look inside it.
            future = client.submit(_call, function, name, pickle.dumps(task), pure=False)
            positions[future.key] = position
            finished.add(future)

    submit(_IN_FLIGHT)
    for future in finished:
        try:
            result = future.result()
        except distributed.KilledWorker:
            result = lost()
        yield positions.pop(future.key), result
        submit(1)


@contextlib.contextmanager
def on_cluster(pickled: bytes, address: str, lost: type[Exception]) -> Iterator[Callable[..., Any]]:
    """A map of tasks over the ``pickled`` data. One that keeps killing its worker has a ``lost`` for its result."""
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check --scheduler.") from None
    name = f"letfarb-{uuid.uuid4().hex}"
    with client:
        client.register_plugin(_Data(name, pickled))
        try:
            yield partial(_map, client, name, lost)
        finally:
            with contextlib.suppress(OSError):
                client.unregister_worker_plugin(name)
