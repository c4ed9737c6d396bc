"""Solving ADMM's sites on the backfill's engine."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.futures import wait
from prefect.task_runners import TaskRunner
from threadpoolctl import threadpool_limits

from flexbid.network.admm import executors
from flexbid.network.admm.settings import CoordinationSettings
from flows.engine import engine


@task(cache_policy=NO_CACHE, task_run_name="site")
def solve_site(job: executors.Job) -> list[Any]:
    """The result is in a list, as Prefect takes a returned exception for the task's failure."""
    with threadpool_limits(1):
        return [executors.attempt(job)]


@contextmanager
def site_engine(settings: CoordinationSettings) -> Iterator[None]:
    """Supply the library with processes or Dask, if asked for. They start on first use."""
    if settings.engine not in ("processes", "dask"):
        yield
        return
    with ExitStack() as stack:
        started: list[tuple[TaskRunner[Any], int]] = []

        def run(jobs: Sequence[executors.Job], timeout_s: float) -> list[Any]:
            if not started:
                started.append(stack.enter_context(engine(settings.workers, settings.dask)))
                # Starting the workers is no site's delay.
                _run(started[0][0], [int] * started[0][1], None)
            runner, count = started[0]
            turns = -(-len(jobs) // count)  # Nor is waiting for a free worker.
            return _run(runner, jobs, timeout_s * turns)

        stack.callback(executors.supplied.reset, executors.supplied.set(run))
        yield


def _run(
    runner: TaskRunner[Any], jobs: Sequence[executors.Job], timeout_s: float | None
) -> list[Any]:
    futures = [runner.submit(solve_site, {"job": job}) for job in jobs]
    done = wait(futures, timeout_s).done
    results = [
        executors.attempt(future.result) if future in done else executors.late(timeout_s or 0)
        for future in futures
    ]
    return [result[0] if isinstance(result, list) else result for result in results]
