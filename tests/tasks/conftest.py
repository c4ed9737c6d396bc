from datetime import timedelta

import pytest

from flexbid.demo.synthetic import synthetic_market
from tests.services import TOKEN, Services
from tests.tasks.served import BASE, DAY, NEXT
from tests.workspace import Workspace, local


@pytest.fixture
def services(set_clock, monkeypatch):
    set_clock(local(NEXT, "09:00"))
    monkeypatch.setenv("ENTSOE_TOKEN", TOKEN)
    monkeypatch.setenv("ESIOS_TOKEN", TOKEN)
    with Services(synthetic_market(DAY - timedelta(125), DAY)) as running:
        yield running


@pytest.fixture
def desk(tmp_path, services):
    def configure(first_day=DAY, **entries):
        space = Workspace(tmp_path)
        own = [services.entry(name, first_day, keys) for name, keys in entries.items()]
        space.config.write_text(BASE + "".join(own))
        return space

    return configure
