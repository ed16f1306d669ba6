"""Where chunks run: in this process, in worker processes, or on a Dask cluster."""

import contextlib
import functools
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any, TypeVar

import cloudpickle

from bdfault.campaigns.libraries import versions

_Key = TypeVar("_Key")
_CONNECT_SECONDS = 5
# A worker with threads takes its jobs one at a time: they would only share Python's lock, and multiply the memory.
_TURN = threading.Lock()


def completed(jobs: Iterable[tuple[_Key, Callable[[], Any]]], workers: int, client: Any) -> Iterator[tuple[_Key, Any]]:
    """Each job's key and result as it finishes. Only a few jobs are out at a time, so memory stays flat."""
    with pool(workers, client) as complete:
        yield from complete(jobs)


@contextlib.contextmanager
def pool(workers: int, client: Any = None) -> Iterator[Callable[[Iterable[Any]], Iterator[tuple[Any, Any]]]]:
    """A function like ``completed``, whose workers stay from one call to the next."""
    if client is None and workers == 1:
        yield lambda jobs: ((key, job()) for key, job in jobs)
        return
    errand, ours = _errand(), versions()

    def complete(jobs: Iterable[tuple[_Key, Callable[[], Any]]]) -> Iterator[tuple[_Key, Any]]:
        waiting, out = iter(jobs), dict[Future[Any], _Key]()
        try:
            while True:
                for key, job in itertools.islice(waiting, max(2 * slots() - len(out), 0)):
                    out[executor.submit(errand, ours, cloudpickle.dumps(job))] = key
                if not out:
                    return
                for future in wait(out, return_when=FIRST_COMPLETED).done:
                    yield out.pop(future), future.result()
        except BrokenExecutor as error:
            raise RuntimeError(
                "a worker process died, perhaps for lack of memory: run again to resume, with fewer workers if need be"
            ) from error
        finally:
            if client is not None:
                for future in out:
                    future.cancel()

    with _processes(workers) if client is None else _cluster(client) as (executor, slots):
        yield complete


def _errand() -> Callable[[dict[str, str], bytes], Any]:
    """What a worker is sent. It is a local function, which travels as code, so that any bdfault or none can refuse."""

    def errand(wanted: dict[str, str], job: bytes) -> Any:
        try:
            from bdfault.campaigns.workers import take_job
        except ImportError as error:
            raise ValueError(
                f"a worker has another version of bdfault, or none ({error}): install the same on all, and restart them"
            ) from None
        return take_job(wanted, job)

    return errand


def take_job(wanted: dict[str, str], job: bytes) -> Any:
    """On a worker, do a pickled job if the libraries are those of the caller."""
    with _TURN:
        for name, version in versions().items():
            if version != wanted.get(name):
                raise ValueError(
                    f"a worker has another version of {name}, {version}, than the {wanted.get(name)} here, and their "
                    "results must not mix: install the same on all, and restart them"
                )
        return pickle.loads(job)()


@contextlib.contextmanager
def _processes(workers: int) -> Iterator[tuple[Any, Callable[[], int]]]:
    import loky  # unlike multiprocessing, it needs no main guard, and takes functions from notebooks

    threads = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # A fork starts at once, where a new process spends seconds on imports, but is safe only without other threads.
    forks = sys.platform == "linux" and threading.active_count() == 1 and "jax" not in sys.modules
    start = {"context": multiprocessing.get_context("fork")} if forks else {"env": threads}
    executor = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), **start)
    try:
        yield executor, lambda: workers
    finally:
        executor.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """A worker leaves Ctrl-C to its parent, and does not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.getppid() == parent:
        threading.Thread(target=watch, daemon=True).start()


@contextlib.contextmanager
def _cluster(client: Any) -> Iterator[tuple[Any, Callable[[], int]]]:
    """Dask itself runs a chunk again if its worker is lost."""
    yield client.get_executor(pure=False), lambda: max(sum(client.nthreads().values()), 1)


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """A Dask client from a client or a scheduler's address, or ``None`` from ``None``.

    Its present workers are asked for their versions before anything is flown, and those that join later with each job.
    """
    with _client(client) as cluster:
        if cluster is not None:
            ask = functools.partial(cluster.submit, _errand(), versions(), pickle.dumps(int), pure=False)
            cluster.gather([ask(workers=[worker], allow_other_workers=True) for worker in cluster.nthreads()])
        yield cluster


@contextlib.contextmanager
def _client(client: Any) -> Iterator[Any]:
    if not isinstance(client, str):
        if client is not None and not hasattr(client, "get_executor"):
            raise ValueError("client must be a dask.distributed.Client, or a scheduler's address")
        yield client
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise ValueError('a scheduler needs Dask: install bdfault with its extra, as pip install ".[dask]"') from error
    try:
        own = Client(client, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"no Dask scheduler answers at {client}: start one with `dask scheduler`") from error
    with own:
        yield own
