"""Fixtures for all tests. Prefect reads its settings on import, so they are set here first."""

import os
import tempfile
from pathlib import Path

import pytest

_PREFECT_HOME = tempfile.TemporaryDirectory(prefix="flexbid-tests-")

# A developer's own server, profile or rehearsal clock must never be reached from a test.
for _name in [name for name in os.environ if name.startswith(("PREFECT_", "FLEXBID_CLOCK"))]:
    del os.environ[_name]
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_HOME=_PREFECT_HOME.name,
    PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL="CRITICAL",
)

# Whole folders, and files by folder and name.
_LONG = {
    *("audit", "flows", "release/format_1", "warehouse/commits", "outputs/devices"),
    *(f"cli/{name}" for name in ("care", "status", "report", "zones")),
    *(f"delivery/{n}" for n in ("terms", "position", "measurements", "network_charges", "bills")),
}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one at the end."""
    for item in items:
        folder, name = item.path.parent.name, item.path.stem.removeprefix("test_")
        if {folder, f"{folder}/{name}"} & _LONG:
            item.add_marker(pytest.mark.long)
    longest = (
        "faults",
        "served",
        "terms",
        "audit",
        "care",
        "commits",
        "resilience",
        "workers",
        "gates",
    )
    order = {f"test_{name}": place for place, name in enumerate(longest)}
    items.sort(key=lambda item: order.get(item.path.stem, len(order)))


def pytest_unconfigure():
    from flows.server import stop_scratch_server

    # It would end with this process anyway, but with a ResourceWarning.
    stop_scratch_server()
    _PREFECT_HOME.cleanup()


@pytest.fixture(scope="session")
def prefect():
    """A private Prefect API, which any test that calls a flow needs."""
    from flows import server

    with server.prefect_api():
        yield


@pytest.fixture(scope="session")
def cases():
    """The folder of real market data. Tests that use it carry the marker `cases`."""
    folder = os.environ.get("FLEXBID_CASES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("FLEXBID_CASES does not name a folder of real market data")
    return Path(folder)


@pytest.fixture
def workspace(prefect, tmp_path):
    """A synthetic working folder with nothing ingested yet."""
    from tests.workspace import Workspace

    return Workspace.synthetic(tmp_path / "work")


@pytest.fixture(scope="session")
def traded(prefect, tmp_path_factory):
    """`DAY` and the day before it under every main strategy. Change only a `copy()` of it."""
    from flexbid.strategy import MAIN_STRATEGIES
    from tests.workspace import DAY, EVE, Workspace

    space = Workspace.synthetic(tmp_path_factory.mktemp("traded"))
    space.backfill(EVE, DAY, MAIN_STRATEGIES)
    return space


@pytest.fixture
def set_clock(tmp_path, monkeypatch):
    """A function that sets the product's clock to an instant such as 2026-05-09T09:00Z."""
    path = tmp_path / "clock"

    def set_to(instant):
        path.write_text(str(instant))
        monkeypatch.setenv("FLEXBID_CLOCK_FILE", str(path))

    return set_to


@pytest.fixture(autouse=True)
def _no_database_for_outside_tools(request, monkeypatch):
    """It takes half a second for each new warehouse, and these folders' tests never open it."""
    if request.path.parent.name in ("audit", "delivery", "outputs", "tasks"):
        monkeypatch.setattr("warehouse.database.keep_database", lambda layout: None)
