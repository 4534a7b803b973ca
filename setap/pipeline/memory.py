"""Keeping the memory of a long batch near that of one product."""

import contextlib
import ctypes
import gc
import itertools
import sys

_products_begun = itertools.count()


def free_earlier_product() -> None:
    """Give back the memory of this process's last product, if it has made one. Call it before each."""
    if not next(_products_begun):
        return
    # The tiles hang on circles of references. They are 60 MB but few objects, which is all Python counts.
    gc.collect(1)
    if sys.platform == "linux":
        # glibc keeps what each thread has freed in a heap of its own. Other C libraries lack this call.
        with contextlib.suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)
