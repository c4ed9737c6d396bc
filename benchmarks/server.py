"""A real Prefect server on loopback, with a database of its own."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic, sleep
from unittest.mock import patch

import httpx

from benchmarks.harness import scratch

_PATIENCE_S = 120


@contextmanager
def prefect_server() -> Iterator[httpx.Client]:
    """Commands that start within use it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"http://127.0.0.1:{port}/api"
    settings = {"PREFECT_API_URL": url, "NO_PROXY": "127.0.0.1", "no_proxy": "127.0.0.1"}
    settings |= {"DO_NOT_TRACK": "1", "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    command = [Path(sys.executable).with_name("prefect"), "server", "start", "--no-ui"]
    with (
        scratch() as home,
        patch.dict(os.environ, settings, PREFECT_HOME=str(home)),
        httpx.Client(base_url=url, trust_env=False, timeout=_PATIENCE_S) as api,
        (home / "log").open("w") as log,
    ):
        options = {"cwd": home, "stdout": log, "stderr": log, "start_new_session": True}
        process = subprocess.Popen([*command, "--port", str(port)], **options)
        try:
            deadline = monotonic() + _PATIENCE_S
            while not _answers(api):
                if monotonic() > deadline or process.poll() is not None:
                    sys.exit(f"The Prefect server did not start:\n{(home / 'log').read_text()}")
                sleep(0.5)
            sleep(5)  # Its services start after it answers.
            yield api
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def _answers(api: httpx.Client) -> bool:
    with suppress(httpx.TransportError):
        return api.get("/health").is_success
    return False
