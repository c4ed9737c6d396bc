"""Spreading batches over processes."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import TaskRunner

from flows.batch import Batch, Outcome, trade_batch
from flows.engine import cores, engine

_BATCHES_PER_WORKER = 4  # With fewer, starting a process costs more than it saves.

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
        workers = min(cores(), len(chains) or len(batches) // _BATCHES_PER_WORKER)
    if not dask and min(workers or 1, most) <= 1:
        yield from ((batch, trade_batch(batch)) for batch in batches)
        return
    with engine(workers, dask) as (runner, count):
        ends = np.linspace(0, len(batches), min(count, most) + 1).astype(int)
        lanes = chains or [deque(batches[first:end]) for first, end in pairwise(ends)]
        yield from _in_lanes(runner, lanes, may_steal=not in_order)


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
