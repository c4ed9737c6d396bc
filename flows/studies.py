"""Asking a question of stored days."""

from datetime import date
from typing import Any

from prefect import flow

from flexbid.config.model import load_config
from flows.accounts import ask
from warehouse.questions import settings_for, traded_days


@flow(name="flexbid-study", flow_run_name="study {name} {start} to {end}")
def study_days(
    name: str,
    start: date,
    end: date,
    config_path: str = "flexbid.toml",
    strategy: str | None = None,
    changes: dict[str, Any] | None = None,
) -> None:
    """Run a study with its settings, but for `changes`. It ingests and trades nothing."""
    config = load_config(config_path)
    settings = settings_for(config, name, changes or {})
    strategy = strategy or config.operations.strategy
    ask(config, traded_days(config, start, end, strategy), strategy, settings)
