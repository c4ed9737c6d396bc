"""Spreading batches over processes."""

import os
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from prefect.futures import PrefectFuture, as_completed
from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner

from flows.batch import Batch, Failure, trade_batch

_BATCHES_PER_WORKER = 4  # With fewer, starting a process costs more than it saves.

Done = tuple[Batch, list[Failure]]


def run_batches(batches: Sequence[Batch], workers: int | None) -> Iterator[Done]:
    """Yield each batch as it finishes. With no number given, use the cores that pay."""
    if workers is None:
        workers = min(_cores(), len(batches) // _BATCHES_PER_WORKER)
    workers = min(workers, len(batches))
    if workers <= 1:
        yield from ((batch, trade_batch(batch)) for batch in batches)
        return
    with ProcessPoolTaskRunner(max_workers=workers) as runner:
        yield from _in_lanes(runner, batches, workers)


def _in_lanes(runner: TaskRunner[Any], batches: Sequence[Batch], count: int) -> Iterator[Done]:
    """Keep each worker on consecutive days, whose past forecasts it has cached."""
    ends = [len(batches) * number // count for number in range(count + 1)]
    lanes = [deque(batches[first:end]) for first, end in pairwise(ends)]
    running: dict[PrefectFuture[Any], tuple[Batch, deque[Batch]]] = {}

    def start(lane: deque[Batch]) -> None:
        if not lane:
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
        failures = future.result()
        start(lane)
        yield batch, failures


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
