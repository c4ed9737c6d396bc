"""OMIE, ENTSO-E and ESIOS on loopback, publishing a synthetic market on the product's clock."""

import io
import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from flexbid import clock
from flexbid.grid import Grid
from flexbid.market.calendar import Market, MarketSettings
from flexbid.market.names import AUCTIONS
from flexbid.market.timing import publication_times

TOKEN = "0a1b2c3d-loopback-token"
SPAIN = "10YES-REE------0"
IBERIA = ("ES", "PT")
AREAS = {
    "ES": SPAIN,
    "PT": "10YPT-REN------W",
    "DE-LU": "10Y1001A1001A82H",
    "DK1": "10YDK-1--------W",
    "FI": "10YFI-1--------U",
    "FR": "10YFR-RTE------C",
    "NO5": "10Y1001A1001A48H",
}
ARCHIVED_YEARS = range(2018, 2023)
QUARTER = pd.Timedelta(minutes=15)
RULES = {"forecast_mw": "D-1 11:00", "actual_mw": "end + 1h", "eur_mwh": "D+1 08:00"}
"""When a column is published, by its ending. Auction prices follow the calendar."""
TOO_LONG = "The requested period is larger than maximum allowed period 'P1M'"
INDICATORS = {
    "600": "day_ahead_eur_mwh",
    **{str(611 + n): f"intraday_{n}_eur_mwh" for n in (1, 2, 3)},
    "763": "long_eur_mwh",
    "764": "short_eur_mwh",
    "1293": "load_actual_mw",
    "551": "wind_actual_mw",
    "1295": "pv_actual_mw",
    "1775": "system_load_forecast_mw",
    "1777": "system_wind_forecast_mw",
    "1779": "system_pv_forecast_mw",
}


def acknowledgement(text="No matching data found"):
    reason = f"<Reason><code>999</code><text>{text}</text></Reason>"
    return f"<Acknowledgement_MarketDocument>{reason}</Acknowledgement_MarketDocument>".encode()


def time_series(values, head, tag, tail="", curve="A03"):
    """A run of quarter-hours. Under A03 a repeated value is left out."""
    points = "".join(
        f"<Point><position>{n}</position><{tag}>{value}</{tag}>{tail}</Point>"
        for n, (value, before) in enumerate(zip(values, values.shift(), strict=True), 1)
        if curve == "A01" or value != before
    )
    unit = "<currency_Unit.name>EUR</currency_Unit.name>"
    unit += "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
    if tag == "quantity":
        unit = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
    return (
        f"<TimeSeries>{head}{unit}<curveType>{curve}</curveType><Period><timeInterval>"
        f"<start>{values.index[0]:%Y-%m-%dT%H:%MZ}</start>"
        f"<end>{values.index[-1] + QUARTER:%Y-%m-%dT%H:%MZ}</end></timeInterval>"
        f"<resolution>PT15M</resolution>{points}</Period></TimeSeries>"
    )


def document(kind, series, head=""):
    body = f"<type>{kind}</type>{head}{''.join(series)}"
    return f'<Any_MarketDocument xmlns="urn:test">{body}</Any_MarketDocument>'.encode()


def zipped(*members, **named):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in ({f"{n}.xml": m for n, m in enumerate(members)} | named).items():
            archive.writestr(name, member)
    return packed.getvalue()


@dataclass(frozen=True)
class Request:
    service: str
    path: str
    query: dict
    time: object


