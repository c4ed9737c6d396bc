"""A dispatchable generator with unit commitment."""

from flexbid.assets.generator.settings import Running
from flexbid.assets.generator.unit import Generator

__all__ = ["Generator", "Running"]
