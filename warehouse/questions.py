"""A study's days and settings, checked before anything slow starts."""

from collections.abc import Mapping
from datetime import date, timedelta
from typing import Any

from pydantic import ValidationError

from flexbid.config.messages import explain
from flexbid.config.model import Config
from flexbid.errors import ConfigError
from flexbid.settings import Settings, suggest
from warehouse.layout import Layout, month_of
from warehouse.ledger import Ledger
from warehouse.studies import STUDIES


def traded_days(config: Config, start: date, end: date, strategy: str) -> list[date]:
    if end < start:
        raise ConfigError(f"The range ends on {end}, before it starts on {start}. Swap the days.")
    layout = Layout(config.warehouse)
    days = [start + timedelta(n) for n in range((end - start).days + 1)]
    months = set(map(month_of, days)) if layout.check_format() else set()
    ledgers = {month: Ledger(layout, month) for month in months}
    days = [d for d in days if ledgers and strategy in dict(ledgers[month_of(d)].traded(d))]
    if not days:
        raise ConfigError(
            f"{strategy!r} traded nothing from {start} to {end}. "
            "Choose other days or --strategy, or run `flexbid backfill` first."
        )
    return days


def settings_for(config: Config, name: str, changes: Mapping[str, Any]) -> Settings:
    if name not in STUDIES:
        raise ConfigError(f"There is no study {name!r}. {suggest(name, STUDIES)}")
    key = name.replace("-", "_")
    configured: Settings | None = getattr(config.studies, key, None) or getattr(config, key)
    if configured is None:
        raise ConfigError(
            f"Add a [{key}] table to {config.path.name}; docs/studies.md has its keys."
        )
    data = configured.model_dump() | dict(changes)
    try:
        settings = type(configured).model_validate(data)
    except ValidationError as error:
        raise ConfigError("\n".join(f"{name}: {line}" for line in explain(error, data))) from None
    if getattr(settings, "elasticity", 0) is None:
        raise ConfigError(
            "Prices rest on how your members respond, which the data does not show. "
            "Pass --elasticity, such as -0.2, or set it in [studies.retail_prices]."
        )
    return settings
