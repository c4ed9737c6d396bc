"""A live run's look for new data."""

from datetime import datetime, timedelta
from pathlib import Path

from flexbid import clock
from flexbid.config.model import load_config
from flows.server import call
from tasks.ingest import ingest
from warehouse.layout import Layout
from warehouse.watch import note_look

# Past the margin before a gate there is time for one look, but not for slow retries.
BRIEF_LOOK = timedelta(seconds=30)


def look_for_data(config_path: str, deadline: datetime | None = None) -> tuple[str, ...]:
    """Ingest, and return the refusals. Whatever was due by now and comes later counts as late."""
    config, started = load_config(Path(config_path)), clock.now()
    refused = call(ingest, config_path, deadline).refused
    note_look(Layout(config.warehouse), set(config.used_series()) - config.device_series, started)
    return refused
