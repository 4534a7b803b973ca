"""Keeping the memory of a long batch near that of one product."""

import contextlib
import ctypes
import gc
import itertools
import sys

_products_begun = itertools.count()


def free_earlier_product() -> None:
    """Release the memory of this process's previous product, if any. Call it before each product."""
    if not next(_products_begun):
        return
    # The tiles are in reference cycles. They take 60 MB but are few objects, and the collector counts only
    # objects.
    gc.collect(1)
    if sys.platform == "linux":
        # glibc keeps what each thread has freed in a heap of its own. Other C libraries lack this call.
        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
