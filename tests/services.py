"""OMIE, ENTSO-E and ESIOS on loopback, publishing a synthetic market on the product's clock."""

import io
import json
import zipfile
from dataclasses import dataclass
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

from flexbid import clock
from flexbid.market.calendar import Market, MarketSettings
from flexbid.market.names import AUCTIONS
from flexbid.market.timing import publication_times

TOKEN = "0a1b2c3d-loopback-token"
SPAIN = "10YES-REE------0"
QUARTER = pd.Timedelta(minutes=15)
RULES = {"forecast_mw": "D-1 11:00", "actual_mw": "end + 1h", "eur_mwh": "D+1 08:00"}
"""When a column is published, by its ending. Auction prices follow the calendar."""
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


def zipped(*members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for number, member in enumerate(members):
            archive.writestr(f"{number}.xml", member)
    return packed.getvalue()


@dataclass(frozen=True)
class Request:
    service: str
    path: str
    query: dict
    time: object


class Services:
    """A context manager. Change `table` to revise a value; days are quarter-hourly."""

    def __init__(self, table, now=clock.now):
        self.table, self.now = table.copy(), now
        self.market = Market(MarketSettings(preset="omie"))
        self.requests = []
        self.zip_imbalance = True
        self._revisions, self._late, self._faults = {}, {}, {}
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

    def publish_late(self, column, day, until):
        self._late[column, day] = until

    def fail(self, service, status=503, times=1, body=b"", headers=None, delay_s=0):
        """Answer the next requests so. With `status=None` they are only delayed."""
        self._faults.setdefault(service, []).extend(
            [(status, body, headers or {}, delay_s)] * times
        )

    def recover(self):
        self._faults.clear()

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

    def _published(self, column, start, end):
        """Each day's values that are out by now, from `start` up to `end`."""
        values, zone, now = self.table[column].dropna(), self.market.timezone, self.now()
        values = values[(values.index >= start) & (values.index < end)]
        auction = column.removesuffix("_eur_mwh")
        for day, part in values.groupby(values.index.tz_convert(zone).date):
            if auction in AUCTIONS:
                out = part if self.market.auction(auction, day).result_time <= now else part[:0]
            else:
                rule = next(rule for ending, rule in RULES.items() if column.endswith(ending))
                out = part[publication_times(rule, part.index, part.index + QUARTER, zone) <= now]
            if len(out) and self._late.get((column, day), now) <= now:
                yield out

    def _omie(self, _, query):
        stem, revision = query["filename"].split(".")
        parent, digits = stem.split("_")
        auction, day = AUCTIONS[int(digits[8:] or 0)], date.fromisoformat(digits[:8])
        grid = self.market.settlement_grid(day)
        parts = list(self._published(f"{auction}_eur_mwh", grid.start, grid.end))
        if not parts or int(revision) != self._revisions.get((auction, day), 1):
            return 404, b"<html>Not found</html>"
        rows = [f"{day:%Y;%m;%d};{grid.index(t) + 1};{p + 1};{p};" for t, p in parts[0].items()]
        return 200, "\r\n".join([f"{parent.upper()};", *rows, "*", ""]).encode("latin-1")

    def _entsoe(self, _, query):
        start, end = (pd.Timestamp(query[key], tz="UTC") for key in ("periodStart", "periodEnd"))
        if end > start + pd.DateOffset(years=1):
            return 400, acknowledgement("The amount of requested data exceeds allowed limit")
        kind, process = query["documentType"], query.get("processType", "A16")
        head = f"<process.processType>{process}</process.processType>"
        if kind == "A44":
            series = self._prices(query, start, end)
        elif kind == "A85":
            head += f"<area_Domain.mRID>{SPAIN}</area_Domain.mRID>"
            category = "<imbalance_Price.category>{}</imbalance_Price.category>"
            series = [
                time_series(part, "", "imbalance_Price.amount", category.format(code))
                for side, code in (("long", "A04"), ("short", "A05"))
                for part in self._published(f"{side}_eur_mwh", start, end)
            ]
        else:
            plant = query.get("psrType")
            name = {None: "load", "B16": "pv", "B19": "wind"}[plant]
            column = f"system_{name}_forecast_mw" if process == "A01" else f"{name}_actual_mw"
            tag = f"{'in' if plant else 'out'}BiddingZone_Domain.mRID"
            own = f"<{tag}>{SPAIN}</{tag}>"
            own += f"<MktPSRType><psrType>{plant}</psrType></MktPSRType>" if plant else ""
            series = [time_series(p, own, "quantity") for p in self._published(column, start, end)]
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
                keys["in_Domain.mRID"] = SPAIN
                head = "".join(f"<{tag}>{value}</{tag}>" for tag, value in keys.items())
                parts = self._published(f"{auction}_eur_mwh", start, end)
                series += [time_series(part, head, "price.amount") for part in parts]
        return series[int(query.get("offset", 0)) :][:100]

    def _esios(self, path, query):
        indicator = path.rpartition("/")[2]
        start, end = (pd.Timestamp(query[key]) for key in ("start_date", "end_date"))
        if indicator not in INDICATORS:
            return 404, b"{}"
        if end - start > pd.Timedelta(days=22):
            return 504, b""
        geo_id = int(query["geo_ids[]"])
        values = [
            {"value": v, "datetime": t.tz_convert("Europe/Madrid").isoformat(), "geo_id": geo_id}
            for part in self._published(INDICATORS[indicator], start, end + pd.Timedelta("1us"))
            for t, v in part.items()
        ]
        body = {"id": int(indicator), "tiempo": [{"name": "Quince minutos"}], "values": values}
        return 200, json.dumps({"indicator": body}).encode()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body, headers = self.server.services.answer(self.path, self.headers)
        try:
            self.send_response(status)
            for name, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(name, str(value))
            self.end_headers()
            self.wfile.write(body)
        except ConnectionError:
            pass  # The client has timed out.

    def date_time_string(self, timestamp=None):
        return super().date_time_string(self.server.services.now().timestamp())

    def log_message(self, *_):
        pass
