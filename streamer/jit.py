"""How our functions are compiled, and where the machine code is kept.

numba keys its cache on the file of the cached function alone, so an edit to a function that it
calls would go unnoticed. We key the cache folder on every file that holds a kernel, or a
constant that is compiled into one, instead.
"""

import atexit
import hashlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, event

Record: TypeAlias = Any
"""One element of a structured array. Inside a kernel its fields are attributes."""

Records: TypeAlias = Any
"""A structured array."""

CACHE_LINE = 64

F = TypeVar("F", bound=Callable[..., Any])

_njit: Any = numba.njit  # its stubs lack the options that we use
_intrinsic: Callable[[Any], Callable[..., None]] = extending.intrinsic

log = logging.getLogger(__name__)

_PACKAGE = Path(__file__).parent
_USER_CACHE = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
_CACHE_ROOTS = [
    *map(Path, filter(None, [os.environ.get("NUMBA_CACHE_DIR")])),
    _PACKAGE / "__pycache__" / "kernels",
    Path(_USER_CACHE, "realized-streamer"),
]
_EVERYWHERE = ("jit.py", "messages.py", "ticks.py")
_ALSO_CALLS = {"engine": ("measures",), "forecast": ("measures",)}


def kernel(function: F) -> F:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    return _cached(function)


def lean_kernel(function: F) -> F:
    """A `kernel` that allocates nothing, and so runs without reference counting."""
    return _cached(function, _nrt=False)


def inline(function: F) -> F:
    """A function that only kernels call. It allocates nothing, and is compiled into its caller."""
    return cast(F, _njit(function, _nrt=False, forceinline=True, **_CALLEE))


def pasted(function: F) -> F:
    """Like `inline`, for a function that has one caller and mostly calls others.

    It is pasted in before anything is compiled, so that its callees are not optimised once more.
    """
    return cast(F, _njit(function, _nrt=False, inline="always", **_CALLEE))


@_intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """``prefetch(array, offset)`` asks for the cache line so many bytes into an array.

    It is a hint only: it changes nothing, and cannot fail wherever it points.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.gep(builder.bitcast(data, cgutils.voidptr_t), [arguments[1]])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        hint = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        builder.call(hint, [address, *map(cgutils.int32_t, (0, 3, 1))])  # read, keep, data
        return context.get_dummy_value()

    return numba.none(array, numba.int64), emit


_CALLEE: dict[str, Any] = {
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


def _cached(function: F, **options: bool) -> F:
    config: Any = numba.config
    usual = config.CACHE_DIR
    config.CACHE_DIR = str(_cache_folder(function.__module__.split(".")[1]))
    try:
        compile_ = _njit(
            cache=True, nogil=True, error_model="numpy", no_cfunc_wrapper=True, **options
        )
        return cast(F, compile_(function))
    finally:
        config.CACHE_DIR = usual


@inline
def quotient(a: int, b: int) -> int:
    """``a // b`` where neither is negative, which spares the correction for signs."""
    return np.int64(np.uint64(a) // np.uint64(b))  # type: ignore[return-value]


@cache
def _cache_folder(package: str) -> Path:
    digest = hashlib.sha256()
    for name in _EVERYWHERE:
        digest.update((_PACKAGE / name).read_bytes())
    for name in (package, *_ALSO_CALLS.get(package, ())):
        for path in sorted((_PACKAGE / name).rglob("*.py")):
            source = path.read_bytes()
            if any(word in source for word in (b"streamer.jit", b"numba", b"IntEnum")):
                digest.update(source)
    return _cache_root() / f"{package}-{digest.hexdigest()[:16]}"


@cache
def _cache_root() -> Path:
    for root in _CACHE_ROOTS:
        try:
            root.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root).close()
        except OSError:
            continue
        return root
    log.warning(
        "There is no writable folder for compiled kernels, so every start compiles them again. "
        "Set NUMBA_CACHE_DIR to a writable folder to keep them."
    )
    scratch = tempfile.mkdtemp(prefix="streamer-kernels-")
    os.environ["NUMBA_CACHE_DIR"] = scratch  # so that our child processes use it, and keep quiet
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    return Path(scratch)


class _CompileNotice(event.Listener):
    """Explains the pause of a first run, once."""

    said = False

    def on_start(self, event: Any) -> None:
        module = event.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith("streamer."):
            self.said = True
            log.info("Compiling kernels. Only the first run has to wait for this.")

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
