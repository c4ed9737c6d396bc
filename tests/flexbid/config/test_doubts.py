from datetime import date
from importlib.resources import files

import pytest

from flexbid.config.doubts import doubtful_rules
from flexbid.config.model import load_config
from flexbid.config.starter import starter

DAY = date(2026, 5, 10)
CONFIG = """
market = { preset = "omie", intraday_auctions = [1] }
portfolio = { max_import_mw = 5, max_export_mw = 0 }
forecast = { price_drivers = ["wind"], day_ahead_price = "guess" }
assets = [{ name = "homes", kind = "load", actual = "read", forecast = "due", drivers = ["air"] }]
"""


def entry(series, rule=None):
    known_at = f'known_at = "{rule}"\n' if rule else ""
    return f'[[sources]]\npath = "f.csv"\n{known_at}columns = {{ a = "{series}" }}\n'


def doubts(folder, text):
    (folder / "flexbid.toml").write_text(text)
    return doubtful_rules(load_config(folder / "flexbid.toml"), DAY)


@pytest.mark.parametrize(
    ("series", "bad", "good", "advice"),
    [
        ("due", "D-1 11:31", "D-1 11:30", 'write known_at = "D-1 11:00"'),
        ("air", "end + 1h", "D-1 11:00", "remove it from the drivers of 'homes'"),
        ("wind", "D-1 14:00", "D-2 14:00", "decision at D-1 11:30"),
        ("guess", "D 00:00", None, "built-in price forecast"),
        ("price.day_ahead", "D-1 14:31", "D-1 14:00", "the intraday_1 decision at D-1 14:30"),
        ("price.day_ahead", "end + 1h", None, "Leave known_at out"),
        ("price.intraday_1", "D 00:01", "D-1 22:00", "delivery begins at D 00:00"),
        ("read", "D 23:00", "D+1 00:00", 'known_at = "end + 1h"'),
    ],
)
def test_a_rule_that_spoils_every_day_is_questioned(tmp_path, series, bad, good, advice):
    [doubt] = doubts(tmp_path, CONFIG + entry(series, bad))
    assert f"known_at = \"{bad}\" in the source 'f.csv'" in doubt
    assert advice in doubt
    assert doubts(tmp_path, CONFIG + entry(series, good)) == []


def test_one_early_vintage_is_enough_but_a_second_source_must_be_in_time_too(tmp_path):
    assert doubts(tmp_path, CONFIG + entry("air", "end + 1h") + entry("air", "D-1 09:00")) == []
    prices = entry("price.day_ahead") + entry("price.day_ahead", "D+1 08:00")
    assert len(doubts(tmp_path, CONFIG + prices)) == 1


def test_the_starters_and_demos_raise_no_doubt(tmp_path):
    demo = files("flexbid.demo")
    for name in ("ieee33_buses.csv", "ieee33_lines.csv"):
        (tmp_path / name).write_bytes(demo.joinpath(name).read_bytes())
    demos = [each.read_text() for each in demo.iterdir() if each.name.endswith(".toml")]
    for text in [*map(starter, ("ES", "PT", "DK1", "DE-LU")), *demos]:
        assert doubts(tmp_path, text) == []
