"""The progress of downloads on a terminal, in bytes and with the time remaining."""

import contextlib
import math
import sys
import threading
from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

_REFRESH_S = 0.1


def byte_size(size: int) -> str:
    """Return `240 MB` or `1.6 GB`."""
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{math.ceil(size / 1e6)} MB"


class Meter:
    """One bar for all downloads that overlap in time. It is thread-safe, and silent without a terminal."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._bar: Any = None
        self._users = 0
        self._is_estimate = False

    @contextlib.contextmanager
    def showing(self, label: str, size: int | None, is_estimate: bool = False) -> Iterator[None]:
        """Show a download of `size` bytes during the block.

        Within another such block, the size is added to that bar, unless that has an estimate of all
        downloads.
        """
        with self._lock:
            if not self._users:
                self._is_estimate = is_estimate
                self._bar = tqdm(
                    desc=label[:31],
                    total=size,
                    unit="B",
                    unit_scale=True,
                    leave=False,
                    disable=not sys.stderr.isatty(),
                    # Downloads alternate with processing, so only the mean rate predicts the end.
                    smoothing=0,
                    miniters=1,
                    mininterval=_REFRESH_S,
                )
            elif size and self._bar.total and not self._is_estimate:
                self._bar.total += size
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._bar.close()

    def add(self, size: int) -> None:
        """Count bytes that have arrived. The bar's total grows if it was too low."""
        with self._lock:
            if self._users:
                if self._bar.total:
                    self._bar.total = max(self._bar.total, self._bar.n + size)
                self._bar.update(size)
