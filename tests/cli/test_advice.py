"""Suggested entries are pasted, and remedies followed, to the letter."""

import csv
import json
import re
import tomllib

import pytest

from flexbid.errors import SourceError
from flexbid.market.calendar import Market, MarketSettings
from flexbid.market.rules import shipped_zones
from flexbid.sources.files import read_contents
from flexbid.sources.settings import Source
from tests.cli.test_read import read
from tests.flexbid.config.test_doubts import CONFIG, entry
from tests.flexbid.sources.test_areas import energinet
from tests.flexbid.sources.test_meter import CUPS, HEADER
from tests.flexbid.sources.test_omie import WHOLE, content
from tests.flexbid.sources.test_recognition import esios, export, report
from tests.tasks.test_ingest import PORTFOLIO
from tests.workspace import Workspace


def table(header, *cells):
    """Two hours from 2024-09-10T00:00Z, with the same cells."""
    rows = [f"2024-09-10T0{hour}:00Z,{row}" for row in cells for hour in (0, 1)]
    return "\n".join([f"time,{header}", *rows])


def lines(header, *rows):
    return "\n".join([header, *rows])


def meter(*rows, header=HEADER):
    return lines(header, *(f"{CUPS};{row};R" for row in rows))


LOAD_XML = """<GL_MarketDocument><type>A65</type><process.processType>A01</process.processType>
<TimeSeries><outBiddingZone_Domain.mRID>10YFR-RTE------C</outBiddingZone_Domain.mRID>
<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name><Period><timeInterval>
<start>2024-09-10T00:00Z</start><end>2024-09-10T01:00Z</end></timeInterval>
<resolution>PT60M</resolution><Point><position>1</position><quantity>7</quantity></Point>
</Period></TimeSeries></GL_MarketDocument>"""
ENERGY = lines(
    "OMIE - Mercado de electricidad;Fecha Emisión :03/02/2025;; - 01/02/2025;Energía (MWh);;\n",
    "Fecha;Hora;EÓLICA;",
    *(f"01/02/2025;{hour};5.000,0;" for hour in range(1, 25)),
)
TWO_GEOGRAPHIES = esios(1293, 8741) + esios(1293, 8742).replace("5.5", "6.5").partition("time")[2]
ADJUSTMENT = "Precio de ajuste (EUR/MWh);" + "9,5;" * 24
DATADIS = {"cups": CUPS, "date": "2024/09/10", "time": "03:00", "consumptionKWh": 2}


def suggested(folder, data, *flags):
    summary = read(folder, data, *flags, "--summary")
    return summary[summary.index("[[sources]]") :]


def load(data, zone="ES", /, **keys):
    """Each series' starts in seconds and values."""
    data = data.encode() if isinstance(data, str) else data
    market = Market(MarketSettings(preset=shipped_zones()[zone], zone=zone))
    found = read_contents(data, "file", Source(**{"path": "file"} | keys), market)
    series = [
        [(int(start.timestamp()), value) for start, value in own[["period_start", "value"]].values]
        for _, own in found.readings.dropna().groupby("series")
    ]
    return series + [[(p[0], p[2]) for p in each.power.points] for each in found.meters]


SAMPLES = [
    (table('"a ""b"" \\ \x7f\U0001f50c [kW]",€ [MW],% [MW]', "1500,2,3"), "", [1.5, 2, 3]),
    (table("a [MW],a [MW],a_mw_2 [MW],A [MW]", "1,2,3,4"), "", [1, 2, 3, 4]),
    (table("site,a [MW],a [MW]", "x,1,2", "y,3,4"), "", [1, 2, 3, 4]),
    (table("price.x [MW],b,c", "1,2000,3"), "--unit MW --units b=kW", [1, 2, 3]),
    (table("a [MW],b [MW]", "1,2"), "--columns b=homes", [2]),
    (energinet("DK1"), "", [10.5]),
    (energinet("DK1", "DK2", "SYSTEM"), "", [10.5, 20.5, 30.5]),
    (energinet("DK1", "DK2", crowns=False), "--zone DK2", [10.5, 20.5]),
    (energinet("DK1", "DK2"), "--zone DK2 --columns SpotPriceEUR", [20.5]),
    (export("ES", 1, 2), "", [1]),
    (LOAD_XML, "", [7]),
    (content(WHOLE, "I"), "", [-1.25]),
    (report(), "--zone PT", [-0.125]),
    (report().replace(";;;", ADJUSTMENT), "", [0.125, 9.5]),
    (ENERGY, "", [5000]),
    (TWO_GEOGRAPHIES, "--unit MW", [5.5, 6.5]),
    (TWO_GEOGRAPHIES, "--unit MW --geo-id 8742", [6.5]),
    (meter("13/09/2024;1;500", header="CUPS;Fecha;Hora;Consumo;Metodo"), "--unit Wh", [0.0005]),
    (json.dumps([DATADIS]), "", [0.002]),
]


