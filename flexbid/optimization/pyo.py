"""Pyomo's modelling names, imported on first use so that assets' settings load without it."""

from importlib import import_module
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module("pyomo.core"), name)
