"""Where the sites' solves run. `flows` supplies processes and Dask through `supplied`."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import ContextVar
from time import perf_counter
from typing import Any

Job = Callable[[], Any]
SiteMap = Callable[[Sequence[Job], float], list[Any]]
"""Runs jobs under a time-out in seconds. An exception stands in for each missing result."""

supplied: ContextVar[SiteMap | None] = ContextVar("site_map", default=None)


def site_map(engine: str) -> SiteMap:
    return supplied.get() or (in_turn if engine == "in_turn" else in_threads)


def attempt(job: Job) -> Any:
    try:
        return job()
    except Exception as error:  # Whatever goes wrong at one site must not stop the others.
        return error


def late(timeout_s: float) -> TimeoutError:
    return TimeoutError(f"no answer in {timeout_s:g} s")


def in_turn(jobs: Sequence[Job], timeout_s: float) -> list[Any]:
    """A job cannot be interrupted here, so a late answer is waited for and then dropped."""
    results = []
    for job in jobs:
        started, result = perf_counter(), attempt(job)
        results.append(result if perf_counter() - started <= timeout_s else late(timeout_s))
    return results


def in_threads(jobs: Sequence[Job], timeout_s: float) -> list[Any]:
    """A thread each, so that no site's time runs out in a queue behind a silent one."""
    pool = ThreadPoolExecutor(max(len(jobs), 1))
    futures = [pool.submit(attempt, job) for job in jobs]
    done, _ = wait(futures, timeout_s)
    pool.shutdown(wait=False)
    return [future.result() if future in done else late(timeout_s) for future in futures]
