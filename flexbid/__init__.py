"""Bid, reschedule and settle an aggregator's portfolio in electricity auctions.

The names here and the flows in `flows.trading` are the public Python API.
"""

from typing import TYPE_CHECKING

import flexbid.moved  # noqa: F401
from flexbid.errors import ConfigError, FlexbidError, SourceError, WarehouseError

if TYPE_CHECKING:
    from flexbid.config.model import Config, load_config
    from warehouse.query import query

__all__ = [
    "Config",
    "ConfigError",
    "FlexbidError",
    "SourceError",
    "WarehouseError",
    "load_config",
    "query",
]


def __getattr__(name: str) -> object:
    # Loaded on first use: pandas and Pyomo would add a second to every query.
    if name == "query":
        from warehouse.query import query

        return query
    if name in __all__:
        from flexbid.config import model

        return getattr(model, name)
    raise AttributeError(f"module 'flexbid' has no attribute {name!r}")
