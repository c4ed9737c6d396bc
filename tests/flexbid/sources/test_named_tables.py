"""Feeder tables and charging sessions, in every form that a table of periods may take."""

import io
from datetime import UTC, datetime

import pandas as pd
import pytest

from flexbid.errors import ConfigError, SourceError
from flexbid.network.feeder import read_feeder
from flexbid.network.settings import FeederSettings
from flexbid.sources.tables.sessions import Dialect, read_sessions

BUSES = "Bus,Load (MW)\n1,0\n2,0.5\n"
LINES = "From Bus,To Bus,R (ohm),X [Ω]\n1.0,2.0,1.5,2\n"
SESSIONS = (
    "Vehicle,Arrival (UTC),Departure [Europe/Madrid],Arrival (kWh),Target (kWh)\n"
    "van,2025-01-15 18:00,2025-01-16 07:00,10.5,40\n"
)


def saved(text, method, **options):
    stream = io.BytesIO()
    getattr(pd.read_csv(io.StringIO(text)), method)(stream, **options)
    return stream.getvalue()


FORMS = {
    "plain": str.encode,
    "title": lambda text: f"Survey, north, 2025-01-01, a, b, c\n\n# Checked\n{text}".encode(),
    "footer": lambda text: f"{text}# The end\n\nExported on 2025-02-01 by hand\n".encode(),
    "sep": lambda text: f"sep=~\n{text.replace(',', '~')}".encode(),
    "commas": lambda text: text.replace(",", ";").replace(".", ",").encode("utf-16"),
    "workbook": lambda text: saved(text, "to_excel", startrow=2, startcol=1, index=False),
    "parquet": lambda text: saved(text, "to_parquet"),
    "records": lambda text: saved(text, "to_json", orient="records"),
    "lines": lambda text: saved(text, "to_json", orient="records", lines=True),
    "split": lambda text: saved(text, "to_json", orient="split"),
}


def feeder(folder, buses, lines, **keys):
    (folder / "buses").write_bytes(buses)
    (folder / "lines").write_bytes(lines)
    return read_feeder(FeederSettings(buses="buses", lines="lines", base_kv=10, **keys), folder)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_feeder(tmp_path, form):
    found = feeder(tmp_path, form(BUSES), form(LINES))
    assert found.buses == ("1", "2")
    assert [found.load_mw[1], found.r_pu[1], found.x_pu[1]] == [0.5, 0.015, 0.02]
    assert found.number("2.0", "site") == 1


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_sessions(tmp_path, form):
    (tmp_path / "s").write_bytes(form(SESSIONS))
    [session] = read_sessions(tmp_path / "s", 0.06, Dialect())
    assert session.expected.arrival == datetime(2025, 1, 15, 18, tzinfo=UTC)
    assert session.expected.departure == datetime(2025, 1, 16, 6, tzinfo=UTC)
    assert session.target_mwh == 0.04


def test_the_zone_of_a_session_may_be_in_its_cell_and_is_never_silently_overruled(tmp_path):
    text = SESSIONS.replace("Arrival (UTC)", "Arrival")
    (tmp_path / "s").write_text(text.replace("18:00", "18:00 Europe/Lisbon"))
    [session] = read_sessions(tmp_path / "s", 0.06, Dialect("Europe/Madrid"))
    assert session.expected.arrival == datetime(2025, 1, 15, 18, tzinfo=UTC)
    (tmp_path / "s").write_text("Time zone: UTC\n" + text)
    with pytest.raises(SourceError, match="Remove timezone"):
        read_sessions(tmp_path / "s", 0.06, Dialect("Europe/Madrid"))


def test_a_vehicle_may_be_named_like_a_comment(tmp_path):
    (tmp_path / "s").write_text(SESSIONS.replace("van", "#1 van"))
    assert read_sessions(tmp_path / "s", 0.06, Dialect())[0].vehicle == "#1 van"


def test_odd_names_of_buses_are_kept(tmp_path):
    lines = b"from_bus,to_bus,r,x\n,,ohm,ohm\n#1,1.0,1,1\n1.0,2',1,1\n2',NA,1,1"
    assert feeder(tmp_path, b"bus\n#1\n1.0\n2'\nNA", lines).buses == ("#1", "1.0", "2'", "NA")


def test_one_workbook_holds_both_tables_and_a_setting_chooses_among_rivals(tmp_path):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream) as book:
        for name, text in (("old", "bus\n7\n"), ("new", BUSES), ("cables", LINES)):
            pd.read_csv(io.StringIO(text)).to_excel(book, sheet_name=name)
    both = [stream.getvalue()] * 2
    with pytest.raises(ConfigError, match=r"Set buses_sheet in \[feeder\]"):
        feeder(tmp_path, *both)
    assert feeder(tmp_path, *both, buses_sheet="new").load_mw.tolist() == [0, 0.5]


@pytest.mark.parametrize(
    ("buses", "message"),
    [
        ("Bus,Load (kW)\n1,0\n2,500\n", r"line 1: the column 'Load \(kW\)' is unknown"),
        ("Title\nbus,load_mw\n1,0\n2,n/a\n", "line 4: load_mw = 'n/a' is not a number"),
        ("Bus,P (MW)\n1,0\n2,0.5\n", r"line 1: the column 'P \(MW\)' is unknown"),
        ("name,load_mw\n1,0\n", "line 1: there is no column 'bus'"),
    ],
)
def test_a_load_in_doubt_is_never_zero(tmp_path, buses, message):
    with pytest.raises(ConfigError, match=message):
        feeder(tmp_path, buses.encode(), LINES.encode())
