"""Where the services are, and what ENTSO-E can be asked for."""

from datetime import date

from flexbid.market.names import AUCTIONS

URLS = {
    "omie": "https://www.omie.es/en/file-download",
    "entsoe": "https://web-api.tp.entsoe.eu/api",
    "esios": "https://api.esios.ree.es",
}
OMIE_FIRST_DAY = date(2018, 1, 1)
OMIE_FIRST_DAILY_FILE = date(2023, 1, 1)
"""Earlier days exist only in yearly archives."""

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
# Without the contract type, Spain's day-ahead and intraday prices come mixed.
_CONTRACT = "contract_MarketAgreement.type"

ENTSOE_QUERIES: dict[str, dict[str, str]] = {
    "day_ahead": {"documentType": "A44", _CONTRACT: "A01"},
    **{
        AUCTIONS[n]: {"documentType": "A44", _CONTRACT: "A07", _SEQUENCE: str(n)} for n in (1, 2, 3)
    },
    "load_forecast": {"documentType": "A65", "processType": "A01"},
    "load_actual": {"documentType": "A65", "processType": "A16"},
    "solar_forecast": {"documentType": "A69", "processType": "A01", "psrType": "B16"},
    "solar_actual": {"documentType": "A75", "processType": "A16", "psrType": "B16"},
    "wind_forecast": {"documentType": "A69", "processType": "A01", "psrType": "B19"},
    "wind_actual": {"documentType": "A75", "processType": "A16", "psrType": "B19"},
    "wind_offshore_forecast": {"documentType": "A69", "processType": "A01", "psrType": "B18"},
    "wind_offshore_actual": {"documentType": "A75", "processType": "A16", "psrType": "B18"},
    "imbalance_long": {"documentType": "A85"},
    "imbalance_short": {"documentType": "A85"},
}
ENTSOE_AREA_KEYS = {
    "A44": ("in_Domain", "out_Domain"),
    "A65": ("outBiddingZone_Domain",),
    "A69": ("in_Domain",),
    "A75": ("in_Domain",),
    "A85": ("controlArea_Domain",),
}
