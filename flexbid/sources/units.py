"""The units that sources use, and their conversion to the one unit of each kind."""

import re
from typing import Annotated

from pydantic import AfterValidator

from flexbid.arrays import Floats, Ints
from flexbid.settings import suggest
from flexbid.sources import weather

POWER_UNIT = "MW"
PRICE_UNIT = "EUR/MWh"
CARBON_UNIT = "EUR/t"
SHARE_UNIT = "share"
STORED_UNIT = "MWh stored"
NUMBER_UNIT = "number"
DRIVER_UNITS = frozenset({NUMBER_UNIT, *(unit.base for unit in weather.UNITS.values())})
"""The base units that serve for nothing but to drive a forecast."""

_POWER_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_ENERGY_MWH = {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "GWh": 1e3}
_PRICE_EUR_MWH = {"EUR/MWh": 1.0, "EUR/kWh": 1e3, "cent/kWh": 10.0}
_SHARE = {SHARE_UNIT: 1.0, "%": 0.01}
_STORED_MWH = {f"{unit} stored": factor for unit, factor in _ENERGY_MWH.items()}
_FACTORS = _POWER_MW | _ENERGY_MWH | _PRICE_EUR_MWH | _SHARE | _STORED_MWH
_FACTORS[NUMBER_UNIT] = _FACTORS[CARBON_UNIT] = 1.0
_SPELLINGS = {unit.lower(): unit for unit in _POWER_MW | _ENERGY_MWH | _PRICE_EUR_MWH} | {
    f"{cent}/kwh": "cent/kWh"
    for cent in ("c", "ct", "cents", "ceur", "cteur", "eurcent", "centeur")
}
_SPELLINGS |= {
    f"{prefix}watt{ending}": f"{letter}W{hours}"
    for prefix, letter in (("", ""), ("kilo", "k"), ("mega", "M"))
    for ending, hours in (("", ""), ("s", ""), ("hour", "h"), ("hours", "h"))
}
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_PRICE = re.compile(
    r"(?<![a-z])(c?eur|euros?|cents?|ct|c)[ _/-]*(?:per|por)?[ _]*([km]wh)(?![a-z])"
)
_CARBON = re.compile(
    r"(?<![a-z])eur(os?)?[ _/-]*(per|por)?[ _]*t(on(ne|elada)?)?([ _]?co[2₂] ?(eq?)?)?(?![a-z0-9])"
)
_QUANTITY = re.compile(r"(?<![a-z])([kmg]wh?|wh|w$|(?:kilo|mega)?watts?(?:[ _-]?hours?)?)(?![a-z])")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z]{2}|kW|[KM]wh?(?![a-z])|Wh?(?![a-z]))|(?<=Wh)(?=[A-Z])")
_SIZE = re.compile(
    r"(?<![\w.,:+-])(?<!phase )(?<!tariff )(?<!tarif )\d+([.,]\d+)? ([kmg]wh?|wh?)\b"
)
"""A number by itself before a unit is a rating. One that ends a name, as in T1 or 1.8.0, is not."""

_FOREIGN = re.compile(
    r"(?<![a-z])(dkk|sek|nok|gbp|usd|chf|pln|czk|huf|[km]?varh?|[km]va|[kmg]wp|hz)(?![a-z])"
    r"|[$£%°]|w/m[2²]|m/s|eur/mw(?!h)"
)
_PERCENT = re.compile(r"[\[(] ?(%|pct|percent) ?[\])]|(%|[ _](pct|percent))$", re.IGNORECASE)
# Energinet documents these as EUR/MWh. Elsewhere a bare EUR may be per kWh, or a total.
_KNOWN_PRICES = ("spotpriceeur", "dayaheadpriceeur", "imbalancepriceeur")


def _lookup(text: str) -> str | None:
    plain = re.sub(r"€|euros?", "eur", re.sub(r"\s|(?<=watt)[_-]", "", text.lower()))
    if _CARBON.fullmatch(plain):
        return CARBON_UNIT
    return _SPELLINGS.get(plain.replace("per", "/"))


def is_unit(text: str) -> bool:
    """Whether it spells a power, an energy or a price."""
    return _lookup(text) is not None


def canonical(text: str) -> str:
    levels = {unit.lower(): unit for unit in _SHARE | _STORED_MWH}
    levels |= {"percent": "%", NUMBER_UNIT: NUMBER_UNIT, "none": NUMBER_UNIT}
    if unit := _lookup(text) or levels.get(" ".join(text.lower().split())) or weather.lookup(text):
        return unit
    raise ValueError(f"{text!r} is not a known unit. {suggest(text, [*_FACTORS, *weather.UNITS])}")


def is_known(unit: str) -> bool:
    """Whether it is the canonical spelling of a unit of any kind."""
    return unit in _FACTORS or unit in weather.UNITS


def driver_unit(header: str) -> str | None:
    """The unit of weather, or the percent, that a header states."""
    if any(map(is_unit, _BRACKETS.findall(header))):
        return None
    return weather.in_header(header) or ("%" if _PERCENT.search(header) else None)


def stated_unit(header: str) -> str | None:
    """The unit in a header: a known one as spelled here, any other as the header has it."""
    bracketed: list[str] = _BRACKETS.findall(header)
    if units := set(filter(None, map(_lookup, bracketed))):
        return units.pop() if len(units) == 1 else None
    if re.sub(r"[\s_]", "", header.lower()) in _KNOWN_PRICES:
        return PRICE_UNIT
    text = _CAMEL.sub(" ", header).lower().replace("€", "eur")
    if foreign := _FOREIGN.search(text):
        return foreign[0].upper()
    if price := _PRICE.search(text):
        money = "EUR" if price[1].startswith("eur") and "cent" not in text else "cent"
        return _lookup(f"{money}/{price[2]}") or price[0]
    if _CARBON.search(text):
        return CARBON_UNIT
    if any(cell.lower() in ("€", "eur") for cell in bracketed):
        is_price = re.search("pri[cx]|precio|preis", text)
        return None if is_price else "EUR"
    # In "price per MWh", or in a currency that did not decode, it is not the unit.
    if re.search(r"pri[cx]e?(?![a-z])|precio|preis|/ ?[km]wh", text):
        return None
    units = set(filter(None, map(_lookup, _QUANTITY.findall(_SIZE.sub("", text)))))
    return units.pop() if len(units) == 1 else None


def is_energy(unit: str | None) -> bool:
    """Whether its values add up over time."""
    return unit in _ENERGY_MWH or (unit in weather.UNITS and weather.UNITS[unit].is_sum)


def without_unit(header: str) -> str:
    return _BRACKETS.sub(lambda found: "" if is_unit(found[1]) else found[0], header).strip()


UnitText = Annotated[str, AfterValidator(canonical)]


def base_unit(unit: str) -> str:
    if unit in weather.UNITS:
        return weather.UNITS[unit].base
    if unit in (NUMBER_UNIT, CARBON_UNIT):
        return unit
    kinds = {PRICE_UNIT: _PRICE_EUR_MWH, SHARE_UNIT: _SHARE, STORED_UNIT: _STORED_MWH}
    return next((base for base, units in kinds.items() if unit in units), POWER_UNIT)


def to_base_unit(values: Floats, unit: str, period_minutes: Ints) -> Floats:
    """Energy becomes the mean power over its period."""
    if unit in weather.UNITS:
        return weather.UNITS[unit].apply(values, period_minutes)
    converted = values * _FACTORS[unit]
    return converted * 60 / period_minutes if unit in _ENERGY_MWH else converted
