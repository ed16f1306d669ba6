"""Catching what one thread prints. ``contextlib.redirect_stdout`` catches every thread's, and can keep it for ever."""

import contextlib
import functools
import io
import sys
import threading
from collections.abc import Iterator
from typing import Any

_lock, _local = threading.Lock(), threading.local()


class _Router:
    """Stands in for ``sys.stdout`` while any thread is quiet, and passes on what the others print."""

    def __init__(self, stream: Any) -> None:
        self.stream, self.users = stream, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(getattr(_local, "caught", None) or self.stream or io.StringIO(), name)


# The cache keeps a router alive once it is taken down, since print() in another thread holds no reference to it.
_router = functools.lru_cache(16)(_Router)


@contextlib.contextmanager
def quiet() -> Iterator[io.StringIO]:
    """Catch what this thread prints, and yield it. Other threads print as usual."""
    outer, _local.caught = getattr(_local, "caught", None), io.StringIO()
    with _lock:
        router = sys.stdout = sys.stdout if isinstance(sys.stdout, _Router) else _router(sys.stdout)
        router.users += 1
    try:
        yield _local.caught
    finally:
        _local.caught = outer
        with _lock:
            router.users -= 1
            if not router.users and sys.stdout is router:
                sys.stdout = router.stream
