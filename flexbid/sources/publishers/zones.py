"""Bidding zones, under the codes and names that publishers give them."""

import re
from functools import lru_cache

from flexbid.market.rules import shipped_zones

_ALIASES = {
    "ES": ("10YES-REE------0", "Spain", "España"),
    "PT": ("10YPT-REN------W", "Portugal"),
    "FR": ("10YFR-RTE------C", "France", "Frankreich"),
    "DE-LU": ("10Y1001A1001A82H", "DE", "Germany/Luxembourg", "Deutschland/Luxemburg"),
    "DE-AT-LU": ("10Y1001A1001A63L", "DE/AT/LU"),
    "AT": ("10YAT-APG------L", "Austria", "Österreich"),
    "BE": ("10YBE----------2", "Belgium", "Belgien"),
    "CH": ("10YCH-SWISSGRIDZ", "Switzerland", "Schweiz"),
    "CZ": ("10YCZ-CEPS-----N", "Czech Republic", "Tschechien"),
    "DK1": ("10YDK-1--------W", "Denmark 1", "Dänemark 1"),
    "DK2": ("10YDK-2--------M", "Denmark 2", "Dänemark 2"),
    "FI": ("10YFI-1--------U", "Finland"),
    "HU": ("10YHU-MAVIR----U", "Hungary", "Ungarn"),
    "IT-NORTH": ("10Y1001A1001A73I", "Northern Italy", "Italien (Nord)"),
    "NL": ("10YNL----------L", "Netherlands", "Niederlande"),
    "NO1": ("10YNO-1--------2", "Norway 1"),
    "NO2": ("10YNO-2--------T", "Norway 2", "Norwegen 2"),
    "NO3": ("10YNO-3--------J", "Norway 3"),
    "NO4": ("10YNO-4--------9", "Norway 4"),
    "NO5": ("10Y1001A1001A48H", "Norway 5"),
    "PL": ("10YPL-AREA-----S", "Poland", "Polen"),
    "SE1": ("10Y1001A1001A44P", "Sweden 1"),
    "SE2": ("10Y1001A1001A45N", "Sweden 2"),
    "SE3": ("10Y1001A1001A46L", "Sweden 3"),
    "SE4": ("10Y1001A1001A47J", "Sweden 4", "Schweden 4"),
    "SI": ("10YSI-ELES-----O", "Slovenia", "Slowenien"),
}
EICS = {zone: names[0] for zone, names in _ALIASES.items()}
"""ENTSO-E's code for each zone. Those outside Iberia are second-hand."""
IMBALANCE_AREAS = {
    "DE-LU": ("10YDE-RWENET---I", "10YDE-EON------1", "10YDE-VE-------2", "10YDE-ENBW-----N"),
}
"""Where imbalance prices are filed by control area. These share one price; the first is asked."""
_ZONE_OF = {name.upper(): zone for zone, names in _ALIASES.items() for name in (zone, *names)}
_ESIOS = {"1": "PT", "2": "FR", "3": "ES", "8741": "ES"}
TAGGED = re.compile(r"\b(?:BZN|SCA|CTA|IPA|IBA|MBA|CTY)\|([\w()-]+)", re.IGNORECASE)
"""How ENTSO-E's exports write an area."""


def known_zone(name: str) -> str | None:
    return _ZONE_OF.get(name.strip().upper())


@lru_cache(maxsize=1024)
def is_zone(name: str) -> bool:
    return bool(known_zone(name) or TAGGED.search(name)) or name.upper() in shipped_zones()


def zone_of(area: str) -> str:
    """One spelling for an area. An unknown one stands for itself."""
    tagged = TAGGED.search(area)
    name = tagged[1] if tagged else area
    return known_zone(name) or _ESIOS.get(name) or name.upper()
