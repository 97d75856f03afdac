"""Independent tasks on threads, on local processes, or on a Dask cluster."""

import logging
import multiprocessing
import os
import socket
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import chain, islice
from typing import TypeVar

from lenspair.errors import LenspairError

log = logging.getLogger(__name__)

Task = TypeVar("Task")
Result = TypeVar("Result")

_RECOUNT_S = 1.0

Progress = Callable[[int, int], None]
"""Called with the steps done and the steps in all."""


def no_progress(done: int, total: int) -> None:
    """Report nothing."""


def core_count() -> int:
    """Count the cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def process_name() -> str:
    """Name this process among those of all machines."""
    return f"{socket.gethostname()}:{os.getpid()}"


def may_be_alive(process: str) -> bool:
    """Tell whether a `process_name` is that of a process here, or is of another machine."""
    host, _, pid = process.rpartition(":")
    try:
        if host == socket.gethostname():
            os.kill(int(pid), 0)
    except OSError as error:
        return not isinstance(error, ProcessLookupError)
    return True


def batched(items: Iterable[Task], size: int) -> Iterator[list[Task]]:
    """Yield lists of up to ``size`` items."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def map_on_threads(function: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Run code that releases the GIL on every core, yielding results in order."""
    waiting = iter(tasks)
    first = list(islice(waiting, 2))
    if len(first) < 2:  # Handing over a lone task only costs time.
        yield from map(function, first)
        return
    running: deque[Future[Result]] = deque()
    for task in chain(first, waiting):
        running.append(_thread_pool().submit(function, task))
        if len(running) > 4 * core_count():
            yield running.popleft().result()
    for future in running:
        yield future.result()


@cache
def _thread_pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(core_count(), "kernel")


@dataclass(frozen=True)
class Workers:
    """An executor, and how many tasks it runs at once."""

    executor: Executor
    slots: int
    count_slots: Callable[[], int] | None = None
    """Counts them anew, if workers may join or leave."""

    def map(
        self, function: Callable[[Task], Result], tasks: Iterable[Task]
    ) -> Iterator[tuple[Task, Result]]:
        """Yield results as they finish; few tasks are in flight, so memory stays bounded."""
        waiting = iter(tasks)
        running: dict[Future[Result], Task] = {}
        try:
            while True:
                slots = self.count_slots() if self.count_slots else self.slots
                for task in islice(waiting, max(2 * slots - len(running), 0)):
                    running[self.executor.submit(function, task)] = task
                if not running:
                    return
                for future in wait(running, _RECOUNT_S, FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()
        finally:
            for future in running:
                future.cancel()


@contextmanager
def local_threads() -> Iterator[Workers]:
    """Start a thread for each core."""
    with ThreadPoolExecutor(core_count()) as executor:
        yield Workers(executor, core_count())


@contextmanager
def local_processes(count: int | None = None) -> Iterator[Workers]:
    """Start single-threaded processes, by default one for each core."""
    count = count or core_count()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(count, context, initializer=_use_one_thread) as executor:
        yield Workers(executor, count)


@contextmanager
def dask_cluster(scheduler: str) -> Iterator[Workers]:
    """Connect to a Dask scheduler whose workers have lenspair installed."""
    try:
        from distributed import Client, comm
    except ImportError as error:
        raise LenspairError("--scheduler needs Dask: install lenspair's 'cluster' extra") from error
    try:
        # A client that fails on its address leaves a traceback behind at exit.
        comm.resolve_address(scheduler)
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise LenspairError(f"no Dask scheduler answers at {scheduler}: {error}") from error

    def count_slots() -> int:
        return max(1, sum(client.nthreads().values()))

    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # It logs tracebacks.
    with client:
        if not client.nthreads():
            log.warning("The scheduler at %s has no workers yet; waiting for one", scheduler)
        try:
            yield Workers(client.get_executor(pure=False), count_slots(), count_slots)
        except Exception as error:
            # Dask has many ways to fail once its scheduler is gone.
            if client.status == "running" and not isinstance(
                error, comm.CommClosedError | CancelledError
            ):
                raise
            raise LenspairError(
                f"lost the Dask scheduler at {scheduler}; run this again"
            ) from error


def _use_one_thread() -> None:
    os.environ["OMP_NUM_THREADS"] = "1"
