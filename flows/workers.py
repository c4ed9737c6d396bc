"""Spreading batches over processes."""

import multiprocessing
import os
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner

from flexbid.errors import FlexbidError
from flows.batch import Batch, Outcome, trade_batch

_BATCHES_PER_WORKER = 4  # With fewer, starting a process costs more than it saves.
_DASK_TIMEOUT_S = 10

Done = tuple[Batch, Outcome]


def run_batches(
    batches: Sequence[Batch], workers: int | None, dask: str | None, *, in_order: bool
) -> Iterator[Done]:
    """Yield each batch as it finishes. With no number given, use the cores that pay.

    Where a day starts from the one before, only the strategies run side by side.
    """
    chains = [
        deque(replace(batch, strategies=(name,)) for batch in batches)
        for name in (batches[0].strategies if in_order else ())
    ]
    most = len(chains) or len(batches)
    if workers is None and not dask:
        workers = min(_cores(), len(chains) or len(batches) // _BATCHES_PER_WORKER)
    if not dask and min(workers or 1, most) <= 1:
        yield from ((batch, trade_batch(batch)) for batch in batches)
        return
    with engine(workers, dask) as (runner, count):
        ends = np.linspace(0, len(batches), min(count, most) + 1).astype(int)
        lanes = chains or [deque(batches[first:end]) for first, end in pairwise(ends)]
        yield from _in_lanes(runner, lanes, may_steal=not in_order)


@contextmanager
def engine(workers: int | None, dask: str | None) -> Iterator[tuple[TaskRunner[Any], int]]:
    """A task runner, and how many tasks to give it at a time."""
    if not dask:
        count = workers or _cores()
        try:
            with ProcessPoolTaskRunner(max_workers=count, initializer=_end_with_parent) as pool:
                yield pool, count
        except BrokenProcessPool:
            raise FlexbidError(
                "A worker process was killed, perhaps for lack of memory. What was stored is "
                "intact: run the command again, with fewer --workers."
            ) from None
        return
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

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _in_lanes(
    runner: TaskRunner[Any], lanes: list[deque[Batch]], *, may_steal: bool
) -> Iterator[Done]:
    """Keep each worker on consecutive days, whose past forecasts it has cached."""
    running: dict[PrefectFuture[Any], tuple[Batch, deque[Batch]]] = {}

    def start(lane: deque[Batch]) -> None:
        if may_steal and not lane:
            longest = max(lanes, key=len)
            lane.extendleft(longest.pop() for _ in range((len(longest) + 1) // 2))
        if lane:
            batch = lane.popleft()
            running[runner.submit(trade_batch, {"batch": batch})] = batch, lane

    for lane in lanes:
        start(lane)
    while running:
        future = next(as_completed(list(running)))
        batch, lane = running.pop(future)
        outcome = future.result()
        start(lane)
        yield batch, outcome


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