@pytest.mark.parametrize(("data", "flags", "firsts"), SAMPLES, ids=range(len(SAMPLES)))
def test_the_suggested_entries_load_what_read_prints(tmp_path, data, flags, firsts):
    flags = flags.split()
    zone = flags[flags.index("--zone") + 1] if "--zone" in flags else "ES"
    sources = tomllib.loads(suggested(tmp_path, data, *flags))["sources"]
    loaded = [series for keys in sources for series in load(data, zone, **keys)]
    assert sorted(series[0][1] for series in loaded) == pytest.approx(firsts)
    printed = [
        float(row["value"]) for row in csv.DictReader(read(tmp_path, data, *flags).split("\n"))
    ]
    assert sorted(v for series in loaded for _, v in series) == pytest.approx(sorted(printed))


@pytest.mark.parametrize(
    ("data", "flags", "rules"),
    [
        (table("Day-ahead Load [MW],Actual Load [MW]", "1,2"), "", ["D-1 11:00", "end + 1h"]),
        (table("Prognose [MW]", "1").replace("2024", "2010"), "", ["D-1 09:00"]),
        (table("price forecast [EUR/MWh]", "1"), "", ["D-1 11:00"]),
        (table("Day-ahead price [EUR/MWh]", "1"), "", ["D-1 13:00"]),
        (table("imbalance [EUR/MWh]", "1"), "", ["D+1 08:00"]),
        (esios(1775).replace(";P;", ";Previsión diaria;"), "--unit MW", ["D-1 11:00"]),
        (LOAD_XML, "", ["D-1 11:00"]),
        (energinet("DK1"), "--zone DK1", [None]),
    ],
    ids=range(8),
)
def test_known_at_goes_by_the_header_and_the_calendar(tmp_path, data, flags, rules):
    sources = tomllib.loads(suggested(tmp_path, data, *flags.split()))["sources"]
    assert [keys.get("known_at") for keys in sources] == rules


@pytest.mark.parametrize(
    ("header", "cells", "net_kw"),
    [
        ("Import T1,Import T2,Export T1,Export T2", "5,4,2,1", 6),
        ("1.8.0,1.8.1,1.8.2,2.8.0", "9,5,4,2", 7),
        ("Afname dag,Afname nacht,Injectie dag", "5,4,2", 7),
        ("Netzbezug,Einspeisung,Verbrauch", "5,-2,9", 3),
        ("Bezug HT,Bezug NT", "5,4", 9),
        ("Import north,Import south,Export", "5,4,2", None),
    ],
)
def test_imports_and_exports_make_a_net_series(tmp_path, header, cells, net_kw):
    flags = "--unit", "kWh", "--running-totals", "false"
    text = suggested(tmp_path, table(header, cells), *flags).partition("# [[")[2]
    assert bool(text) == bool(net_kw)
    if net_kw:
        space = Workspace(tmp_path)
        space.config.write_text(f"{PORTFOLIO}[[" + re.sub(r"(?m)^# ", "", text))
        assert space.ingest().refused == ()
        assert [v for (v,) in space.rows("SELECT value FROM series")] == pytest.approx(
            [net_kw / 1e3] * 2
        )


START_S = 1725926400  # 2024-09-10T00:00Z, which is 02:00 in Madrid.
UTC, RULE, DAY_AHEAD = {"timezone": "UTC"}, {"known_at": "end + 1h"}, "price.day_ahead"
CLOCKS = [f"2024/09/10;{hour:02}:00;{hour + 1}" for hour in range(24)]


def plain(*stamps, header="time,a [MW]"):
    return lines(header, *(f"{stamp},{n}" for n, stamp in enumerate(stamps, 1)))


