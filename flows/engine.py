"""Worker processes, on this machine or on a Dask cluster."""

import gc
import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner

from flexbid.errors import FlexbidError
from flows.server import is_alone, prefect_api

_DASK_TIMEOUT_S = 10

T = TypeVar("T")


@contextmanager
def engine(workers: int | None, dask: str | None) -> Iterator[tuple[TaskRunner[Any], int]]:
    """A task runner, and how many tasks to give it at a time."""
    with prefect_api() if is_alone() else nullcontext():
        if dask:
            yield from _cluster(workers, dask)
            return
        count = workers or cores()
        with _killing(
            ProcessPoolTaskRunner(max_workers=count, initializer=_end_with_parent)
        ) as pool:
            yield pool, count


def processes(count: int) -> AbstractContextManager[ProcessPoolExecutor]:
    """For work that no Prefect API is to hear of."""
    spawn = multiprocessing.get_context("spawn")
    return _killing(ProcessPoolExecutor(count, spawn, _end_with_parent))


@contextmanager
def _killing(manager: AbstractContextManager[T]) -> Iterator[T]:
    try:
        with manager as pool:
            others = set(multiprocessing.active_children())
            try:
                yield pool
            except BaseException:  # The pool would wait for them, and a kill loses no commit.
                for worker in set(multiprocessing.active_children()) - others:
                    worker.kill()
                raise
    except BrokenProcessPool:
        raise FlexbidError(
            "A worker process was killed, perhaps for lack of memory. What was stored is "
            "intact: run the command again, with fewer --workers."
        ) from None


def _cluster(workers: int | None, dask: str) -> Iterator[tuple[TaskRunner[Any], int]]:
    try:
        from distributed import Client
        from prefect_dask.task_runners import DaskTaskRunner

        with Client(dask, timeout=_DASK_TIMEOUT_S, set_as_default=False) as client:  # type: ignore[no-untyped-call]
            count = len(client.nthreads())
    except ImportError:
        raise FlexbidError('--dask needs the extra: pip install ".[dask]".') from None
    except (OSError, ValueError) as error:
        raise FlexbidError(
            f"No Dask scheduler answers at {dask} ({error}). Check --dask."
        ) from None
    if count == 0:
        raise FlexbidError(
            f"The Dask cluster at {dask} has no workers. Start some with `dask worker`."
        )
    with DaskTaskRunner(address=dask) as cluster:
        yield cluster, workers or count


def _end_with_parent() -> None:
    """A worker whose parent is killed would otherwise wait for work for ever."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which ends them.
    gc.set_threshold(50_000)  # As in the command, for quicker imports.

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
