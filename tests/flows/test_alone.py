"""With no Prefect server, nothing is left in Prefect's own folder."""

import os
import subprocess
import sys

# A pool of ADMM's sites hands their events on from a thread, which sees no temporary settings.
SCRIPT = """
from threading import Thread
from prefect.events.worker import EventsWorker
from flows.server import alone, prefect_api

with alone(), prefect_api():
    forwarding = Thread(target=EventsWorker.instance)
    forwarding.start()
    forwarding.join()
"""


def test_a_thread_s_events_start_no_second_server(tmp_path):
    env = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    env |= {"PREFECT_HOME": str(tmp_path), "PREFECT_SERVER_ANALYTICS_ENABLED": "false"}
    subprocess.run([sys.executable, "-c", SCRIPT], env=env, check=True, timeout=120)
    assert not (tmp_path / "prefect.db").exists()
