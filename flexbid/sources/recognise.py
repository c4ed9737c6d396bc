"""Handing each file, or each member of a ZIP, to the reader that its content calls for."""

import re
from collections.abc import Iterator
from dataclasses import replace

from flexbid.errors import SourceError
from flexbid.market.calendar import Market
from flexbid.sources.archive import unpack
from flexbid.sources.labelled import Found
from flexbid.sources.meters import meter
from flexbid.sources.nordpool import trades
from flexbid.sources.publishers import entsoe, esios, omie, omie_report
from flexbid.sources.publishers.imbalance import with_both_sides
from flexbid.sources.publishers.reserved import name_prices
from flexbid.sources.publishers.zones import zone_of
from flexbid.sources.settings import Source
from flexbid.sources.tables import read_table

_HEAD_BYTES = 8192
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html)", re.IGNORECASE)


def find_series(
    content: bytes, file: str, source: Source, market: Market
) -> Iterator[tuple[str, Found]]:
    """The name of each member, and what it holds."""
    for name, member in unpack(content, file):
        yield name, _read(member, name, source, market)


def _read(content: bytes, file: str, source: Source, market: Market) -> Found:
    # Every signature is ASCII, so this shows it in any encoding.
    head = content[:_HEAD_BYTES].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    text = "" if content.startswith((b"PK\x03", b"PAR1")) else head.decode("latin-1")
    text = re.sub("\xc2?\xa0", " ", text.replace("\r", "\n"))
    zone = zone_of(source.zone or market.settings.zone)
    if omie.is_omie(text):
        return omie.read_omie(content, file, market, zone)
    if text and entsoe.is_entsoe(head):
        series = [
            replace(each, area=market.settings.zone)
            if source.eic and each.area == source.eic
            else each
            for each in entsoe.read_entsoe(content, file)
        ]
        return Found(entsoe.FORMAT, with_both_sides(series, market), "UTC")
    if esios.is_esios(text) and source.format != "table":
        return Found(esios.FORMAT, esios.read_esios(content, file), "the offsets in the file")
    if source.service:
        raise SourceError(f"{file}: the reply is not in {source.service}'s format. Check url.")
    if trades.is_trades(text):
        return trades.read_trades(content, file, source, market)
    source = source.model_copy(update={"zone": zone})
    if unit := omie_report.table_unit(text):
        return _omie_table(content, file, source, unit)
    if omie_report.is_omie_report(text):
        return omie_report.read_omie_report(content, file)
    if meter.is_meter(text) and source.format != "table":
        return meter.read_meter(content, file, source)
    if _MARKUP.match(text):
        raise SourceError(
            f"{file}, line 1: it is a web page, or XML that is not ENTSO-E's. Download it again."
        )
    return name_prices(read_table(content, file, source, market.timezone), text[:2000])


def _omie_table(content: bytes, file: str, source: Source, unit: str) -> Found:
    for other in {source.unit, *source.units.values()} - {None, unit}:
        raise SourceError(f"{file}, line 1: its title says {unit}, not {other}. Remove unit.")
    usual = {"timezone": omie_report.MADRID.key, "decimal": ",", "date_order": "dmy"}
    usual = {key: getattr(source, key) or value for key, value in usual.items()}
    found = read_table(content, file, source.model_copy(update=usual), omie_report.MADRID)
    return replace(found, series=[replace(each, unit=each.unit or unit) for each in found.series])
