import json

import pandas as pd
import pytest

from flexbid.errors import SourceError
from flexbid.sources import limits
from flexbid.sources.files import read_file
from flexbid.sources.settings import Source
from tests.flexbid.builders import local, omie
from tests.flexbid.sources.test_omie import WHOLE, content, lines, zipped
from tests.flexbid.sources.test_publishers import run
from tests.services import document

MARKET = omie()
SPAIN = "Precio marginal en el sistema español"
DAY_AHEAD = "price.day_ahead"


def read(data, name="f", market=MARKET, **keys):
    data = data.encode() if isinstance(data, str) else data
    return read_file(data, name, Source(path=name, **keys), market)


def report(
    day="10/09/2024", title="Precio del mercado diario", labels=range(1, 25), unit="EUR/MWh"
):
    def row(name, sign):
        return f"{name} ({unit});" + "".join(f" {sign}{n},125;" for n in range(len(labels)))

    return "\n".join(
        [
            f"OMIE - Mercado de electricidad;Fecha Emisión :01/01/2026 - 13:00;;{day};{title};;",
            "",
            ";" + "".join(f"{label};" for label in labels),
            row(SPAIN, ""),
            row("Precio marginal en el sistema portugués", "-"),
            ";;;",
        ]
    )


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(("zone", "price"), [("ES", 21.25), ("PT", -21.25)])
def test_a_report_gives_the_zones_row_in_eur_mwh(encoding, zone, price):
    table = read(report(unit="Cent/kWh").encode(encoding), market=omie(zone=zone))
    assert table["series"].tolist() == [DAY_AHEAD] * 24
    assert (table["value"][2], table["period_start"][2]) == (price, local("2024-09-10 02:00"))


def test_a_report_of_quarter_hours_runs_through_the_long_day():
    labels = [f"H{hour}Q{quarter}" for hour in range(1, 26) for quarter in range(1, 5)]
    table = read(report("26/10/2025", labels=labels))
    assert (len(table), table["period_start"].iloc[-1]) == (100, local("2025-10-26 23:45"))


def test_a_sessions_hours_of_the_day_before_stay_out_of_its_price():
    title = "Precio del mercado intradiario (EUR/MWh) - Sesión - Nº 1"
    table = read(report("06/02/2018", title, [22, 23, 24, *range(1, 25)]))
    assert table["series"].tolist() == ["price.intraday_1"] * 24
    assert table["value"][0] == 3.125


def test_a_truncated_report_is_refused():
    with pytest.raises(SourceError, match=r"line 5.*truncated"):
        read(report()[:-7])


def esios(number, geo=3):
    rows = (f"{number};P;{geo};G;5.5;2024-09-10T0{hour}:00:00+02:00" for hour in range(3))
    return "\n".join(["id;name;geoid;geoname;value;datetime", *rows])


def export(zone, *prices):
    rows = (f"10.09.2024 0{n}:00 - 10.09.2024 0{n + 1}:00,{p},EUR" for n, p in enumerate(prices))
    return "\n".join([f"MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|{zone}", *rows])


@pytest.mark.parametrize(
    ("data", "label", "cause"),
    [
        (report(title="Precio del mecanismo de ajuste"), SPAIN, "another price"),
        (content(WHOLE, "I"), "intraday", "another price"),
        (esios(1001, 8741), "1001", "another price"),
        (esios(600, 2), "600", "not this market's"),
        (export("FR", 1, 2), "Day-ahead Price [EUR/MWh]", "not this market's"),
    ],
    ids=range(5),
)
def test_a_look_alike_is_not_the_day_ahead_price_even_if_mapped(data, label, cause):
    with pytest.raises(SourceError, match=cause):
        read(data, columns={label: DAY_AHEAD}, unit="EUR/MWh")
    with pytest.raises(SourceError, match="columns"):
        read(data)


def test_files_that_prove_their_price_need_only_a_path():
    for data in (esios(600), export("ES", 5.5, 5.5, 5.5)):
        assert read(data)[["series", "value"]].to_numpy().tolist() == [[DAY_AHEAD, 5.5]] * 3


