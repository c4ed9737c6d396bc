"""Making sure that flows have a Prefect API to talk to."""

import os
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from flexbid.errors import FlexbidError

if TYPE_CHECKING:
    from prefect import Flow, Task
    from prefect.client.orchestration import SyncPrefectClient

_ANSWER_S = 10
_PRIVATE_URL = "FLEXBID_PRIVATE_API_URL"
_alone = ContextVar("alone", default=False)

P = ParamSpec("P")
R = TypeVar("R")


@contextmanager
def prefect_api(
    *, no_server: bool = False, say: Callable[[str], None] | None = None
) -> Iterator[None]:
    """Use the configured server, or else a private one that ends with this process.

    A server that only a Prefect profile names cannot be unset, so with `say` it may be away.
    """
    from prefect.settings import get_current_settings, temporary_settings

    url = None if no_server else get_current_settings().api.url
    if url and say and not os.environ.get("PREFECT_API_URL") and not answers():
        say(
            f"The Prefect server at {url} does not answer. This runs without it, and alerts nobody."
        )
    elif url:
        check_reachable(url)
        yield
        return
    with temporary_settings({"api.url": _scratch_server()[0], "logging.to_api.enabled": False}):
        from prefect.events.clients import NullEventsClient
        from prefect.events.worker import EventsWorker

        EventsWorker.set_client_override(NullEventsClient)  # Nobody could ever read them.
        # Started by a thread that lacks these settings, it would start a server of Prefect's own.
        EventsWorker.instance()
        yield


@contextmanager
def alone() -> Iterator[None]:
    """Do with no API at all. One that nobody can look at takes longer to start than a day's run."""
    from prefect.settings import temporary_settings

    token = _alone.set(True)
    try:
        with temporary_settings({"server.ephemeral.enabled": False}):
            yield
    finally:
        _alone.reset(token)


def is_alone() -> bool:
    return _alone.get()


def call(step: "Task[P, R] | Flow[P, R]", *arguments: P.args, **options: P.kwargs) -> R:
    """Run a flow or a task, as a plain function if there is no API to tell."""
    return (step.fn if is_alone() else step)(*arguments, **options)


def is_configured() -> bool:
    """Prefect takes a second to import, so it is asked only if anything could name a server."""
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    files = (home / "profiles.toml", *map(Path, (".env", "prefect.toml", "pyproject.toml")))
    named = any(name.upper().startswith(("PREFECT_API", "PREFECT_PROFILE")) for name in os.environ)
    if not (named or "prefect" in sys.modules or any(map(os.path.exists, files))):
        return False
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


def is_private() -> bool:
    """Whether the API in use is the private one or none, also as seen from a worker process."""
    from prefect.settings import get_current_settings

    url = get_current_settings().api.url
    return is_alone() or (url is not None and url == os.environ.get(_PRIVATE_URL))


def warm_up(*, anyway: bool = False) -> None:
    """Let the private server start while the caller is still importing."""
    if anyway or not os.environ.get("PREFECT_API_URL"):
        _scratch_server()


def stop_scratch_server() -> None:
    if _scratch_server.cache_info().currsize:
        _scratch_server()[1].communicate()
        _scratch_server.cache_clear()


def check_reachable(url: str, otherwise: str = "unset PREFECT_API_URL") -> None:
    # The private one may still be starting.
    if not is_private() and (error := _health_error()):
        raise FlexbidError(
            f"The Prefect server at {url} does not answer ({type(error).__name__}). "
            f"Start it with `prefect server start`, or {otherwise}."
        )


def answers() -> bool:
    return _health_error() is None


def _health_error() -> Exception | None:
    with impatient_client() as client:
        return client.api_healthcheck()


@contextmanager
def impatient_client(retries: int = 0) -> Iterator["SyncPrefectClient"]:
    """By default a client waits some minutes for a server that hangs."""
    from prefect import get_client
    from prefect.settings import temporary_settings

    with (
        temporary_settings({"client.max_retries": retries}),
        get_client({"timeout": _ANSWER_S}, sync_client=True) as client,
    ):
        yield client


@cache
def _scratch_server() -> tuple[str, "subprocess.Popen[bytes]"]:
    """Requests queue on the socket while it starts. The cache keeps its pipe open."""
    for name in ("NO_PROXY", "no_proxy"):
        os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
    script = Path(__file__).with_name("scratch_server.py")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = subprocess.Popen(
            [sys.executable, "-P", script, str(listener.fileno())],
            pass_fds=[listener.fileno()],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,  # Ctrl-C is for the flow, which has to report its end.
        )
        os.environ[_PRIVATE_URL] = f"http://127.0.0.1:{listener.getsockname()[1]}/api"
        return os.environ[_PRIVATE_URL], process
