import pytest
from typer.testing import CliRunner

from cli.main import app
from tests.flexbid.sources.test_meter import HEADER, rows
from tests.flexbid.sources.test_omie import WHOLE, content
from tests.flexbid.sources.test_recognition import esios, export, report
from tests.tasks.test_ingest import PORTFOLIO
from tests.workspace import Workspace

TABLE = "time,@a [kW],b\n2024-09-13 00:00,1500,1\n2024-09-13 01:00,1,2\n2024-09-13 03:00,1,2\n"
FLAGS = ("--timezone", "Europe/Madrid", "--unit", "kW")


def read(folder, data, *flags):
    path = folder / "file"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return CliRunner().invoke(app, ["read", str(path), *flags], catch_exceptions=False).stdout


def test_piped_output_is_in_mw_and_holds_no_formula(tmp_path):
    assert read(tmp_path, TABLE, *FLAGS).splitlines()[:2] == [
        "series,period_start,period_minutes,value,unit",
        "'@a [kW],2024-09-12T22:00:00Z,60,1.5,MW",
    ]


@pytest.mark.parametrize(
    ("data", "flags", "first"),
    [
        (report(), ("--zone", "PT"), "price.day_ahead,2024-09-09T22:00:00Z,60,-0.125,"),
        (content(WHOLE, "I"), (), "intraday,2024-09-09T22:00:00Z,60,-1.25,"),
        (export("FR", 1, 2), ("--zone", "ES"), "Day-ahead Price"),
    ],
    ids=range(3),
)
def test_only_a_proven_price_of_the_zone_gets_a_reserved_name(tmp_path, data, flags, first):
    assert read(tmp_path, data, *flags).splitlines()[1].startswith(first)


def test_the_summary_shows_gaps(tmp_path):
    summary = read(tmp_path, TABLE, *FLAGS, "--summary")
    assert "1 (1 h), the first after 2024-09-12T23:00:00Z" in summary


@pytest.mark.parametrize(
    ("data", "flags", "count"),
    [
        (TABLE, FLAGS, 6),
        (report(), (), 24),
        (esios(1293, 8741), ("--unit", "MW"), 3),
        (export("FR", 1, 2), (), 2),
        ("\n".join([HEADER, *rows("10/09/2024", [1, 2])]), (), 2),
    ],
    ids=range(5),
)
def test_the_suggested_entry_loads_the_file(tmp_path, data, flags, count):
    summary = read(tmp_path, data, *flags, "--summary")
    space = Workspace(tmp_path)
    space.config.write_text(PORTFOLIO + summary[summary.index("[[sources]]") :])
    result = space.ingest()
    assert (result.refused, result.counts.added) == ((), count)


def test_weather_is_shown_in_its_units_with_an_entry_that_loads_it(tmp_path):
    table = "date,temp,wind (km/h),p [hPa]\n2024-10-26,50,36,990\n2024-10-27,32,18,991\n"
    flags = ("--units", "temp=F", "--unit", "number")
    assert read(tmp_path, table, *flags).splitlines()[2::2] == [
        "temp,2024-10-26T22:00:00Z,1500,0.0,degC",
        "wind (km/h),2024-10-26T22:00:00Z,1500,5.0,m/s",
        "p [hPa],2024-10-26T22:00:00Z,1500,991.0,number",
    ]
    summary, space = read(tmp_path, table, *flags, "--summary"), Workspace(tmp_path)
    space.config.write_text(PORTFOLIO + summary[summary.index("[[sources]]") :])
    assert space.ingest().counts.added == 6
    assert space.rows("SELECT unit, max(value) FROM series GROUP BY ALL ORDER BY ALL") == [
        ("degC", 10),
        ("m/s", 10),
        ("number", 991),
    ]