def test_a_renamed_intraday_file_takes_its_session_from_the_entry():
    table = read(content(WHOLE, "I"), columns={"intraday": "price.intraday_2"})
    assert set(table["published_at"]) == {local("2024-09-09 22:20")}


def test_intraday_prices_are_not_mixed_into_day_ahead_ones():
    tag = "classificationSequence_AttributeInstanceComponent.position"
    head = f"<contract_MarketAgreement.type>A07</contract_MarketAgreement.type><{tag}>1</{tag}>"
    table = read(document("A44", [run(1), run(2, head=head)]))
    assert table.set_index("series")["value"].to_dict() == {DAY_AHEAD: 1, "price.intraday_1": 2}


def test_the_first_24_quarter_hours_are_not_the_whole_day():
    with pytest.raises(SourceError, match="period 25 of the 96"):
        read(content(lines("2025-11-05", 1, 24)))
    assert read(content(lines("2025-11-05", 1, 96)))["period_minutes"].sum() == 24 * 60


def test_days_not_yet_auctioned_are_not_zero():
    assert read(export("ES", 7, 0, "-", "-"))["value"].tolist() == [7, 0]


def test_every_series_of_a_document_is_kept():
    plants = [
        run(n, head=f"<MktPSRType><psrType>{code}</psrType></MktPSRType>", tag="quantity")
        for n, code in enumerate(("B16", "B19"), 1)
    ]
    data = document("A69", plants, "<process.processType>A01</process.processType>")
    table = read(data, columns={"solar_forecast": "s", "wind_forecast": "w"}, known_at="D-1 18:00")
    assert table.set_index("series")["value"].to_dict() == {"s": 1, "w": 2}


def test_a_renamed_column_is_an_error_and_not_an_empty_table():
    with pytest.raises(SourceError, match="no column 'load'"):
        read("time,demand\n2024-09-10T00:00Z,1\n2024-09-10T01:00Z,2\n", columns={"load": "x"})
    with pytest.raises(SourceError, match="holds '600'"):
        read(esios(600), columns={"601": "x"})


def test_yesterdays_file_is_not_tomorrows():
    with pytest.raises(SourceError, match="is for 2024-09-11 but this row is for 2024-09-10"):
        read(content(WHOLE), "marginalpdbc_20240911.1")
    assert read(report(), "PMD_20240911.txt")["period_start"][0] == local("2024-09-10 00:00")


def test_daily_totals_from_esios_are_not_hours():
    stamps = pd.date_range("2024-09-10", periods=3, tz="Europe/Madrid")
    rows = [{"value": 1, "datetime": stamp.isoformat()} for stamp in stamps]
    with pytest.raises(SourceError, match="one value"):
        read(json.dumps({"indicator": {"id": 600, "values": rows}}))


def test_members_of_a_zip_may_not_disagree():
    with pytest.raises(SourceError, match="different values"):
        read(zipped({"a": export("ES", 1, 2), "b": export("ES", 1, 3)}))


@pytest.mark.parametrize(
    ("limit", "value", "cause"),
    [
        ("MAX_UNPACKED_BYTES", 100, "MiB unpacked"),
        ("MAX_ZIP_MEMBERS", 1, "1 members"),
        ("MAX_ZIP_DEPTH", 1, "levels of ZIP"),
        ("MAX_XML_DEPTH", 3, "3 levels"),
        ("MAX_XML_VALUES", 1, "1 values"),
    ],
)
def test_a_nested_archive_is_read_up_to_each_limit(monkeypatch, limit, value, cause):
    data = zipped({"inner.zip": zipped({"a.xml": document("A44", [run(1, 2)])})})
    assert read(data)["value"].tolist() == [1, 2]
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(SourceError, match=cause):
        read(data)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "f").open("wb") as sparse:
        sparse.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(SourceError, match="512 MiB"):
        limits.read_bytes(tmp_path / "f", "f")
