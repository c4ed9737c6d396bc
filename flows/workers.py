"""Spreading batches over processes."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from queue import SimpleQueue

import numpy as np
from prefect.futures import PrefectFuture

from flows.batch import Batch, Outcome, trade_batch, work_through
from flows.engine import cores, engine, processes
from flows.server import alone, call, is_alone

_BATCHES_PER_WORKER = 4  # With fewer, starting a process costs more than it saves.

Done = tuple[Batch, Outcome]
Running = Future[Outcome] | PrefectFuture[Outcome]
Submit = Callable[[Batch], Running]


def run_batches(
    batches: Sequence[Batch], workers: int | None, dask: str | None, *, in_order: bool
) -> Iterator[Done]:
    """Yield each batch as it finishes. With no number given, use the cores that pay.

    Where a day starts from the one before, only the strategies run side by side.
    """
    if not batches:
        return
    chains = [
        deque(replace(batch, strategies=(name,)) for batch in batches)
        for name in (batches[0].strategies if in_order else ())
    ]
    most = len(chains) or len(batches)
    if workers is None and not dask:
        workers = min(cores(), len(chains) or len(batches) // _BATCHES_PER_WORKER)
    if not dask and min(workers or 1, most) <= 1:
        yield from ((batch, call(trade_batch, batch)) for batch in batches)
        return
    with _pool(workers, dask) as (submit, count):
        ends = np.linspace(0, len(batches), min(count, most) + 1).astype(int)
        lanes = chains or [deque(batches[first:end]) for first, end in pairwise(ends)]
        early: set[Batch] = set()
        eves = {} if in_order else dict(zip(batches[1:], batches, strict=False))
        yield from _in_lanes(submit, lanes, eves, early)
    yield from _mended(batches, early)


@contextmanager
def _pool(workers: int | None, dask: str | None) -> Iterator[tuple[Submit, int]]:
    if is_alone() and not dask:
        with processes(workers or cores()) as pool:
            yield (lambda batch: pool.submit(_work_alone, batch)), workers or cores()
    else:
        with engine(workers, dask) as (runner, count):
            yield (lambda batch: runner.submit(trade_batch, {"batch": batch})), count


def _work_alone(batch: Batch) -> Outcome:
    with alone():
        return work_through(batch)


def _mended(batches: Sequence[Batch], early: set[Batch]) -> Iterator[Done]:
    """Look again at batches that began before the one before them was done.

    They took the day before to end as planned. Where it did, this finds nothing to do.
    """
    changed = False
    for batch in batches:
        if changed or batch in early:
            outcome = call(trade_batch, batch)
            changed = bool(outcome.runs)
            yield batch, outcome


def _in_lanes(
    submit: Submit, lanes: list[deque[Batch]], eves: dict[Batch, Batch], early: set[Batch]
) -> Iterator[Done]:
    """Keep each worker on consecutive days, whose past forecasts it has cached.

    `eves` has the batch before each, if they may run out of order. Those that do go into `early`.
    """
    running: dict[Batch, tuple[Running, deque[Batch]]] = {}
    ended: SimpleQueue[Batch] = SimpleQueue()
    finished: set[Batch] = set()

    def start(lane: deque[Batch]) -> None:
        if eves and not lane:
            longest = max(lanes, key=len)
            lane.extendleft(longest.pop() for _ in range((len(longest) + 1) // 2))
        if lane:
            batch = lane.popleft()
            if batch in eves and eves[batch] not in finished:
                early.add(batch)
            running[batch] = submit(batch), lane
            running[batch][0].add_done_callback(lambda _: ended.put(batch))

    for lane in lanes:
        start(lane)
    while running:
        future, lane = running.pop(batch := ended.get())
        outcome = future.result()
        finished.add(batch)
        start(lane)
        yield batch, outcome