# The file, its settings, the advice, the settings that follow it, and the value from START_S.
REMEDIES = [
    (table("a", "2"), {}, "--unit", {"unit": "kW"}, 0.002),
    (table("a [kW]", "2"), {"unit": "MW"}, "remove unit", {"unit": None}, 0.002),
    (table("a [MW]", "2").replace("Z", ""), {}, "Set timezone", UTC, 2),
    (plain("10/09/2024 00:00", "10/09/2024 01:00"), UTC, "date_order", {"date_order": "dmy"}, 1),
    (table("a [MW]", "1.234").replace(",", ";"), {}, "Set decimal", {"decimal": ","}, 1234),
    (plain("2024-09-10T00:00Z"), {}, "Set period_minutes", {"period_minutes": 60}, 1),
    (
        plain("2024-09-10,1", "2024-09-10,2", header="date,hour,a [MW]"),
        UTC,
        "Set first_period",
        {"first_period": 1},
        1,
    ),
    (
        ENERGY.replace("01/02/2025", "10/09/2024"),
        {"unit": "kW"},
        "Remove unit",
        {"unit": None},
        5000,
    ),
    (meter(*CLOCKS), {}, 'set stamp = "start"', {"stamp": "start"}, 0.003),
    (meter(*CLOCKS), {}, 'set stamp = "end"', {"stamp": "end"}, 0.004),
    (meter("10/09/2024;0;1", "10/09/2024;2;3"), {}, "first_period = 0", {"first_period": 0}, 0.003),
    (meter("10/09/2024;3;1.234", "10/09/2024;4;987"), {}, "Set decimal", {"decimal": ","}, 1.234),
    (meter("09/10/2024;3;5", "09/11/2024;1;6"), {}, "date_order", {"date_order": "mdy"}, 0.005),
    (
        meter(*CLOCKS[2:5], header="CUPS;Fecha;Hora;Activa [kWh];Metodo"),
        {},
        'format = "table" and timezone .* stamp = "end"',
        {"format": "table", "timezone": "Europe/Madrid", "stamp": "end"},
        0.004,
    ),
    (esios(1293), {}, "--unit", {"unit": "MW"}, 5.5),
    (report().replace("10/09/2024", "x"), {}, "only price reports", None, None),
]


@pytest.mark.parametrize(
    ("data", "keys", "advice", "remedy", "value"), REMEDIES, ids=range(len(REMEDIES))
)
def test_a_remedy_works_as_a_flag_and_in_the_entry(tmp_path, data, keys, advice, remedy, value):
    def flags(keys):
        return [f"--{key.replace('_', '-')}={own}" for key, own in keys.items() if own is not None]

    with pytest.raises(SourceError, match=advice):
        read(tmp_path, data, *flags(keys))
    if remedy:
        [source] = tomllib.loads(suggested(tmp_path, data, *flags(keys | remedy)))["sources"]
        assert dict(load(data, **source)[0])[START_S] == pytest.approx(value)


OWN = {"known_at": "D-1 13:00"}
ENTRY_REMEDIES = [
    (table("a [MW]", "2"), RULE, "with columns", {"columns": {"a": "x"}}, 2),
    (table("a [MW]", "2"), {"columns": {"a": "x"}}, "Set known_at", RULE, 2),
    (
        table("a [MW]", "2"),
        RULE | {"columns": {"aa": "x"}},
        "no column",
        {"columns": {"a": "x"}},
        2,
    ),
    (table("a [hPa]", "2"), RULE | {"columns": {"a": "x"}}, '"number"', {"unit": "number"}, 2),
    (table("a", "50"), RULE | {"columns": {"a": "x"}, "unit": "share"}, '"%"', {"unit": "%"}, 0.5),
    (export("ES", 1, 2, 3), {"known_at": "D-1 11:00"}, "Remove known_at", {"known_at": None}, 3),
    (
        energinet("DK1"),
        {"columns": {"SpotPriceEUR": DAY_AHEAD}},
        "another name .* with a known_at",
        OWN | {"columns": {"SpotPriceEUR": "x"}},
        10.5,
    ),
    (
        energinet("DK1", "DK2"),
        OWN | {"columns": {"SpotPriceEUR": "x"}},
        "Choose one with zone",
        {"zone": "DK2"},
        20.5,
    ),
    (LOAD_XML, RULE | {"columns": {"load_forecast": "x"}}, "zone", {"zone": "FR"}, 7),
    (
        TWO_GEOGRAPHIES,
        RULE | {"columns": {"1293": "x"}, "unit": "MW", "geo_id": 1},
        "geo_id",
        {"geo_id": 8742},
        6.5,
    ),
    (
        content(WHOLE, "I"),
        {},
        "price.intraday_N",
        {"columns": {"intraday": "price.intraday_1"}},
        -3.25,
    ),
]


@pytest.mark.parametrize(
    ("data", "keys", "advice", "remedy", "value"), ENTRY_REMEDIES, ids=range(len(ENTRY_REMEDIES))
)
def test_a_remedy_for_an_entry_gives_the_right_value(data, keys, advice, remedy, value):
    with pytest.raises(SourceError, match=advice):
        load(data, **keys)
    assert dict(load(data, **keys | remedy)[0])[START_S] == pytest.approx(value)


def test_a_command_questions_a_rule_once_and_goes_on(flexbid, tmp_path):
    (tmp_path / "f.csv").write_text(table("a [MW]", "2"))
    (tmp_path / "flexbid.toml").write_text(CONFIG + entry("due", "D-1 14:00"))
    for command in ("ingest", "status"):
        code, _, messages = flexbid(command)
        assert (code or 0, messages.count("Warning: flexbid.toml: 'due' is known only")) == (0, 1)
