import pytest
from prefect import Task

from tests.delivery.desk import Desk
from tests.rehearsal import undecorated


@pytest.fixture
def desk(tmp_path, monkeypatch, set_clock):
    """Makes a small desk from the top of a configuration. No Prefect server is needed."""
    monkeypatch.setattr(Task, "__call__", undecorated)

    def make(toml, table=None, sessions=None, **options):
        folder = tmp_path / f"desk-{len(list(tmp_path.glob('desk-*')))}"
        return Desk.of(folder, set_clock, toml, table, sessions, **options)

    return make
