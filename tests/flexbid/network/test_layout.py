import pytest
from numpy.testing import assert_allclose

from flexbid.assets.fixed import FixedAsset
from flexbid.assets.reduction import Curtailment
from flexbid.errors import ConfigError
from flexbid.network.feeder import read_feeder
from flexbid.network.layout import lay_out
from flexbid.network.settings import FeederSettings, Site
from tests.flexbid.builders import battery
from tests.flexbid.network.small_feeders import chain

BUSES = "bus,load_mw\na,0\nb,1\nc,2\n"
LINES = "from_bus,to_bus,r_ohm,x_ohm\na,b,1,2\n"
RADIAL = LINES + "c,b,3,4\n"
FARM = Site(name="farm", bus="c")


def read(folder, buses, lines, **keys):
    (folder / "buses.csv").write_text(buses)
    (folder / "lines.csv").write_text(lines)
    settings = FeederSettings(buses="buses.csv", lines="lines.csv", base_kv=10, **keys)
    return read_feeder(settings, folder)


def test_lines_may_point_either_way_from_any_root(tmp_path):
    feeder = read(tmp_path, "Bus;Load_MW\na;0,5\nb;\nc;2\n", RADIAL, root_bus="c")
    assert feeder.buses == ("c", "b", "a")
    assert_allclose(
        [feeder.parents, feeder.r_pu, feeder.load_mw], [[0, 0, 1], [0, 0.03, 0.01], [2, 0, 0.5]]
    )


@pytest.mark.parametrize(
    ("buses", "lines", "message"),
    [
        (BUSES, RADIAL + "a,c,1,1\n", "line 3: the line between 'b' and 'c' closes a loop"),
        (BUSES, RADIAL + "b,a,1,1\n", "line 4: .*meshed"),
        (BUSES, RADIAL + "c,c,1,1\n", "'c' and 'c' closes a loop"),
        (BUSES, LINES, "disconnected, as no line leads from 'a' to 'c'"),
        (BUSES, RADIAL + "c,d,1,1\n", "line 4: buses.csv has no bus 'd'"),
        (BUSES + "b,1\n", RADIAL, "line 5: bus 'b' is listed twice"),
        (BUSES, LINES + "b,c,0,0\n", "line 3: a line needs an impedance"),
        (BUSES, LINES + "b,c,low,1\n", "line 3: r_ohm = 'low' is not a number"),
        (BUSES, LINES + "b,c,0,5,0,25\n", "line 3: there are more cells than columns"),
        (BUSES.replace("mw", "kw"), RADIAL, "the column 'load_kw' is unknown"),
        (BUSES, RADIAL.replace("x_ohm", "x_ohm,rating_a"), "the column 'rating_a' is unknown"),
        (BUSES, "from_bus,to_bus,r_ohm\n", "there is no column 'x_ohm'"),
    ],
)
def test_a_bad_feeder_is_refused_by_name(tmp_path, buses, lines, message):
    with pytest.raises(ConfigError, match=message):
        read(tmp_path, buses, lines)


@pytest.mark.parametrize(
    ("keys", "sites", "message"),
    [
        ({"site": "fram"}, (FARM,), "'battery': there is no site 'fram'.*farm"),
        ({"site": "farm", "bus": "b"}, (FARM,), "'battery' has both a site and a bus"),
        ({"bus": "z"}, (), "'battery': the feeder has no bus 'z'"),
        ({"name": "farm"}, (FARM,), "'farm' has a site's name"),
        ({}, (FARM, FARM), "2 sites are named 'farm'"),
        ({}, (Site(name="farm"),), "'farm' has no bus"),
    ],
)
def test_a_misplaced_asset_or_site_is_refused_by_name(keys, sites, message):
    with pytest.raises(ConfigError, match=message):
        lay_out((battery(**keys),), sites, chain(0.01, 0.01))


def test_a_bus_needs_a_feeder_and_a_plain_portfolio_has_no_network():
    assert lay_out((battery(),), (), None) is None
    with pytest.raises(ConfigError, match=r"'farm' has a bus, but there is no \[feeder\]"):
        lay_out((battery(),), (FARM,), None)


def test_a_reduction_stands_with_its_target_and_an_unplaced_asset_at_the_root():
    roofs = FixedAsset(name="roofs", kind="pv", actual="pv", site="farm")
    spill = Curtailment(name="spill", kind="curtailment", plant="roofs")
    network = lay_out((roofs, spill, battery()), (FARM,), chain(0.01, 0.01))
    assert [(each.bus, len(each.assets)) for each in network.connections] == [(2, 2), (0, 1)]
    with pytest.raises(ConfigError, match="'spill' stands where 'roofs' does"):
        lay_out((roofs, spill.model_copy(update={"bus": "b"})), (FARM,), chain(0.01, 0.01))