class Services:
    """A context manager. Change the quarter-hourly `table` to revise a value.

    OMIE then rewrites its file under the same name, unless `revise` gives it another. For an
    hourly auction it publishes each hour's first quarter.
    """

    def __init__(self, table, now=clock.now, zone="ES"):
        self.table, self.now = table.copy(), now
        self.market = Market(
            MarketSettings(preset="omie" if zone in IBERIA else "europe", zone=zone)
        )
        self.area = AREAS[zone]
        self.imbalance_area = "10YDE-RWENET---I" if zone == "DE-LU" else self.area
        """ENTSO-E has no data for any other."""
        self.imbalance_sides = {"long": "A04", "short": "A05"}
        self.requests = []
        self.zip_imbalance = True
        self.page_size = 100
        self.longest_range = None
        """A `Timedelta` beyond which ENTSO-E refuses any query, besides its usual limits."""
        self.archived = {}
        """Members to add to OMIE's yearly archives, or to replace in them, by name."""
        self.archived_years = ARCHIVED_YEARS
        self._revisions, self._late, self._faults, self._slow = {}, {}, {}, {}
        self._blanks, self._offsets = set(), {}
        self._closing = Event()

    def __enter__(self):
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.services = self
        Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._closing.set()
        self._server.shutdown()
        self._server.server_close()

    def url(self, service):
        return f"http://127.0.0.1:{self._server.server_port}/{service}"

    def entry(self, service, first_day, keys=""):
        """A `[[sources]]` entry, followed by `keys`."""
        address = f'service = "{service}"\nurl = "{self.url(service)}"'
        return f"\n[[sources]]\n{address}\nfirst_day = {first_day}\n{keys}\n"

    def revise(self, auction, day, revision):
        """Give OMIE's file another revision, which removes the earlier file."""
        self._revisions[auction, day] = revision

    def publish_late(self, column, day, until, service=None):
        """At one service, or else at all."""
        for name in [service] if service else ["omie", "entsoe", "esios"]:
            self._late[name, column, day] = until

    def blank(self, auction, day, *periods):
        """Leave these prices of OMIE's file empty, and no others. Periods count from 1."""
        self._blanks = {blank for blank in self._blanks if blank[:2] != (auction, day)}
        self._blanks |= {(auction, day, period) for period in periods}

    def misquote(self, service, column, by):
        """Make one service disagree with the others."""
        self._offsets[service, column] = by

    def slow(self, service, delay_s=0, byte_s=0, headers_too=False):
        """Until `recover`, wait `delay_s` before each reply and `byte_s` before each byte."""
        self._slow[service] = (delay_s, byte_s, headers_too)

    def fail(self, service, status=503, times=1, body=b"", headers=None, delay_s=0):
        """Answer the next requests so. With `status=None` they are only delayed."""
        self._faults.setdefault(service, []).extend(
            [(status, body, headers or {}, delay_s)] * times
        )

    def recover(self):
        self._faults.clear()
        self._slow.clear()

    def send(self, target, head, body, stream):
        service = urlsplit(target).path.split("/")[1]
        delay_s, byte_s, headers_too = self._slow.get(service, (0, 0, False))
        whole = head + body
        at_once = len(whole) if not byte_s else 0 if headers_too else len(head)
        self._closing.wait(delay_s)
        stream.write(whole[:at_once])
        for position in range(at_once, len(whole)):
            if self._closing.wait(byte_s):
                return
            stream.write(whole[position : position + 1])

    def answer(self, target, headers):
        url = urlsplit(target)
        service, query = url.path.split("/")[1], dict(parse_qsl(url.query))
        self.requests.append(Request(service, url.path, query, self.now()))
        if self._faults.get(service):
            *fault, delay_s = self._faults[service].pop(0)
            self._closing.wait(delay_s)
            if fault[0]:
                return fault
        if service != "omie" and TOKEN not in (query.get("securityToken"), headers["x-api-key"]):
            return 401, f"Unauthorized: {target}".encode(), {}
        return (*getattr(self, f"_{service}")(url.path, query), {})

    def _published(self, service, column, start, end):
        """Each day's values that are out by now, from `start` up to `end`."""
        values, zone, now = self.table[column].dropna(), self.market.timezone, self.now()
        values = values[(values.index >= start) & (values.index < end)]
        values += self._offsets.get((service, column), 0)
        auction = column.removesuffix("_eur_mwh")
        for day, part in values.groupby(values.index.tz_convert(zone).date):
            if auction in AUCTIONS:
                out = part if self.market.auction(auction, day).result_time <= now else part[:0]
            else:
                rule = next(rule for ending, rule in RULES.items() if column.endswith(ending))
                out = part[publication_times(rule, part.index, part.index + QUARTER, zone) <= now]
            if len(out) and self._late.get((service, column, day), now) <= now:
                yield out

    def _omie(self, _, query):
        name, content = query["filename"], None
        parent, digits = name.split(".")[0].split("_")
        year = int(digits[:4])
        if name.endswith(".zip"):
            content = self._omie_archive(parent, year) if year in self.archived_years else None
        elif year > self.archived_years[-1]:
            auction, day = AUCTIONS[int(digits[8:] or 0)], date.fromisoformat(digits[:8])
            content = self.omie_file(auction, day).get(name)
        return (200, content) if content else (404, b"<html>Not found</html>")

    def _omie_archive(self, parent, year):
        members = {name: content for name, content in self.archived.items() if parent in name}
        for day in sorted(set(self.table.index.tz_convert(self.market.timezone).date)):
            for auction in AUCTIONS[:1] if parent == "marginalpdbc" else AUCTIONS[1:]:
                if day.year == year and f"{auction}_eur_mwh" in self.table:
                    members = self.omie_file(auction, day) | members
        return members and zipped(**members)

    def omie_file(self, auction, day):
        """The file's content by its name, if it is out."""
        held, session = self.market.auction(auction, day), AUCTIONS.index(auction)
        grid = Grid.of_days(day, day, held.rules.period_minutes, self.market.timezone)
        prices = next(self._published("omie", f"{auction}_eur_mwh", grid.start, grid.end), None)
        if prices is None:
            return {}
        parent = "marginalpibc" if session else "marginalpdbc"
        rows = [f"{parent.upper()};"]
        for start, price in prices[prices.index.isin(grid.starts)].items():
            period = grid.index(start) + 1
            both = ";" if (auction, day, period) in self._blanks else f"{price + 1};{price}"
            rows.append(f"{day:%Y;%m;%d};{period};{both};")
        stem = f"{parent}_{day:%Y%m%d}" + (f"{session:02}" if session else "")
        name = f"{stem}.{self._revisions.get((auction, day), 1)}"
        return {name: "\r\n".join([*rows, "*", ""]).encode("latin-1")}

    def _entsoe(self, _, query):
        start, end = (pd.Timestamp(query[key], tz="UTC") for key in ("periodStart", "periodEnd"))
        if end > start + pd.DateOffset(years=1):
            return 400, acknowledgement("The amount of requested data exceeds allowed limit")
        kind, process = query["documentType"], query.get("processType", "A16")
        # Even a calendar month is refused.
        if kind in ("A65", "A75") and end >= start + pd.DateOffset(months=1):
            return 400, acknowledgement(TOO_LONG)
        if self.longest_range and end - start > self.longest_range:
            return 400, acknowledgement(TOO_LONG)
        asked = {value for key, value in query.items() if key.endswith("_Domain")}
        if asked - {self.imbalance_area if kind == "A85" else self.area}:
            return 200, acknowledgement()
        head = f"<process.processType>{process}</process.processType>"
        if kind == "A44":
            series = self._prices(query, start, end)
        elif kind == "A85":
            head += f"<area_Domain.mRID>{self.imbalance_area}</area_Domain.mRID>"
            category = "<imbalance_Price.category>{}</imbalance_Price.category>"
            series = [
                time_series(part, "", "imbalance_Price.amount", category.format(code))
                for side, code in self.imbalance_sides.items()
                for part in self._published("entsoe", f"{side}_eur_mwh", start, end)
            ]
        else:
            plant = query.get("psrType")
            name = {None: "load", "B16": "pv", "B18": "wind", "B19": "wind"}[plant]
            column = f"system_{name}_forecast_mw" if process == "A01" else f"{name}_actual_mw"
            tag = f"{'in' if plant else 'out'}BiddingZone_Domain.mRID"
            own = f"<{tag}>{self.area}</{tag}>"
            own += f"<MktPSRType><psrType>{plant}</psrType></MktPSRType>" if plant else ""
            parts = self._published("entsoe", column, start, end)
            series = [time_series(part, own, "quantity") for part in parts]
        if not series:
            return 200, acknowledgement()
        content = document(kind, series, head)
        return 200, zipped(content) if kind == "A85" and self.zip_imbalance else content

    def _prices(self, query, start, end):
        contract_tag = "contract_MarketAgreement.type"
        sequence_tag = "classificationSequence_AttributeInstanceComponent.position"
        series = []
        for number, auction in enumerate(AUCTIONS[:4]):
            keys = {contract_tag: "A07" if number else "A01", sequence_tag: str(number or 1)}
            if all(query.get(tag, value) == value for tag, value in keys.items()):
                keys["in_Domain.mRID"] = self.area
                head = "".join(f"<{tag}>{value}</{tag}>" for tag, value in keys.items())
                parts = self._published("entsoe", f"{auction}_eur_mwh", start, end)
                for part in parts:
                    if not number and self.area == AREAS["DE-LU"]:  # Another exchange's auction.
                        other = head.replace(">1<", ">2<")
                        series.append(time_series(part + 7, other, "price.amount"))
                    series.append(time_series(part, head, "price.amount"))
        return series[int(query.get("offset", 0)) :][: self.page_size]

    def _esios(self, path, query):
        indicator = path.rpartition("/")[2]
        start, end = (pd.Timestamp(query[key]) for key in ("start_date", "end_date"))
        if indicator not in INDICATORS:
            return 404, b"{}"
        if end - start > pd.Timedelta(days=22):
            return 504, b""
        end += pd.Timedelta("1us")
        geo_id = int(query["geo_ids[]"])
        values = [
            {"value": v, "datetime": t.tz_convert("Europe/Madrid").isoformat(), "geo_id": geo_id}
            for part in self._published("esios", INDICATORS[indicator], start, end)
            for t, v in part.items()
        ]
        body = {"id": int(indicator), "tiempo": [{"name": "Quince minutos"}], "values": values}
        return 200, json.dumps({"indicator": body}).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        services = self.server.services
        status, body, headers = services.answer(self.path, self.headers)
        own = {"Date": formatdate(services.now().timestamp(), usegmt=True)}
        lines = [f"{k}: {v}" for k, v in (own | headers | {"Content-Length": len(body)}).items()]
        head = "\r\n".join([f"HTTP/1.0 {status} Reply", *lines, "", ""]).encode()
        with suppress(ConnectionError):  # The client has timed out.
            services.send(self.path, head, body, self.wfile)

    def log_message(self, *_):
        pass
