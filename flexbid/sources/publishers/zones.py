"""Bidding zones, under the codes and names that publishers give them."""

import re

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
    "NO2": ("10YNO-2--------T", "Norway 2", "Norwegen 2"),
    "PL": ("10YPL-AREA-----S", "Poland", "Polen"),
    "SE4": ("10Y1001A1001A47J", "Sweden 4", "Schweden 4"),
    "SI": ("10YSI-ELES-----O", "Slovenia", "Slowenien"),
}
_ZONE_OF = {name.upper(): zone for zone, names in _ALIASES.items() for name in (zone, *names)}
_ESIOS = {"1": "PT", "2": "FR", "3": "ES", "8741": "ES"}
TAGGED = re.compile(r"\b(?:BZN|SCA|CTA|IPA|IBA|MBA|CTY)\|([\w()-]+)", re.IGNORECASE)
"""How ENTSO-E's exports write an area."""


def known_zone(name: str) -> str | None:
    return _ZONE_OF.get(name.strip().upper())


def zone_of(area: str) -> str:
    """One spelling for an area. An unknown one stands for itself."""
    tagged = TAGGED.search(area)
    name = tagged[1] if tagged else area
    return known_zone(name) or _ESIOS.get(name) or name.upper()
