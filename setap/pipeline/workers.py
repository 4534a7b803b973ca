"""Running jobs on threads, with results in order and only a few of them held at a time."""

import contextlib
import itertools
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
# Takes a job that only saves time later. It may never run, and its error is dropped, since that will recur.
Spare = Callable[[Callable[[], object]], object]


class Workers:
    """Runs jobs on the `count` threads of `pool`; without one, in the calling thread."""

    def __init__(self, pool: ThreadPoolExecutor | None, count: int) -> None:
        self._pool, self._count = pool, count

    def map(self, job: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the result of `job` for each of `items` in their order, working only a few ahead."""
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
        """Do all jobs side by side, and raise the first error."""
        deque(self.map(lambda job: job(), jobs), maxlen=0)


@contextlib.contextmanager
def spare_thread(count: int) -> Iterator[Spare | None]:
    """Offer a second core while the caller works alone; None if the `count` of workers is one."""
    pool = ThreadPoolExecutor(1, "setap")
    try:
        yield pool.submit if count > 1 else None
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def workers(count: int) -> Iterator[Workers]:
    """Open `count` threads. After an error or a signal, jobs that have not begun are dropped."""
    pool = ThreadPoolExecutor(count, "setap") if count > 1 else None
    try:
        yield Workers(pool, count)
    finally:
        if pool:
            # After a signal the output is removed at once, however long a burst takes.
            pool.shutdown(
                wait=not isinstance(sys.exception(), KeyboardInterrupt | SystemExit), cancel_futures=True
            )
