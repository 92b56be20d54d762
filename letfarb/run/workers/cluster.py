"""Tasks on a Dask cluster. Workers need letfarb installed, and a shared disk only for a store."""

import contextlib
import itertools
import pickle
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import distributed
from threadpoolctl import threadpool_limits

from letfarb.errors import InputError

_DATA: dict[str, Any] = {}
_ONE_AT_A_TIME = threading.Lock()  # a worker's threads would share the data's caches and backtrader's state
_IN_FLIGHT = 256


class _Data(distributed.WorkerPlugin):
    """The scheduler gives this to every worker once, those that join later included."""

    def __init__(self, name: str, pickled: bytes) -> None:
        self.name, self._pickled = name, pickled

    def setup(self, worker: Any) -> None:
        _DATA[self.name] = pickle.loads(self._pickled)

    def teardown(self, worker: Any) -> None:
        _DATA.pop(self.name, None)


def _call(function: Callable[[Any, Any], Any], name: str, task: bytes) -> Any:
    with _ONE_AT_A_TIME, threadpool_limits(1):
        return function(_DATA[name], pickle.loads(task))


@contextlib.contextmanager
def on_cluster(pickled: bytes, address: str, lost: type[Exception]) -> Iterator[Any]:
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address} ({error}). Check --scheduler.") from None
    name = f"letfarb-{uuid.uuid4().hex}"

    def run(function: Callable[[Any, Any], Any], tasks: Sequence[Any]) -> Iterator[tuple[int, Any]]:
        waiting, indices, finished = enumerate(tasks), {}, distributed.as_completed(loop=client.loop)

        def submit(count: int) -> None:
            for index, task in itertools.islice(waiting, count):  # pickled, or Dask would look inside it
                future = client.submit(_call, function, name, pickle.dumps(task), pure=False)
                indices[future.key] = index
                finished.add(future)

        submit(_IN_FLIGHT)
        for future in finished:
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = lost()
            yield indices.pop(future.key), result
            submit(1)

    with client:
        client.register_plugin(_Data(name, pickled))
        try:
            yield run
        finally:
            with contextlib.suppress(OSError):
                client.unregister_worker_plugin(name)
