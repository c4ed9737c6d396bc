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
        early: set[Batch] = set()
        eves = {} if in_order else dict(zip(batches[1:], batches, strict=False))
        yield from _in_lanes(runner, lanes, eves, early)
    yield from _mended(batches, early)


def _mended(batches: Sequence[Batch], early: set[Batch]) -> Iterator[Done]:
    """Look again at batches that began before the one before them was done.

    They took the day before to end as planned. Where it did, this finds nothing to do.
    """
    changed = False
    for batch in batches:
        if changed or batch in early:
            outcome = trade_batch(batch)
            changed = bool(outcome.runs)
            yield batch, outcome


def _in_lanes(
    runner: TaskRunner[Any], lanes: list[deque[Batch]], eves: dict[Batch, Batch], early: set[Batch]
) -> Iterator[Done]:
    """Keep each worker on consecutive days, whose past forecasts it has cached.

    `eves` has the batch before each, if they may run out of order. Those that do go into `early`.
    """
    running: dict[PrefectFuture[Any], tuple[Batch, deque[Batch]]] = {}

    finished: set[Batch] = set()

    def start(lane: deque[Batch]) -> None:
        if eves and not lane:
            longest = max(lanes, key=len)
            lane.extendleft(longest.pop() for _ in range((len(longest) + 1) // 2))
        if lane:
            batch = lane.popleft()
            if batch in eves and eves[batch] not in finished:
                early.add(batch)
            running[runner.submit(trade_batch, {"batch": batch})] = batch, lane

    for lane in lanes:
        start(lane)
    while running:
        future = next(as_completed(list(running)))
        batch, lane = running.pop(future)
        outcome = future.result()
        finished.add(batch)
        start(lane)
        yield batch, outcome
