"""What a series' header suggests: when it is known, and with which others it makes a net series."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from zoneinfo import ZoneInfo

from flexbid import clock
from flexbid.market.calendar import Auction, Market
from flexbid.market.names import AUCTIONS, DAY_AHEAD
from flexbid.market.timing import rule_of
from flexbid.sources.tables.sheet import words

READING_RULE = "end + 1h"
GUESS = "A guess: say when you really get these values."

_FORECAST = re.compile(r"forecast|\bfcst|previs|prognos|pronost|predict|vorhersage|voorspel")
_OBSERVED = re.compile(r"\b(actuals?|real|realised|realized|measured|metered|observed|error)\b")
_UPDATE = re.compile(r"intra ?da|intradiari|\bupdate")
_IMBALANCE = re.compile(r"balanc|desvio|ausgleich|\brebap|\b(long|short)\b")
_GAS = re.compile(r"\b((mib)?gas|gdaes|ttf)\b")
_IMPORT = re.compile(r"\bimport(s|ed|ada)?\b|afname|bezug|\b1 8 \d|\blevering|from grid|soutir")
_EXPORT = re.compile(
    r"\bexport|injecti|einspeis|\b2 8 \d|teruglever|to grid|feed in|vertid|excedent"
)
_USE = re.compile(r"\bconsum|verbruik|verbrauch")
_REGISTER = re.compile(
    r"\b((t|p|l|tarif+|tarief|tarifa|rate) \d|[12] 8 [1-9]|ht|nt|dag|nacht|day|night|"
    r"(off |on )?peak|dal|piek|normaal|laag|hoog|low|high|hp|hc|punta|llano|valle)\b"
)


def forecast_rule(auction: Auction, zone: ZoneInfo) -> str:
    """Leaves time to fetch the file before the decision."""
    return rule_of(auction.decision_time - timedelta(minutes=30), auction.day, zone)


def guess_rule(
    header: str, file: str, is_price: bool, market: Market, day: date
) -> tuple[str, str]:
    """A `known_at` by the calendar of `day`, and a remark on it."""
    text = " ".join(words(header))

    def held(name: str) -> Auction | None:
        return market.auction(name, day) or market.auction(name, market.day_of(clock.now()))

    is_ahead = _FORECAST.search(text) or (not is_price and re.search(r"day ?ahead", text))
    if is_ahead and not _OBSERVED.search(text) and (auction := held(DAY_AHEAD)):
        if _UPDATE.search(text):
            return "D 08:00", GUESS
        return forecast_rule(auction, market.timezone), GUESS
    if not is_price:
        return READING_RULE, GUESS
    if _GAS.search(f"{text} {' '.join(words(file))}"):  # It trades until the evening.
        return "D-1 22:00", GUESS
    # A bare "Price" that is an imbalance price would be seen a day before it exists.
    if _IMBALANCE.search(text) or ("balanc" in file.lower() and not re.search("spot|ahead", text)):
        return "D+1 08:00", GUESS
    session = re.search(r"(?:intra ?day|intradiario|\bida\b)(?:\D{0,12}([1-6])\b)?", text)
    if auction := held(AUCTIONS[int(session[1] or 1)] if session else DAY_AHEAD):
        name = "price.intraday_N" if session and not session[1] else auction.price_series
        remark = f'A guess. For your own auction, use the name "{name}" and no known_at.'
        return rule_of(auction.result_time, auction.day, market.timezone), remark
    return READING_RULE, GUESS


def net_columns(units: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """Of powers and energies, by label: the imports and the exports that make one net series."""
    texts = {label: " ".join(words(label)) for label in units}
    sent = [label for label, text in texts.items() if _EXPORT.search(text)]
    drawn = [label for label, text in texts.items() if _IMPORT.search(text)]
    if set(sent) & set(drawn):
        return [], []
    # Beside an import, a consumption is the house's and not the connection's.
    drawn = drawn or [label for label in texts if _USE.search(texts[label]) and label not in sent]
    imports, exports = (_counted_once(side, texts, units) for side in (drawn, sent))
    is_whole = imports and bool(exports) == bool(sent) and len(imports + exports) > 1
    return (imports, exports) if is_whole else ([], [])


def _counted_once(side: list[str], texts: Mapping[str, str], units: Mapping[str, str]) -> list[str]:
    """A total or its registers, and an energy or the power beside it, but never both."""
    side = [label for label in side if units[label].endswith("Wh")] or side
    if totals := [label for label in side if not _REGISTER.search(texts[label])]:
        return totals if len(totals) == 1 else []
    is_by_phase = {bool(re.search(r"\bl \d\b", texts[label])) for label in side}
    stems = {"".join(_REGISTER.sub("", texts[label]).split()) for label in side}
    return side if len(stems) == len(is_by_phase) == 1 else []
