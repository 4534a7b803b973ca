"""Where a batch's attempts run: in this process, or on a Dask cluster with a shared file system."""

import contextlib
import functools
import logging
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

from setap._version import __version__
from setap.errors import NotYetAvailableError, UsageError
from setap.files.names import printable

if TYPE_CHECKING:
    from setap.operations.attempt import Result, Task
    from setap.settings.processing import Inputs

_CONNECT_S = 30
# The claim on each take that is under way holds two open files.
_MOST_UNDER_WAY = 400


class Runner(Protocol):
    @property
    def is_full(self) -> bool: ...

    def submit(self, task: "Task") -> None: ...

    def next_result(self) -> tuple[str, "Result"]:
        """The key and result of a task that was submitted, waiting for one if need be."""


class LocalRunner:
    """One take after another, each with all the threads. Imports and archives are read once."""

    def __init__(self, inputs: "Inputs") -> None:
        from setap.pipeline.sources import shared_inventory

        self._shared = shared_inventory(inputs)
        self._task: Task | None = None

    @property
    def is_full(self) -> bool:
        return self._task is not None

    def submit(self, task: "Task") -> None:
        self._task = task

    def next_result(self) -> tuple[str, "Result"]:
        from setap.operations.attempt import attempt

        task, self._task = self._task, None
        assert task, "a task was submitted"
        return task.key, attempt(task, self._shared)


class ClusterRunner:
    """Dask runs a lost worker's take again elsewhere; the product's own lock and name keep it single."""

    def __init__(self, client: Any, inputs: "Inputs") -> None:
        from distributed import as_completed

        from setap.pipeline.sources import shared_inventory

        versions = client.run(_version, on_error="return")
        if odd := [worker for worker, version in versions.items() if version != __version__]:
            raise UsageError(f"the Dask worker {odd[0]} does not have setap {__version__}; install it there")
        # As a task it is sent once, and rebuilt by Dask if the worker that holds it is lost.
        self._shared = client.submit(functools.partial(_same, shared_inventory(inputs)), pure=False)
        self._client = client
        self._completed = as_completed(loop=client.loop)
        self._keys: dict[Any, str] = {}

    @property
    def is_full(self) -> bool:
        return len(self._keys) >= _MOST_UNDER_WAY

    def submit(self, task: "Task") -> None:
        from setap.operations.attempt import attempt

        future = self._client.submit(functools.partial(attempt, task), self._shared, pure=False)
        self._keys[future] = task.key
        self._completed.add(future)

    def next_result(self) -> tuple[str, "Result"]:
        from setap.operations.attempt import Result

        future = next(self._completed)
        try:
            return self._keys[future], future.result()
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            cause = printable(f"{type(error).__name__}: {error}")[:300]
            return self._keys[future], Result("failed", f"the cluster lost it ({cause})", lasting=False)
        finally:
            del self._keys[future]


@contextlib.contextmanager
def open_runner(scheduler: str | None, inputs: "Inputs") -> Iterator[Runner]:
    if scheduler is None:
        yield LocalRunner(inputs)
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise UsageError("--scheduler needs Dask; in setap's folder run `pip install '.[cluster]'`") from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise UsageError(f"--scheduler {printable(scheduler)}: {error}; give it as tcp://HOST:PORT") from None
    except OSError:
        raise NotYetAvailableError(
            f"{printable(scheduler)}: no Dask scheduler answers; start it, and try again"
        ) from None
    with client:
        yield ClusterRunner(client, inputs)


def _version() -> str:
    return __version__


def _same(value: object) -> object:
    return value
