"""The starter configuration for a bidding zone."""

from importlib.resources import files

from flexbid.errors import ConfigError
from flexbid.market.rules import shipped_zones
from flexbid.sources.publishers.zones import zone_of

_PORTUGAL = """[market]
preset = "omie"
zone = "PT"
civil_timezone = "Europe/Lisbon"   # of windows, habits and tariffs; gates are in Madrid time
intraday_auctions = [1]   # the ones to take part in; today's are 1, 2 and 3

"""
_EUROPE = """[market]
preset = "europe"         # gates and known_at are in CET; windows and habits in the zone's own time
zone = "{zone}"
intraday_auctions = []    # any of 1, 2 and 3, each with a source for its prices

"""


def starter(name: str) -> str:
    """The Spanish starter, with the market and the services of that zone in their place."""
    zone, presets = zone_of(name), shipped_zones()
    if zone not in presets:
        raise ConfigError(
            f"--zone: no preset has the zone {name!r}. Choose from: {', '.join(sorted(presets))}. "
            "For another market, leave --zone out and set preset to a file of your own."
        )
    text = _read("starter.toml")
    if presets[zone] == "omie":
        return _swap(text, "[market]", "[portfolio]", _PORTUGAL) if zone == "PT" else text
    text = _swap(text, "[market]", "[portfolio]", _EUROPE.format(zone=zone))
    return _swap(text, "# Day-ahead and", "# Drop your meter", _read("starter_europe.toml"))


def _read(name: str) -> str:
    return files("flexbid.config").joinpath(name).read_text("utf-8")


def _swap(text: str, start: str, end: str, new: str) -> str:
    return text[: text.index(start)] + new + text[text.index(end) :]
