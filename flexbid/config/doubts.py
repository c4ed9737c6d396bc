"""Rules of `known_at` that are valid, but would spoil every day."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

from flexbid.config.model import Config
from flexbid.market.calendar import Auction
from flexbid.market.names import DAY_AHEAD
from flexbid.market.timing import DayTime, publication_rule, rule_of
from flexbid.sources.advice import forecast_rule
from flexbid.sources.settings import Source


def doubtful_rules(config: Config, day: date) -> list[str]:
    """Each names the entry, the consequence and the rule to write, by the calendar of `day`."""
    doubts = [*_early_meters(config)]
    if auction := config.market.auction(DAY_AHEAD, day):
        doubts += [*_late_inputs(config, auction), *_late_prices(config, day)]
    return [f"{config.path.name}: {doubt}" for doubt in dict.fromkeys(doubts)]


def _entries(config: Config, series: str) -> list[Source]:
    return [source for source in config.sources if series in source.series]


def _named(source: Source) -> str:
    return f'known_at = "{source.known_at}" in the source {source.label!r}'


def _is_after(config: Config, source: Source, day: date, limit: datetime) -> bool:
    """Without a rule, the calendar or the file says when. A delay ends after any decision."""
    if source.known_at is None:
        return False
    rule = publication_rule(source.known_at)
    return not isinstance(rule, DayTime) or rule.on(day, config.market.timezone) > limit


def _own_entry(source: Source) -> str:
    return ", in an entry for this series alone" if len(source.series) > 1 else ""


def _inputs(config: Config) -> Iterator[tuple[str, str, str]]:
    """Each series that a bid rests on, the key that names it, and what happens without it."""
    for asset in config.portfolio.fixed:
        if asset.forecast:
            yield asset.forecast, f"the forecast of {asset.name!r}", "uses a forecast of its own"
        for series in asset.drivers:
            yield series, f"the drivers of {asset.name!r}", "does without it"
    for flexible in config.portfolio.flexible:
        for series in filter(None, (each.forecast for each in flexible.inputs)):
            yield series, f"the forecasts of {flexible.name!r}", "uses a forecast of its own"
    for series in config.forecast.price_drivers:
        yield series, "price_drivers", "does without it"
    if series := config.forecast.day_ahead_price or "":
        yield series, "day_ahead_price", "uses the built-in price forecast"


def _late_inputs(config: Config, auction: Auction) -> Iterator[str]:
    zone, day, limit = config.market.timezone, auction.day, auction.decision_time
    for series, key, instead in _inputs(config):
        entries = _entries(config, series)
        if entries and all(_is_after(config, source, day, limit) for source in entries):
            yield (
                f"{series!r} is known only after the day-ahead decision at "
                f"{rule_of(limit, day, zone)} ({'; '.join(map(_named, entries))}), so every bid "
                f"{instead} and is degraded. If it is a forecast that you have by then, write "
                f'known_at = "{forecast_rule(auction, zone)}"{_own_entry(entries[0])}. If it is '
                "observed or does come later, keep the rule, and add an entry with an earlier "
                f"forecast of it or remove it from {key}."
            )


def _late_prices(config: Config, day: date) -> Iterator[str]:
    held = config.market.auctions(day)
    for auction in held:
        needs = [(auction.grid.start, "delivery begins")]
        needs += [
            (later.decision_time, f"the {later.name} decision")
            for later in held
            if later.decision_time >= auction.result_time
        ]
        limit, need = min(needs)
        entries = _entries(config, auction.price_series)
        late = [source for source in entries if _is_after(config, source, day, limit)]
        for source in late:
            yield (
                f"{_named(source)} makes {auction.price_series!r} known only after {need} at "
                f"{rule_of(limit, day, config.market.timezone)}. Unless another source has it in "
                "time, every day goes on without the auction's result. Leave known_at out"
                f"{_own_entry(source)}: the calendar says when a result is known."
            )


def _early_meters(config: Config) -> Iterator[str]:
    for asset in config.portfolio.assets:
        keys = ["actual", *(key for key, mark in asset.reads().items() if mark.measures)]
        for series in filter(None, map(asset.series().get, keys)):
            for source in _entries(config, series):
                rule = publication_rule(source.known_at) if source.known_at else timedelta()
                if isinstance(rule, DayTime) and rule.days < 1:
                    yield (
                        f"{_named(source)} makes the readings of {series!r} known before their "
                        "periods end, so backtests see the future and look better than trading "
                        f'can. Write known_at = "end + 1h" or "D+1 08:00"{_own_entry(source)}.'
                    )
