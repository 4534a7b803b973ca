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
    from setap.inputs.discovery import Inventory
    from setap.operations.attempt import Result, Task
    from setap.settings.processing import Inputs

_CONNECT_S = 30
# The claim on each take that is under way holds two open files.
_MOST_UNDER_WAY = 400


class Runner(Protocol):
    """A place where tasks are carried out."""

    @property
    def is_full(self) -> bool:
        """Whether a result must be collected before another task is submitted."""

    def submit(self, task: "Task") -> None:
        """Accept `task`, to be carried out now or later."""

    def next_result(self) -> tuple[str, "Result"]:
        """Return the key and result of a task that was submitted, waiting for one if need be."""


class LocalRunner:
    """Works on one take after another, each with all the threads.

    Imports and archives are read once: `shared` holds the archives' files.
    """

    def __init__(self, shared: "Inventory") -> None:
        self._shared = shared
        self._task: Task | None = None

    @property
    def is_full(self) -> bool:
        """Whether a task is waiting."""
        return self._task is not None

    def submit(self, task: "Task") -> None:
        """Keep `task` until its result is asked for."""
        self._task = task

    def next_result(self) -> tuple[str, "Result"]:
        """Carry out the waiting task, and return its key and result."""
        from setap.operations.attempt import attempt

        task = self._task
        self._task = None
        assert task, "a task was submitted"
        return task.key, attempt(task, self._shared)


class ClusterRunner:
    """Spreads the takes over the cluster of the Dask `client`.

    `shared` is the future of the archives' files. Dask runs a lost worker's take again elsewhere; the
    product's own lock and name keep it single.
    """

    def __init__(self, client: Any, shared: Any) -> None:
        from distributed import as_completed

        self._shared = shared
        self._client = client
        self._completed = as_completed(loop=client.loop)
        self._keys: dict[Any, str] = {}

    @property
    def is_full(self) -> bool:
        """Whether as many takes are under way as can be claimed at once."""
        return len(self._keys) >= _MOST_UNDER_WAY

    def submit(self, task: "Task") -> None:
        """Send `task` to the cluster."""
        from setap.operations.attempt import attempt

        future = self._client.submit(functools.partial(attempt, task), self._shared, pure=False)
        self._keys[future] = task.key
        self._completed.add(future)

    def next_result(self) -> tuple[str, "Result"]:
        """Wait for any task to end, and return its key and result; a lost one has failed."""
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
    """Yield a runner on the Dask cluster at `scheduler`, or in this process if that is None.

    The archives that `inputs` name are searched once, here.

    Raises
    ------
    UsageError
        If Dask is absent, the address is malformed, or a worker has another version of setap.
    NotYetAvailableError
        If no scheduler answers.
    """
    from setap.pipeline.sources import shared_inventory

    if scheduler is None:
        yield LocalRunner(shared_inventory(inputs))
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
        _require_same_version(client)
        # As a task it is sent once, and rebuilt by Dask if the worker that holds it is lost.
        shared = client.submit(functools.partial(_same, shared_inventory(inputs)), pure=False)
        yield ClusterRunner(client, shared)


def _require_same_version(client: Any) -> None:
    versions = client.run(_version, on_error="return")
    if odd := [worker for worker, version in versions.items() if version != __version__]:
        raise UsageError(f"the Dask worker {odd[0]} does not have setap {__version__}; install it there")


def _version() -> str:
    return __version__


def _same(value: object) -> object:
    return value
