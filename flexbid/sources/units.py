"""The units that sources use, and their conversion to MW and EUR/MWh."""

from typing import Annotated

from pydantic import AfterValidator

from flexbid.arrays import Floats, Ints
from flexbid.settings import suggest

POWER_UNIT = "MW"
PRICE_UNIT = "EUR/MWh"

_POWER_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_ENERGY_MWH = {"Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "GWh": 1e3}
_PRICE_EUR_MWH = {"EUR/MWh": 1.0, "EUR/kWh": 1e3, "cent/kWh": 10.0}
_FACTORS = _POWER_MW | _ENERGY_MWH | _PRICE_EUR_MWH


def canonical(text: str) -> str:
    for unit in _FACTORS:
        if unit.lower() == text.replace(" ", "").replace("€", "EUR").lower():
            return unit
    raise ValueError(f"{text!r} is not a known unit. {suggest(text, _FACTORS)}")


UnitText = Annotated[str, AfterValidator(canonical)]


def base_unit(unit: str) -> str:
    return PRICE_UNIT if unit in _PRICE_EUR_MWH else POWER_UNIT


def to_base_unit(values: Floats, unit: str, period_minutes: Ints) -> Floats:
    """Energy becomes the mean power over its period."""
    converted = values * _FACTORS[unit]
    return converted * 60 / period_minutes if unit in _ENERGY_MWH else converted
