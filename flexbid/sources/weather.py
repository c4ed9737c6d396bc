"""Units of temperature, radiation and wind speed: their spellings and their conversion."""

import re
from typing import NamedTuple

from flexbid.arrays import Floats, Ints

TEMPERATURE_UNIT = "degC"
RADIATION_UNIT = "W/m2"
SPEED_UNIT = "m/s"


class Conversion(NamedTuple):
    base: str
    factor: float
    zero: float = 0.0
    """The reading that stands for zero in the base unit."""
    is_sum: bool = False
    """Whether it adds up over the period. `factor` then holds for a period of an hour."""

    def apply(self, values: Floats, period_minutes: Ints) -> Floats:
        converted = (values - self.zero) * self.factor
        return converted * 60 / period_minutes if self.is_sum else converted


_WH_M2 = {"Wh/m2": 1.0, "kWh/m2": 1e3, "J/m2": 1 / 3600, "kJ/m2": 1 / 3.6, "MJ/m2": 1e3 / 3.6}
_WH_M2 |= {"J/cm2": 1 / 0.36}
UNITS = {
    "degC": Conversion(TEMPERATURE_UNIT, 1.0),
    "degF": Conversion(TEMPERATURE_UNIT, 5 / 9, zero=32.0),
    "K": Conversion(TEMPERATURE_UNIT, 1.0, zero=273.15),
    "W/m2": Conversion(RADIATION_UNIT, 1.0),
    "kW/m2": Conversion(RADIATION_UNIT, 1e3),
    **{unit: Conversion(RADIATION_UNIT, wh, is_sum=True) for unit, wh in _WH_M2.items()},
    **{f"{unit}/day": Conversion(RADIATION_UNIT, wh / 24) for unit, wh in _WH_M2.items()},
    "m/s": Conversion(SPEED_UNIT, 1.0),
    "km/h": Conversion(SPEED_UNIT, 1 / 3.6),
    "knots": Conversion(SPEED_UNIT, 1852 / 3600),
    "mph": Conversion(SPEED_UNIT, 0.44704),
}
_ALIASES = {
    "degC": "c degreec degreesc celsius degreecelsius degreescelsius",
    "degF": "f degreef degreesf fahrenheit degreefahrenheit degreesfahrenheit",
    "K": "degk kelvin",
    "m/s": "mps",
    "km/h": "kph kmph kmhr",
    "knots": "knot kn kt kts",
    "mph": "mih",
}
_SPELLINGS = {unit.lower().replace("/", ""): unit for unit in UNITS} | {
    alias: unit for unit, aliases in _ALIASES.items() for alias in aliases.split()
}
_TEMPERATURE = r"temp|(?<![a-z])t(2m|avg|mean|min|max|air)?(?![a-z\d])|dew"
_SPEED = r"wind|speed|gust|viento|veloc|(?<![a-z])ws(?![a-z])"
# Alone, these may as well be a phase, a building, milliseconds, kilonewtons or kilotonnes.
_NEEDS = dict.fromkeys("cfk", _TEMPERATURE) | dict.fromkeys(("ms", "kn", "kt"), _SPEED)
_BRACKETS = re.compile(r"[\[(]([^\[\]()]*)[\])]")
_MAX_WORDS = 4


def _plain(text: str) -> str:
    """`W m**-2`, `W/m²` and `w_per_m2` as `wm2`."""
    text = text.lower().replace("℃", "°c").replace("℉", "°f").replace("²", "2").replace("¹", "1")
    text = re.sub(r"(?<![a-z])per(?![a-z])|[\s_/^*·.⁻-]", "", re.sub("[°º˚]", "deg", text))
    return re.sub(r"(?<=[sh])1$", "", text).replace("whr", "wh")


def lookup(text: str) -> str | None:
    """The unit that `text` spells, where it is certain to be a unit."""
    return _SPELLINGS.get(_plain(text))


def in_header(header: str) -> str | None:
    """The unit in a header's brackets or at its end, as in `Temp (°F)` or `ghi_w_m2`."""
    starts = [word.start() for word in re.finditer(r"[°º˚℃℉]|(?<![^\W_])[^\W_]", header)]
    for text in (*_BRACKETS.findall(header), *(header[at:] for at in starts[-_MAX_WORDS:])):
        needed = None if re.search("[/1¹]", text) else _NEEDS.get(_plain(text))
        if (unit := lookup(text)) and (not needed or re.search(needed, header.lower())):
            return unit
    return None
