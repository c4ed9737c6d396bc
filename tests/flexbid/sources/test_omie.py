import io
import zipfile

import pytest

from flexbid.errors import SourceError
from flexbid.sources.files import read_contents, read_file
from flexbid.sources.settings import Source
from tests.flexbid.builders import local, omie

NAME = "marginalpdbc_20240910.1"


def lines(day, first, last):
    return [f"{day.replace('-', ';')};{n};{n}.5;-{n}.25;" for n in range(first, last + 1)]


def content(body, kind="D"):
    return "\r\n".join([f"MARGINALP{kind}BC;", *body, "*", ""]).encode()


def read(data, name=NAME, zone="ES"):
    return read_file(data, name, Source(path=name), omie(zone=zone))


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


WHOLE = lines("2024-09-10", 1, 24)


@pytest.mark.parametrize(("zone", "price"), [("ES", -3.25), ("PT", 3.5)])
def test_each_zone_reads_its_own_column(zone, price):
    row = read(content(WHOLE), zone=zone).iloc[2]
    assert (row["series"], row["value"]) == ("price.day_ahead", price)
    assert row["period_start"] == local("2024-09-10 02:00")
    assert row["published_at"] == local("2024-09-09 13:00")


@pytest.mark.parametrize(
    ("day", "count", "minutes", "last"),
    [("2024-03-31", 23, 60, "23:00"), ("2025-10-26", 100, 15, "23:45")],
)
def test_periods_count_elapsed_time_through_a_clock_change(day, count, minutes, last):
    table = read(content(lines(day, 1, count)), "renamed.txt")
    assert table["period_minutes"].tolist() == [minutes] * count
    assert table["period_start"].iloc[-1] == local(f"{day} {last}")


def test_an_archive_gives_each_member_with_its_revision():
    members = {f"year/marginalpdbc_20240910.{n}": content(WHOLE) for n in (1, 3)}
    table = read(zipped(members | {"__MACOSX/x": b"?"}), "year.zip")
    assert table["revision"].tolist() == [1] * 24 + [3] * 24


def test_an_empty_auction_states_that_its_periods_have_no_price():
    table = read(content([], "I"), "marginalpibc_2024091003.1")
    assert table["series"].tolist() == ["price.intraday_3"] * 12
    assert table["value"].isna().all()


def test_hours_of_the_day_before_are_kept_apart():
    body = lines("2018-02-05", 22, 24) + lines("2018-02-06", 1, 24)
    table = read(content(body, "I"), "marginalpibc_2018020601.1")
    counts = table["series"].value_counts().to_dict()
    assert counts == {"price.intraday_1": 24, "price.intraday_1.previous_day": 3}
    assert table["period_start"].min() == local("2018-02-05 21:00")


BAD = [
    (content(WHOLE[:5])[:-3], NAME, "line 6.*truncated"),
    (content([*WHOLE[:3], "2024;09;10;4;1;n/a;", *WHOLE[4:]]), NAME, "line 5.*n/a"),
    (content([*WHOLE[:23], "2024;09;10;24;1;nan;"]), NAME, "line 25.*nan"),
    (content(WHOLE[:6] + WHOLE[7:]), NAME, "period 7 of the 24.*missing"),
    (content([f"2024;09;10;{n};;;" for n in range(1, 25)]), NAME, "every price is blank"),
    (content(lines("2024-09-10", 1, 25)), NAME, "line 26.*no period 25"),
    (content([*WHOLE, "2024;09;10;1;9;9;"]), NAME, "line 26.*different price on line 2"),
    (content(lines("2024-09-11", 1, 24)), NAME, "line 2.*is for 2024-09-11"),
    (content(WHOLE, "I"), "prices.txt", "Restore the name"),
    (content(WHOLE, "I"), "marginalpibc_2024091005.1", "no intraday_5"),
    (content(WHOLE, "I"), "marginalpibc_2024091011.1", "no intraday_11"),
    (zipped({NAME: content(WHOLE)})[:200], "year.zip", "damaged"),
    (zipped({NAME: content(WHOLE)[:-3]}), "year.zip", f"/{NAME}, line 25"),
]


@pytest.mark.parametrize(("data", "name", "message"), BAD, ids=[case[2] for case in BAD])
def test_a_bad_file_is_refused_by_name_and_line(data, name, message):
    with pytest.raises(SourceError, match=f"^{name}.*{message}"):
        read(data, name)


@pytest.mark.parametrize("row", ["2024;09;10;4;4.5;;", "2024;09;10;4;;;", "2024;09;10;4;4.5; "])
@pytest.mark.parametrize(("kind", "name"), [("D", NAME), ("I", "marginalpibc_2024091001.1")])
def test_a_blank_price_is_left_out_with_a_warning(row, kind, name):
    data = content([*WHOLE[:3], row, *WHOLE[4:]], kind)
    contents = read_contents(data, name, Source(path=name), omie())
    assert contents.readings["value"].tolist() == [-n - 0.25 for n in range(1, 25) if n != 4]
    assert contents.warnings[0].startswith(f"{name}, line 5: the price is blank.")


def test_a_blank_price_in_a_report_is_left_out_with_a_warning():
    text = (
        "OMIE - Mercado de electricidad;;;10/09/2024;Precio del mercado diario (EUR/MWh);\n"
        f";{';'.join(map(str, range(1, 25)))};\n"
        f"Precio marginal (EUR/MWh);5,5;;{'7,5;' * 22}\n"
    )
    contents = read_contents(text.encode(), "r.txt", Source(path="r.txt"), omie())
    assert contents.readings["value"].tolist() == [5.5] + [7.5] * 22
    assert contents.warnings[0].startswith("r.txt, line 3, period 2: the price is blank.")
