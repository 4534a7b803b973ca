"""The decorators that compile node loops with Numba, and the location of their cache."""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from setap.io.paths import cache_folder

try:
    from numba.core.runtime.nrt import rtsys
except ImportError:
    rtsys = None  # type: ignore[assignment]

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
# Numba only notices a change in a kernel's own file, not in the files whose code it inlines.
_INLINED = (
    "compiled.py",
    "model/constants.py",
    "geometry/ellipsoid.py",
    "geometry/range_doppler.py",
    "geometry/interpolation.py",
    "corrections/troposphere/refractivity.py",
)


def kernel(function: Function) -> Function:
    """Compile `function` on its first call. It releases the interpreter lock, so threads run in parallel.

    A kernel that creates an array makes every run import Numba's NumPy support, which takes 30 ms.
    """
    return _compile(function, inline="never")


def inlined(function: Function) -> Function:
    """Compile `function` as `kernel` does, to be inlined in the innermost loop of another."""
    return _compile(function, inline="always")


def vectorised(function: Function) -> Function:
    """Compile `function` as `kernel` does, but let sums be reordered to run on vector instructions."""
    return _compile(function, inline="never", fastmath={"reassoc", "contract"})


def _compile(function: Function, inline: str, **options: Any) -> Function:
    folder = _cache_folder()
    config: Any = numba.config
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = str(folder or "")
    try:
        options |= {"nogil": True, "error_model": "numpy", "forceinline": inline == "always"}
        dispatcher = numba.njit(cache=folder is not None, **options)(function)
    finally:
        config.CACHE_DIR = users_folder
    _skip_compiler_start(getattr(dispatcher, "_cache", None))
    return cast(Function, dispatcher)


def _skip_compiler_start(cache: Any) -> None:
    """Load cached machine code without initialising Numba's compiler.

    Numba sets up its whole compiler, SciPy included, before it loads cached code, which costs half a second
    in each run. The code needs only Numba's runtime. If these internals change, Numba's own loader is used.
    """
    if rtsys is None or not hasattr(cache, "_load_overload"):
        return
    standard_loader = cache.load_overload

    def load_overload(signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            rtsys.initialize(context)
            if loaded := cache._load_overload(signature, context):
                return loaded
        return standard_loader(signature, context)

    cache.load_overload = load_overload


@functools.cache
def _cache_folder() -> Path | None:
    """Return the first writable folder among NUMBA_CACHE_DIR, the installation and setap's cache."""
    sources = b"".join(path.read_bytes() for name in _INLINED if (path := _PACKAGE / name).exists())
    name = f"setap-kernels-{hashlib.sha256(sources).hexdigest()[:12]}"
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    parent = Path(chosen) if chosen else _PACKAGE / "__pycache__"
    if _writable(parent / name):
        return parent / name
    if (cache := cache_folder(None)) and _writable(cache / name):
        return cache / name
    log.warning("No folder to cache compiled code in, so every run compiles; set NUMBA_CACHE_DIR to one")
    return None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _CompileNotice(event.Listener):
    """Logs once that the first run pauses to compile."""

    was_logged = False

    def on_start(self, started: Any) -> None:
        if not self.was_logged and started.data["dispatcher"].py_func.__module__.startswith("setap."):
            self.was_logged = True
            log.info(
                "Compiling the numerical routines; this takes up to half a minute, on the first run only"
            )

    def on_end(self, ended: Any) -> None:
        """Numba requires both hooks."""


event.register("numba:compile", _CompileNotice())  # type: ignore[no-untyped-call]
