"""Generated tables, written in each dialect across both clock changes, read back unchanged."""

import csv
import io
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from flexbid.errors import SourceError
from flexbid.sources.settings import Source
from flexbid.sources.tables import read_table

MADRID = ZoneInfo("Europe/Madrid")
DAYS = ("2024-03-30", "2024-10-26", "2025-01-31")
MONTHS_ES = ["ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sep", "oct", "nov", "dic"]


def numbered(starts, first):
    days = pd.Series(starts.strftime("%d/%m/%Y"))
    return {"Fecha": days, "Periodo": days.groupby(days).cumcount() + first}


def until_24(ends):
    before = ends - pd.Timedelta(minutes=1)
    return {
        "date": before.strftime("%Y-%m-%d"),
        "time": ends.strftime("%H:%M").str.replace("00:00", "24:00"),
    }


def both(starts, ends, spelling, between=" - "):
    return starts.strftime(spelling) + between + ends.strftime(spelling)


LAYOUTS = {
    "utc": lambda s, e: {"time": s.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")},
    "offset": lambda s, e: {"time": [t.isoformat() for t in s]},
    "local": lambda s, e: {"time": s.strftime("%Y-%m-%d %H:%M")},
    "abbreviation": lambda s, e: {"time": s.strftime("%d.%m.%Y %H:%M %Z")},
    "day first": lambda s, e: {"time": s.strftime("%d/%m/%y %H:%M:%S")},
    "american": lambda s, e: {"time": s.strftime("%m/%d/%Y %I:%M %p")},
    "english": lambda s, e: {"time": s.strftime("%a, %b %d, %Y %I:%M %p")},
    "spanish": lambda s, e: {
        "time": [f"{t.day} de {MONTHS_ES[t.month - 1]} de {t:%Y %H:%M}" for t in s]
    },
    "compact": lambda s, e: {"time": s.strftime("%Y%m%d%H%M")},
    "unix": lambda s, e: {"timestamp": s.as_unit("s").asi8},
    "end": lambda s, e: {"period end": e.strftime("%Y-%m-%d %H:%M")},
    "24:00": lambda s, e: until_24(e),
    "interval": lambda s, e: {"MTU (CET/CEST)": both(s, e, "%d.%m.%Y %H:%M")},
    "two columns": lambda s, e: {"from": s.strftime("%F %R"), "to": e.strftime("%F %R")},
    "date and time": lambda s, e: {"Datum": s.strftime("%d.%m.%Y"), "Zeit": s.strftime("%R")},
    "date and interval": lambda s, e: {"day": s.strftime("%F"), "slot": both(s, e, "%R", "-")},
    "local and utc": lambda s, e: {
        "HourES": s.strftime("%F %R"),
        "HourUTC": s.tz_convert("UTC").strftime("%F %R"),
    },
    "from 0": lambda s, e: numbered(s, 0),
    "from 1": lambda s, e: numbered(s, 1),
}


def generate(random, day):
    minutes = int(random.choice([15, 60]))
    last = pd.Timestamp(day) + pd.Timedelta(days=3)
    edges = pd.date_range(day, last, freq=f"{minutes}min", tz=MADRID)
    values = random.uniform(-3000, 3000, (len(edges) - 1, 2)).round(2)
    values[random.random(values.shape) < 0.05] = np.nan
    return edges[:-1], edges[1:], values


def as_text(random, table):
    marks = [("", "."), (",", "."), ("", ","), (".", ","), ("\xa0", ",")][random.integers(5)]
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
    spelling = {ord(","): marks[0], ord("."): marks[1]}
    if encoding != "cp1252" and random.random() < 0.3:
        spelling[ord("-")] = "\u2212"
    missing, padding = random.choice(["", "-", "N/A", "n/e"]), " " * random.integers(2)

    def cell(value):
        if isinstance(value, float):
            return missing if np.isnan(value) else f"{value:,.2f}".translate(spelling) + padding
        return value

    out = io.StringIO()
    writer = csv.writer(
        out,
        delimiter=str(random.choice([",", ";", "\t", "|"])),
        lineterminator=str(random.choice(["\n", "\r\n"])),
        quoting=int(random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    rows = [[cell(value) for value in row] for row in table.itertuples(index=False)]
    rows.insert(random.integers(len(rows)), [])
    title = [["Informe de energía"], ["Exported", "2026-01-05"], []] * random.integers(2)
    footer = [[], ["Source: our meters"]] * random.integers(2)
    writer.writerows([*title, table.columns, *rows, *footer])
    return out.getvalue().encode(encoding)


def check(content, starts, ends, values, labels=("a [kW]", "b [kW]")):
    source = Source(path="t", timezone="Europe/Madrid")
    found = {series.label: series for series in read_table(content, "t", source, MADRID).series}
    assert set(found) == set(labels)
    for label, expected in zip(labels, values.T, strict=False):
        series, known = found[label], ~np.isnan(expected)
        assert series.start_s.tolist() == starts.as_unit("s").asi8[known].tolist()
        assert series.values.tolist() == expected[known].tolist()
        assert set(series.minutes) == {(ends[0] - starts[0]).seconds // 60}
        assert series.unit == "kW"


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_text_dialects(layout, day):
    for seed in range(3):
        random = np.random.default_rng([seed, DAYS.index(day), list(LAYOUTS).index(layout)])
        starts, ends, values = generate(random, day)
        times = pd.DataFrame(LAYOUTS[layout](starts, ends))
        if seed == 2:
            parts = [
                times.assign(series=n, value=values[:, at], unit="kW") for at, n in enumerate("ab")
            ]
            table, labels = pd.concat(parts).sort_index(kind="stable"), ("a", "b")
        else:
            table = times.assign(**{"a [kW]": values[:, 0], "b [kW]": values[:, 1]})
            labels = ("a [kW]", "b [kW]")
        if layout in ("utc", "offset", "from 1"):
            table = table.sample(frac=1, random_state=seed)
        check(as_text(random, table[:: random.choice([1, -1])]), starts, ends, values, labels)


@pytest.mark.parametrize("day", DAYS)
def test_typed_files(day):
    starts, ends, values = generate(np.random.default_rng(DAYS.index(day)), day)
    table = pd.DataFrame(values, starts.rename("time"), ["a [kW]", "b [kW]"])
    check(table.to_parquet(), starts, ends, values)
    check(table.tz_localize(None).astype("float32").to_parquet(), starts, ends, values)
    out = io.BytesIO()
    with pd.ExcelWriter(out) as book:
        pd.DataFrame({"About": ["Readings"]}).to_excel(book, sheet_name="Notes", index=False)
        for name, part in table.tz_localize(None).groupby(starts.date == starts[0].date()):
            part.to_excel(book, sheet_name=str(name), startrow=2, startcol=1)
            book.sheets[str(name)]["A1"] = "Meter readings"
    check(out.getvalue(), starts, ends, values)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("seed", range(3))
def test_a_row_for_each_day(day, seed):
    random = np.random.default_rng(seed)
    starts, ends, values = generate(random, day)
    values = np.nan_to_num(values[:, :1])
    table = pd.DataFrame(numbered(starts, 1)).assign(value=values[:, 0])
    table = table.pivot_table("value", "Fecha", "Periodo").add_prefix("H").reset_index()
    check(as_text(random, table.assign(unit="kW")), starts, ends, values, ("value",))


STAMPED = ("utc", "offset", "local", "day first", "compact", "unix", "date and time")


def read_one(content, **keys):
    source = Source(path="t", timezone="Europe/Madrid", **keys)
    [series] = read_table(content, "t", source, MADRID).series
    return series


def assert_periods(series, starts, ends, values):
    assert series.start_s.tolist() == starts.as_unit("s").asi8.tolist()
    assert series.minutes.tolist() == ((ends - starts).total_seconds() // 60).tolist()
    assert series.values == pytest.approx(values, abs=1e-9)


def changing_edges(random, day):
    """Two days in which the step changes twice, each time on an hour that is chosen at random."""
    lengths = random.permutation([1, 5, 10, 15, 30, 60])[:3]
    hours = [0, random.integers(5, 20), random.integers(30, 42), 48]
    minutes = [
        np.arange(60 * a, 60 * b, n) for a, b, n in zip(hours, hours[1:], lengths, strict=False)
    ]
    return pd.Timestamp(day, tz=MADRID) + pd.to_timedelta(np.r_[*minutes, 48 * 60], unit="min")


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("layout", STAMPED)
def test_running_totals(layout, day):
    for seed in range(3):
        random = np.random.default_rng([seed, DAYS.index(day), STAMPED.index(layout)])
        starts, ends, _ = generate(random, day)
        edges = changing_edges(random, day) if seed == 2 else starts.union(ends)
        used = random.uniform(0, 3, len(edges) - 1).round(2) + 0.01
        register = 10 ** random.integers(3, 6) - used.sum() * random.uniform(0.2, 0.8) + 1e4
        register = (register + np.r_[0, used.cumsum()]).round(2)
        known = np.ones(len(used), bool)
        if seed == 1:  # A reading is lost, and the meter is replaced.
            lost, swap = random.choice(np.arange(2, 20, 3), 2, replace=False)
            register[swap + 1 :] = (register[swap + 1 :] - register[swap + 1] + 7).round(2)
            register[lost], known[[lost - 1, lost, swap]] = np.nan, False
        table = pd.DataFrame(LAYOUTS[layout](edges, edges)).assign(**{"Import kWh": register})
        series = read_one(as_text(random, table[:: random.choice([1, -1])]))
        assert_periods(series, edges[:-1][known], edges[1:][known], used[known])


def until_00(ends):
    return until_24(ends) | {"time": ends.strftime("%H:%M")}


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("layout", [*STAMPED, "24:00", "00:00"])
def test_end_labels_of_any_span_are_never_taken_for_starts(layout, day):
    for seed in range(3):
        random = np.random.default_rng([seed, DAYS.index(day)])
        starts, ends, values = generate(random, day)
        span = slice(0, random.integers(len(starts) * 3 // 4, len(starts) - 1))
        starts, ends, values = starts[span], ends[span], np.nan_to_num(values[span, 0])
        write = {"24:00": until_24, "00:00": until_00}.get(layout)
        times = write(ends) if write else LAYOUTS[layout](ends, ends)
        content = as_text(random, pd.DataFrame(times).assign(kW=values)[:: random.choice([1, -1])])
        assert_periods(read_one(content, stamp="end"), starts, ends, values)
        is_hourly = ends[0].minute == 0
        if write:
            assert_periods(read_one(content), starts, ends, values)
        elif not (is_hourly and layout in ("utc", "unix", "offset")):  # Those may be UTC days.
            with pytest.raises(SourceError, match='stamp = "end"'):
                read_one(content)


@pytest.mark.parametrize("day", DAYS)
@pytest.mark.parametrize("layout", [*STAMPED, "end"])
def test_changing_steps(layout, day):
    for seed in range(3):
        random = np.random.default_rng([seed, DAYS.index(day), len(layout)])
        edges = changing_edges(random, day)
        starts, ends = edges[:-1], edges[1:]
        values = (random.uniform(9, 11, len(starts)) * (ends - starts).seconds.to_numpy()).round(2)
        table = pd.DataFrame(LAYOUTS[layout](starts, ends)).assign(Wh=values)
        series = read_one(as_text(random, table[:: random.choice([1, -1])]))
        assert_periods(series, starts, ends, values)
