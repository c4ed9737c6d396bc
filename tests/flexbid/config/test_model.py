import pytest

from flexbid.config.model import load_config
from flexbid.errors import ConfigError

BASE = """
[market]
preset = "omie"
[portfolio]
max_import_mw = 5
max_export_mw = 1
[[assets]]
name = "homes"
kind = "load"
actual = "load.actual"
"""
STORE = '[[assets]]\nname = "store"\nkind = "battery"\nmax_power_mw = 1\ncapacity_mwh = 2\n'
TANKS = '[[assets]]\nname = "tanks"\nkind = "shiftable"\nmax_power_mw = 10\n'


@pytest.fixture
def load(tmp_path):
    def write_and_load(text):
        (tmp_path / "flexbid.toml").write_text(text, encoding="utf-8")
        return load_config(tmp_path / "flexbid.toml")

    return write_and_load


REFUSED = [
    (BASE + STORE + "inital_mwh = 1", "'store'.*'inital_mwh'. Did you mean 'initial_mwh'"),
    (BASE + "[solvr]", "Did you mean 'solver'"),
    (BASE + STORE.replace('"battery"', '"batery"'), "'store'.*Did you mean 'battery'"),
    (BASE.replace("omie", "omi"), "Did you mean 'omie'"),
    (BASE + STORE + "initial_mwh = 3", "'store'.*initial_mwh = 3 is above capacity_mwh = 2"),
    (BASE + STORE + "charge_efficiency = 90", "'store', charge_efficiency.*not 90"),
    (BASE + TANKS, "'tanks', daily_energy_mwh: is missing"),
    (BASE + TANKS + "daily_energy_mwh = 241", "'tanks'.*241 is more than the 240 MWh"),
    (BASE + TANKS + 'daily_energy_mwh = 21\nwindow = "23:00-01:00"', "'tanks'.*21.*20 MWh.*2 h"),
    (BASE + TANKS + 'daily_energy_mwh = 1\nwindow = "night"', "'tanks', window.*'night'"),
    (BASE + TANKS + "daily_energy_mwh = 121", "'tanks' need 121 MWh.*= 5 .*at most 120"),
    (BASE + STORE + STORE, "2 assets are named 'store'"),
    (BASE + '[[assets]]\nname = "a"\nkind = "pv"\nactual = "load.actual"', "'homes' and 'a'"),
    (BASE + '[strategies.mine]\nbase = "pasive"', "'mine'.*Did you mean 'passive'"),
    (BASE + "[strategies.mine]\npath = 5", "mine.*Did you mean 'paths'"),
    (
        BASE + '[[market.day_ahead]]\ngate = "D-1 14:00"',
        "day_ahead as of 1998.*comes before the gate",
    ),
    (BASE + "[[market.intraday_2]]\nmax_steps = 1", "intraday_2.*max_steps"),
    (BASE + "[oops", "line 10|end of document"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_a_mistake_is_refused_in_the_words_of_the_file(load, text, message):
    with pytest.raises(ConfigError, match=message):
        load(text)


def test_a_series_that_nothing_provides_is_refused(load):
    config = load(BASE + '[[sources]]\npath = "a.csv"\ncolumns = { a = "load.actuals" }')
    with pytest.raises(ConfigError, match=r"'homes'.*'load\.actual'.*mean 'load\.actuals'"):
        config.check_provided(lambda _: {"price.day_ahead"})
    config.check_provided(lambda _: {"price.day_ahead", "load.actual"})


def test_strategies_inherit_from_their_base(load):
    config = load(
        BASE
        + "[strategies.deterministic]\nmin_spread_eur_mwh = 7\n"
        + '[strategies.mine]\nbase = "deterministic"\nintraday = "none"\n'
        + "[strategies.small]\npaths = 50\n"
    )
    mine, small = config.strategy("mine"), config.strategy("small")
    assert (mine.day_ahead, mine.intraday, mine.min_spread_eur_mwh) == ("point", "none", 7)
    assert (small.day_ahead, small.paths) == ("scenarios", 50)
    assert config.strategy("stochastic").paths == 1000
    with pytest.raises(ConfigError, match="Did you mean 'mine'"):
        config.strategy("mime")


def test_paths_are_relative_to_the_file(load, tmp_path):
    (tmp_path / "own.toml").write_text('timezone = "Europe/Lisbon"')
    config = load(BASE.replace("omie", "own.toml"))
    assert config.market.timezone.key == "Europe/Lisbon"
    assert config.warehouse == tmp_path.resolve() / "data"
