"""Where a batch's attempts run: in this process, or on a Dask cluster with a shared file system."""

import contextlib
import functools
import logging
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, Protocol

from setap._version import __version__
from setap.errors import NotYetAvailableError, UsageError
from setap.messages import printable

if TYPE_CHECKING:
    from setap.inputs.discovery import Inventory
    from setap.operations.attempt import Task
    from setap.operations.results import AttemptResult
    from setap.settings.schema import Settings

log = logging.getLogger(__name__)

_POLL_S = 0.05
_WORKER_CHECK_S = 1.0
_CONNECT_S = 30
# The claim on each take in progress holds two open files.
_MOST_UNDER_WAY = 400


class Runner(Protocol):
    @property
    def is_full(self) -> bool:
        """Whether a result must be collected before another task is submitted."""

    def submit(self, task: "Task") -> None:
        """Accept a task, to be run now or later."""

    def next_result(self) -> tuple[str, "AttemptResult"]:
        """Return the key and result of a submitted task, waiting for one if necessary."""


class LocalRunner:
    """Processes one take after another, each with all threads. `shared` holds the archives' files."""

    def __init__(self, shared: "Inventory") -> None:
        self._shared = shared
        self._task: Task | None = None

    @property
    def is_full(self) -> bool:
        return self._task is not None

    def submit(self, task: "Task") -> None:
        self._task = task

    def next_result(self) -> tuple[str, "AttemptResult"]:
        from setap.operations.attempt import attempt

        task = self._task
        self._task = None
        assert task, "a task was submitted"
        return task.key, attempt(task, self._shared)


class ClusterRunner:
    """Spreads the takes over a Dask cluster.

    Dask reruns a lost worker's take elsewhere, and the product's lock prevents a duplicate. `shared` is the
    future of the archives' files, and `wait_s` is how long the cluster may have no workers.
    """

    def __init__(self, client: Any, shared: Any, wait_s: float) -> None:
        self._client = client
        self._shared = shared
        self._wait_s = wait_s
        self._keys: dict[Any, str] = {}

    @property
    def is_full(self) -> bool:
        return len(self._keys) >= _MOST_UNDER_WAY

    def submit(self, task: "Task") -> None:
        work = functools.partial(_attempt_with_version, __version__, task)
        self._keys[self._client.submit(work, self._shared, pure=False)] = task.key

    def next_result(self) -> tuple[str, "AttemptResult"]:
        """Wait for any task to end, and return its key and result. A lost task counts as failed.

        Raises as `await_workers` does, or `UsageError` if a worker with another version of setap has joined.
        """
        while True:
            for future in self._keys:
                if future.done() and (result := self._result_of(future)):
                    return self._keys.pop(future), result
            self.await_workers()
            until_s = time.monotonic() + _WORKER_CHECK_S
            while time.monotonic() < until_s and not any(future.done() for future in self._keys):
                time.sleep(_POLL_S)

    def await_workers(self) -> None:
        """Wait for a worker. Raises `NotYetAvailableError` on a timeout, or if the scheduler is gone."""
        if self._has_workers():
            return
        address = self._client.scheduler.address
        log.warning("%s has no workers; waiting up to %g s for one", address, self._wait_s)
        until_s = time.monotonic() + self._wait_s
        while not self._has_workers():
            if time.monotonic() >= until_s:
                raise NotYetAvailableError(
                    "the Dask scheduler has no workers",
                    "start some workers, or increase batch.cluster_wait_s",
                    subject=address,
                )
            time.sleep(min(_WORKER_CHECK_S, self._wait_s))

    def _has_workers(self) -> bool:
        with contextlib.suppress(OSError):
            if self._client.status == "running":
                return bool(self._client.nthreads())
        raise NotYetAvailableError(
            "the Dask scheduler no longer answers", "start the scheduler, and try again"
        )

    def _result_of(self, future: Any) -> "AttemptResult | None":
        """Return None if the result was lost with its worker and is being computed again."""
        from distributed import KilledWorker

        from setap.operations.results import AttemptResult, Blocker

        try:
            result: AttemptResult = future.result(timeout=_WORKER_CHECK_S)
        except TimeoutError:
            return None
        except KilledWorker:
            reason = "its workers kept crashing (out of memory?); fix the cause, then run with --retry-failed"
            return AttemptResult.of(Blocker(reason, waits=False, cause=reason, lasting=True))
        except (KeyboardInterrupt, SystemExit, UsageError):
            raise
        except BaseException as error:
            # It is not the take's fault if the scheduler is gone, or a worker could not even load the task.
            if self._has_workers():
                _require_same_version(self._client)
            cause = printable(f"{type(error).__name__}: {error}")[:300]
            reason = f"the cluster lost the task ({cause}); see the workers' logs"
            return AttemptResult.of(Blocker(reason, waits=False, cause="lost by the cluster"))
        return result


@contextlib.contextmanager
def open_runner(scheduler: str | None, settings: "Settings", inventory: "Inventory") -> Iterator[Runner]:
    """Yield a runner on the Dask cluster at `scheduler`, or in this process if that is None.

    `inventory` lists the archives. A cluster's runner is yielded only when the cluster has a worker.
    """
    if scheduler is None:
        yield LocalRunner(inventory)
        return
    try:
        from distributed import Client
    except ModuleNotFoundError:
        raise UsageError(
            "--scheduler needs Dask", "in setap's folder run `pip install '.[cluster]'`"
        ) from None
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    try:
        client = Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except ValueError as error:
        raise UsageError(
            f"--scheduler {printable(scheduler)}: {error}", "give the address as tcp://HOST:PORT"
        ) from None
    except OSError:
        raise NotYetAvailableError(
            "no Dask scheduler answers", "start the scheduler, and try again", subject=scheduler
        ) from None
    with client:
        # As a task, the inventory is sent once, and Dask rebuilds it if its worker is lost.
        # It is submitted first, since an adaptive cluster starts no worker until it has a task.
        shared = client.submit(functools.partial(_same, inventory), pure=False)
        runner = ClusterRunner(client, shared, settings.batch.cluster_wait_s)
        runner.await_workers()
        _require_same_version(client)
        yield runner


def _attempt_with_version(version: str, task: "Task", shared: "Inventory") -> "AttemptResult":
    """Workers may join at any time, so each task checks the version of its own worker."""
    from distributed import get_worker

    from setap.operations.attempt import attempt

    if version != __version__:
        raise _other_version(get_worker().address, version)
    return attempt(task, shared)


def _other_version(worker: str, wanted: str) -> UsageError:
    return UsageError(
        f"the Dask worker {worker} does not have setap {wanted}", "install that version on every worker"
    )


def _require_same_version(client: Any) -> None:
    versions = client.run(_version, on_error="return")
    if mismatched := [worker for worker, version in versions.items() if version != __version__]:
        raise _other_version(mismatched[0], __version__)


def _version() -> str:
    return __version__


def _same(value: object) -> object:
    return value
