"""The threads of a run, and the timing of its steps."""

import contextlib
import itertools
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
# Accepts a job that only saves time later. The job may never run, and its error is ignored because it will
# recur.
Spare = Callable[[Callable[[], object]], object]


class Workers:
    """Runs jobs on the `count` threads of `pool`; without one, in the calling thread."""

    def __init__(self, pool: ThreadPoolExecutor | None, count: int) -> None:
        self._pool, self._count = pool, count

    def map(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in the order of `items`, computing only a few ahead."""
        if self._pool is None:
            yield from map(job, items)
            return
        waiting = iter(items)
        running = deque(self._pool.submit(job, item) for item in itertools.islice(waiting, self._count + 2))
        while running:
            result = running.popleft().result()
            running.extend(self._pool.submit(job, item) for item in itertools.islice(waiting, 1))
            yield result

    def run(self, *jobs: Callable[[], object]) -> None:
        """Run all jobs in parallel, and raise the first error."""
        deque(self.map(lambda job: job(), jobs), maxlen=0)


@contextlib.contextmanager
def spare_thread(count: int) -> Iterator[Spare | None]:
    """Provide a background thread while the caller works alone; None if there is only one worker."""
    pool = ThreadPoolExecutor(1, "setap")
    try:
        yield pool.submit if count > 1 else None
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def workers(count: int) -> Iterator[Workers]:
    """Open `count` threads. After an error or a signal, jobs that have not started are cancelled."""
    pool = ThreadPoolExecutor(count, "setap") if count > 1 else None
    try:
        yield Workers(pool, count)
    finally:
        if pool:
            # After a signal the output is removed at once, however long a burst takes.
            pool.shutdown(
                wait=not isinstance(sys.exception(), KeyboardInterrupt | SystemExit), cancel_futures=True
            )


class Stopwatch:
    """Seconds for each step, summed over the threads that work on it."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}
        self._lock = threading.Lock()

    @contextlib.contextmanager
    def timing(self, step: str) -> Iterator[None]:
        started = time.perf_counter()
        yield
        with self._lock:
            self.seconds[step] = self.seconds.get(step, 0.0) + time.perf_counter() - started
