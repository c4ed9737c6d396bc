"""ENTSO-E's XML: prices (A44), load (A65), generation (A69, A75) and imbalance prices (A85)."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import datetime
from xml.etree.ElementTree import Element, ParseError, TreeBuilder

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import DefusedXMLParser

from flexbid.errors import SourceError
from flexbid.market.names import AUCTIONS, price_series
from flexbid.sources import limits
from flexbid.sources.archive import unpack
from flexbid.sources.labelled import Labelled, Point
from flexbid.sources.publishers.zones import EICS, IMBALANCE_AREAS
from flexbid.sources.text import decode
from flexbid.sources.units import POWER_UNIT, PRICE_UNIT

FORMAT = "ENTSO-E XML"
AREAS = EICS

_ROOT = re.compile(rb"<(?:\w+:)?\w+_MarketDocument[\s>]")
_PLANTS = {"B16": "solar", "B18": "wind_offshore", "B19": "wind"}
_PROCESSES = {"A01": "forecast", "A16": "actual", "A18": "current", "A40": "intraday"}
_SIDES = {"A04": "long", "A05": "short"}
_MINUTES = {"PT1M": 1, "PT5M": 5, "PT15M": 15, "PT30M": 30, "PT60M": 60, "PT1H": 60}
_VALUE_TAGS = {"A44": "price.amount", "A85": "imbalance_Price.amount"} | dict.fromkeys(
    ("A65", "A69", "A75"), "quantity"
)
_AREA_TAGS = ("in_Domain", "inBiddingZone_Domain", "outBiddingZone_Domain")
_RESERVED = {name: price_series(name) for name in (*AUCTIONS, "imbalance_long", "imbalance_short")}
_PRICED_AS = {area: EICS[zone] for zone, areas in IMBALANCE_AREAS.items() for area in areas}
_MAX_PERIOD_S = 3660 * 86400

_Key = tuple[str, str | None, str]
"""Label, area and unit."""


def is_entsoe(content: bytes) -> bool:
    return _ROOT.search(content[:2000]) is not None


def read_entsoe(content: bytes, file: str) -> list[Labelled]:
    """The series in a document or a ZIP of them. "No data" gives none."""
    found: dict[_Key, list[Point]] = defaultdict(list)
    for name, member in unpack(content, file):
        root = _parse(member, name)
        try:
            for count, (key, point) in enumerate(_document(root)):
                if count >= limits.MAX_XML_VALUES:  # One A03 point can stand for years.
                    raise ValueError(f"it exceeds the limit of {limits.MAX_XML_VALUES:,} values")
                found[key].append(point)
        except ValueError as error:
            raise SourceError(f"{name}: {error}. Download it again, or check the query.") from None
    return [
        Labelled.of_points(
            label,
            area,
            unit,
            _best(points, label, file),
            series=_RESERVED.get(label),
            is_other=label not in _RESERVED,
        )
        for (label, area, unit), points in found.items()
    ]


def count_time_series(content: bytes, file: str) -> int:
    """What the service counts when it cuts a reply into pages."""
    return sum(len(_parse(m, name).findall("TimeSeries")) for name, m in unpack(content, file))


class _Builder(TreeBuilder):
    """Stops at the nesting limit, and drops the namespace, which changes with each schema."""

    depth = 0

    def start(self, tag: str, attrs: dict[str, str], /) -> Element:
        self.depth += 1
        if self.depth > limits.MAX_XML_DEPTH:
            raise ValueError(f"nested beyond the limit of {limits.MAX_XML_DEPTH} levels")
        return super().start(tag.rpartition("}")[2], attrs)

    def end(self, tag: str, /) -> Element:
        self.depth -= 1
        return super().end(tag.rpartition("}")[2])


def _parse(content: bytes, file: str) -> Element:
    parser = DefusedXMLParser(target=_Builder(), forbid_dtd=True)
    try:
        # As text, because an editor changes the encoding and leaves the declaration.
        parser.feed(decode(content, file).lstrip())
        root: Element = parser.close()
    except DefusedXmlException:
        raise SourceError(
            f"{file}: it declares a DTD or entities, which ENTSO-E never does. Check its origin."
        ) from None
    except (ParseError, LookupError, ValueError) as error:
        raise SourceError(f"{file}: not well-formed XML ({error}). Download it again.") from None
    return root


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _document(root: Element) -> Iterator[tuple[_Key, Point]]:
    if root.tag == "Acknowledgement_MarketDocument":
        # Rejected queries carry reason 999 too, so only the text tells them from "no data".
        code, reason = _text(root, "Reason/code"), _text(root, "Reason/text")
        if code != "999" or not re.search(r"^$|no (matching )?data", reason, re.IGNORECASE):
            raise ValueError(f"ENTSO-E rejected the query ({code}: {reason[:200]})")
        return
    kind = _text(root, "type")
    if kind not in _VALUE_TAGS:
        raise ValueError(f"the document type {kind!r} is none of {', '.join(_VALUE_TAGS)}")
    status = _text(root, "docStatus/value")
    if status in ("A09", "A13"):  # Cancelled or withdrawn.
        return
    for series in root.findall("TimeSeries"):
        if _text(series, "cancelledTS") == "A01":
            continue
        label, unit = _label(kind, root, series), _unit(kind, series)
        areas = [_text(series, f"{tag}.mRID") for tag in _AREA_TAGS]
        areas += [_text(root, f"{tag}_Domain.mRID") for tag in ("area", "controlArea")]
        area = next(filter(None, areas), None)
        if kind == "A85" and area:
            area = _PRICED_AS.get(area, area)
        curve = _text(series, "curveType") or "A01"
        if curve not in ("A01", "A03"):
            raise ValueError(f"the curve type {curve} is neither A01 nor A03")
        for period in series.findall("Period"):
            for category, start_s, minutes, value in _period(period, _VALUE_TAGS[kind], curve):
                point = (start_s, minutes, value, int(status == "A02"))
                if kind != "A85":
                    yield (label, area, unit), point
                    continue
                # A price without a category holds for both sides.
                for side in [_SIDES.get(category, category)] if category else _SIDES.values():
                    yield (f"imbalance_{side}", area, unit), point


def _label(kind: str, root: Element, series: Element) -> str:
    if kind == "A44":
        sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
        contract = _text(series, "contract_MarketAgreement.type") or "A01"
        if contract == "A07":
            return f"intraday_{sequence}" if sequence else "intraday"
        name = "day_ahead" if contract == "A01" else contract
        return name if sequence in ("", "1") else f"{name}_{sequence}"
    process = _text(root, "process.processType")
    process = _PROCESSES.get(process, process)
    if kind == "A65":
        return f"load_{process}"
    plant = _text(series, "MktPSRType/psrType")
    consumed = "_consumption" if _text(series, "outBiddingZone_Domain.mRID") else ""
    return f"{_PLANTS.get(plant, plant)}{consumed}_{process}"


def _unit(kind: str, series: Element) -> str:
    if kind in ("A44", "A85"):
        stated = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
    else:
        stated = _text(series, "quantity_Measure_Unit.name")
    if stated not in ("EUR/MWH", "MAW"):
        raise ValueError(f"the unit {stated!r} is neither EUR/MWh nor MW")
    return POWER_UNIT if stated == "MAW" else PRICE_UNIT


def _period(period: Element, tag: str, curve: str) -> Iterator[tuple[str, int, int, float]]:
    start, end = (
        datetime.fromisoformat(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end")
    )
    minutes = _MINUTES.get(_text(period, "resolution"))
    if minutes is None:
        raise ValueError(f"the resolution {_text(period, 'resolution')!r} is not an hour or less")
    if not (start.tzinfo and end.tzinfo and 0 < (end - start).total_seconds() < _MAX_PERIOD_S):
        raise ValueError(f"{start} to {end} is not an interval in UTC")
    start_s, step_s = int(start.timestamp()), 60 * minutes
    size = (int(end.timestamp()) - start_s) // step_s
    by_category: dict[str, dict[int, float]] = defaultdict(dict)
    for point in period.findall("Point"):
        position, value = int(_text(point, "position")), float(_text(point, tag))
        values = by_category[_text(point, "imbalance_Price.category")]
        if not 1 <= position <= size:
            raise ValueError(f"the period from {start} has no position {position}")
        if not math.isfinite(value) or values.setdefault(position, value) != value:
            raise ValueError(f"position {position} from {start} has no single finite value")
    for category, values in by_category.items():
        positions = sorted(values)
        for position, following in zip(positions, [*positions[1:], size + 1], strict=True):
            # Under A03 a value holds until the next point; under A01 an absent point is a gap.
            for held in range(position, following if curve == "A03" else position + 1):
                yield category, start_s + (held - 1) * step_s, minutes, values[position]


def _best(points: Sequence[Point], label: str, file: str) -> list[Point]:
    """One value for each instant: final over intermediate, then the shorter period."""
    slot_s = math.gcd(*(60 * point[1] for point in points), *(point[0] for point in points))
    taken: dict[int, Point] = {}
    for point in sorted(set(points), key=lambda point: (-point[3], point[1])):
        slots = range(point[0], point[0] + 60 * point[1], slot_s)
        rival = next((taken[slot] for slot in slots if slot in taken), None)
        if rival is None:
            taken.update(dict.fromkeys(slots, point))
        elif (rival[1], rival[3]) == (point[1], point[3]):
            raise SourceError(
                f"{file}: {label} has both {rival[2]} and {point[2]} for one period, with nothing "
                "to choose between them. Download it again."
            )
    return sorted(set(taken.values()))
