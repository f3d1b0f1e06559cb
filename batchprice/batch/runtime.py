"""The process in which a task runs: its BLAS threads, and Numba's compiler."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import lru_cache
from typing import Any

from numba.core import event
from threadpoolctl import ThreadpoolController

from batchprice.compiled import kernel

# Numba holds this lock while it compiles a kernel or loads one from its cache.
_COMPILER = "numba:compiler_lock"


def one_blas_thread() -> AbstractContextManager[Any]:
    """Remote workers do not see our environment variables, so the task pins its own threads."""
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(imported_modules: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, so look again only after an import."""
    return ThreadpoolController()


class _CompilerClock(event.Listener, threading.local):
    """Adds up each thread's time in the compiler, and makes it wait its turn if there are turns."""

    depth = 0
    started = 0.0
    seconds = 0.0

    def on_start(self, _: Any) -> None:
        self.depth += 1
        if self.depth == 1:
            self.started = time.perf_counter()
            if _turns:
                with suppress(OSError):  # Without a turn we only compile twice.
                    _turns.acquire()

    def on_end(self, _: Any) -> None:
        self.depth -= 1
        if self.depth == 0:
            if _turns:
                _turns.release()
            self.seconds += time.perf_counter() - self.started


_turns: Any = None
_compiler = _CompilerClock()
event.register(_COMPILER, _compiler)


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """Gives the seconds so far, less those spent on kernels: they are no scenario's cost."""
    start = time.perf_counter() - _compiler.seconds
    yield lambda: time.perf_counter() - _compiler.seconds - start


def compile_in_turns(lock_path: str) -> None:
    """Share a lock with the other local workers, so that one compiles and the rest load."""
    global _turns
    from filelock import FileLock
    from numba.core.registry import cpu_target

    if kernel(compile_in_turns).stats.cache_path is None:  # type: ignore[attr-defined]
        return  # With nowhere to cache, each has to compile, and had better not wait.
    # This is the slow part of loading a first kernel, and it needs no turn.
    cpu_target.target_context.refresh()
    _turns = FileLock(lock_path)
