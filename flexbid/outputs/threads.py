"""Running jobs side by side, and leaving behind those that hang."""

from collections.abc import Callable, Mapping
from contextvars import copy_context
from threading import Thread
from time import monotonic

_left_behind: dict[str, Thread] = {}


def side_by_side(jobs: Mapping[str, tuple[Callable[[], None], float]]) -> set[str]:
    """Give each job its seconds, and return the names of those that did not finish.

    No time-out covers a name look-up or a dead mount, and an executor would wait for them at exit.
    """
    started_s, threads = monotonic(), {}
    # One that still hangs from an earlier call gets no second thread to hang beside it.
    stuck = {name for name in jobs if name in _left_behind and _left_behind[name].is_alive()}
    for name in jobs.keys() - stuck:
        threads[name] = Thread(target=copy_context().run, args=[jobs[name][0]], daemon=True)
        threads[name].start()
    for name, thread in threads.items():
        thread.join(max(started_s + jobs[name][1] - monotonic(), 0))
        if thread.is_alive():
            _left_behind[name] = thread
            stuck.add(name)
    return stuck
