"""The plug-in of docs/python.md, installed as a package would be."""

import re
import sys
from pathlib import Path

import pytest

from flexbid import ConfigError, FlexbidError, load_config, query
from flexbid.assets import plugins
from flexbid.config import terms
from tests.delivery.desk import DAY, NEXT, TOWN, WIDE, hours

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
PUMP = re.findall(r"(?s)```python\n(.*?)```", PAGE)[-1]
ASSETS = f'{WIDE}assets = [{TOWN}, {{ name = "well", kind = "pump", max_power_mw = 1, KEYS }}]\n'
TOML = ASSETS.replace("KEYS", "daily_mwh = 2.5")


@pytest.fixture
def install(tmp_path, monkeypatch):
    def write(code=PUMP, version="1.0"):
        (info := tmp_path / "site" / "my_assets-1.0.dist-info").mkdir(parents=True, exist_ok=True)
        (info / "METADATA").write_text(f"Name: my-assets\nVersion: {version}\n")
        (info / "entry_points.txt").write_text("[flexbid.assets]\npump = my_assets:Pump\n")
        (info.parent / "my_assets.py").write_text(code)
        monkeypatch.syspath_prepend(info.parent)
        plugins._entry_point.cache_clear()

    yield write
    sys.modules.pop("my_assets", None)
    plugins._entry_point.cache_clear()


def test_a_plugged_in_pump_runs_in_the_cheapest_hours_and_is_settled(desk, install):
    install()
    traded = desk(TOML, auctions="[3]").simulate()
    assert traded.delivered("well") == pytest.approx(hours(0, {0: 1, 1: 1, 2: 0.5}))
    found = query("FROM daily_results WHERE delivery_day = $d", {"d": DAY}, config=traded.config)
    assert found.total_eur.tolist() == pytest.approx([24 * 111.5 + 100 + 101 + 51])
    # A live day is settled from its stored terms, which hold the pump's settings.
    live = desk(TOML).trade().settle()
    assert live.value("SELECT total_eur FROM daily_results") == pytest.approx(found.total_eur[0])


def test_a_removed_plug_in_stops_only_its_own_days(desk, install, tmp_path):
    install()
    traded = desk(TOML).simulate()
    (tmp_path / "site" / "my_assets-1.0.dist-info" / "entry_points.txt").unlink()
    plugins._entry_point.cache_clear()
    terms._parse.cache_clear()
    traded.edit_config(TOML, f"{WIDE}assets = [{TOWN}]\n")
    assert traded.trade(NEXT).value("SELECT sum(quantity_mw) FROM bids WHERE mode = 'live'") == 24
    (failure,) = traded.reprice(DAY).failures
    assert "A stored day has the asset 'well'" in failure


def test_a_new_version_of_a_plug_in_decides_again(desk, install):
    install()
    traded, bids = desk(TOML).simulate().simulate(), "SELECT count(*) FROM runs WHERE step = 'bid'"
    assert traded.value(bids) == 1
    install(version="1.1")
    assert traded.simulate().value(bids) == 2


@pytest.mark.parametrize(
    ("code", "toml", "message"),
    [
        (PUMP, ASSETS.replace("KEYS", "daily_mw = 2"), "'well': unknown key.*'daily_mwh'"),
        (PUMP, TOML.replace('"pump"', '"pumps"'), "unknown kind 'pumps'. Did you mean 'pump'"),
        ("import gone", TOML, "my_assets:Pump cannot be imported.*gone"),
        ("Pump = int", TOML, "subclass of FlexibleAsset"),
        (PUMP.replace("def violations", "def faults"), TOML, "must define violations"),
        (PUMP.replace('Literal["pump"]', 'str = "pump"'), TOML, "with no default"),
    ],
    ids=range(6),
)
def test_a_plug_in_s_faults_are_named(desk, install, code, toml, message):
    install(code)
    with pytest.raises(ConfigError, match=message):
        load_config(desk(toml).config)


def test_a_query_from_python_cannot_write_into_the_warehouse(desk):
    traded = desk(f"{WIDE}assets = [{TOWN}]\n").simulate()
    with pytest.raises(FlexbidError, match="into the warehouse"):
        query(f"COPY bids TO '{traded.warehouse}/manifest.json'", config=traded.config)
