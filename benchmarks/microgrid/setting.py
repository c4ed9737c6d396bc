"""What the parts that call the library directly share."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from pathlib import Path
from time import perf_counter, process_time
from typing import TypeVar

from flexbid.assets.base import Asset
from flexbid.config.model import Config, load_config
from flexbid.history import History
from flexbid.portfolio import Portfolio
from tasks.ingest import ingest
from warehouse.desk import history_span
from warehouse.layout import Layout
from warehouse.series import SeriesStore

Result = TypeVar("Result")


def ingested(path: Path, first: date, last: date) -> tuple[Config, History]:
    ingest.fn(str(path))
    config = load_config(path)
    store = SeriesStore(Layout(config.warehouse))
    return config, store.history(config.used_series(), *history_span(config, first, last))


def site(config: Config, load_scale: float, connection_mw: float, *assets: Asset) -> Config:
    """A share of the configuration's load, with these assets behind one connection."""
    (load,) = (asset for asset in config.portfolio.fixed if asset.kind == "load")
    load = load.model_copy(update={"scale": load_scale, "capacity_mw": None})
    limits = {"max_import_mw": connection_mw, "max_export_mw": connection_mw}
    settings = config.portfolio.settings.model_copy(update=limits)
    return replace(config, portfolio=Portfolio(settings, (load, *assets)))


def timed(work: Callable[..., Result], *arguments: object) -> tuple[Result, float, float]:
    """The result, and the wall and CPU seconds. On a busy host the two differ."""
    wall_s, cpu_s = perf_counter(), process_time()
    result = work(*arguments)
    return result, perf_counter() - wall_s, process_time() - cpu_s
