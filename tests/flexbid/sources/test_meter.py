import json

import numpy as np
import pandas as pd
import pytest

from flexbid.errors import SourceError
from flexbid.sources.meters.meter import read_meter
from flexbid.sources.settings import Source

CUPS = "ES0000000000000001AA"
HEADER = "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion"


def read(lines, **keys):
    return read_meter("\n".join(lines).encode(), "f", Source(path="f", **keys)).series


def rows(day, hours):
    return [f"{CUPS};{day};{hour};0,{n:03};R" for n, hour in enumerate(hours)]


def clock(hours):
    return [f"{hour:02}:00" for hour in hours]


@pytest.mark.parametrize(
    ("day", "hours", "minutes"),
    [
        ("27/10/2024", range(1, 26), 60),
        ("27/10/2024", range(1, 101), 15),
        ("31/03/2024", range(1, 24), 60),
        ("31/03/2024", [1, 2, *range(4, 25)], 60),
        ("2024/03/31", clock([1, *range(3, 25)]), 60),
        ("2024/10/27", clock([1, 2, 2, *range(3, 25)]), 60),
    ],
)
def test_hours_fill_the_days_on_which_the_clock_changes(day, hours, minutes):
    [series] = read([HEADER, *rows(day, hours)])
    midnight = pd.Timestamp("2024-10-27" if "10" in day else "2024-03-31", tz="Europe/Madrid")
    steps = np.arange(len(hours))
    assert series.start_s.tolist() == (midnight.timestamp() + 60 * minutes * steps).tolist()
    assert series.values == pytest.approx(steps / 1000)


def test_f5d_tells_the_repeated_hour_by_its_flag():
    stamps = ["01:00;1", "02:00;1", "02:00;0", "03:00;0"]
    used, sent = read(f"{CUPS}0F;2024/10/27 {s};{n};7;;;;;1;0;A;" for n, s in enumerate(stamps))
    first_s = pd.Timestamp("2024-10-26T22:00Z").timestamp()
    assert used.points == [(first_s + 3600 * n, 60, n, 0) for n in range(4)]
    assert (used.unit, used.area, sent.label) == ("Wh", CUPS, "export")


@pytest.mark.parametrize("header", ["AE k Wh", "aeKWh", "Consumo (kWh)", "Consumo"])
def test_the_headers_spelling_and_order_do_not_matter(header):
    [series] = read([f"Hora;{header};Fecha;CUPS", f"1;0,5;10/09/2024;{CUPS}"])
    assert (series.label, series.unit, series.values.tolist()) == ("consumption", "kWh", [0.5])


def test_datadis_json_equals_its_csv():
    record = {"cups": CUPS, "date": "2024/09/10", "time": "24:00", "consumptionKWh": 0.0}
    assert (
        read([json.dumps([record])])[0].points
        == read([HEADER, *rows("10/09/2024", [24])])[0].points
    )


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (rows("10/09/2024", [1, 1]), "line 3.*different value"),
        (rows("10/09/2024", [0, 1]), "line 2.*first_period"),
        (rows("10/09/2024", [24, 25]), "line 3.*periods 1 to 24"),
        ([*rows("10/09/2024", [1]), f"{CUPS};10/09/2024;2;0,1"], "line 3.*truncated"),
        (rows("09/01/2024", [24]) + rows("09/02/2024", [1]), "line 2.*date_order"),
        (rows("2024/10/27", clock([1, 2, 3])), "clock changes"),
        ([f"{CUPS};10/09/2024;1;987;R", f"{CUPS};10/09/2024;2;1.234;R"], "line 3.*Set decimal"),
    ],
    ids=range(7),
)
def test_a_doubtful_curve_is_refused(body, cause):
    with pytest.raises(SourceError, match=cause):
        read([HEADER, *body])
