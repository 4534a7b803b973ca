"""Timing the steps of a run."""

import contextlib
import threading
import time
from collections.abc import Iterator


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
