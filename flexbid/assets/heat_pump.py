"""A heat pump's efficiency: a fixed share of Carnot's, set by one point of its data sheet."""

import numpy as np

from flexbid.arrays import Floats

_EXCHANGERS_K = 10.0  # The refrigerant must be beyond both the air and the water.
_LEAST_LIFT = 0.6  # Of the rated one. In mild weather the compressor cycles, and gains no more.
_RATED_HEATING_C, _RATED_COOLING_C, _COIL_C = 7.0, 35.0, 10.0


def heating_cop(rated_cop: float | None, supply_c: float, outdoor_c: Floats) -> Floats:
    """Rated at 7 °C outdoors. With no rating, it is a plain heater."""
    if rated_cop is None:
        return np.ones(outdoor_c.size)
    return _scaled(rated_cop, supply_c - _RATED_HEATING_C, supply_c - outdoor_c).clip(min=1)


def cooling_cop(rated_cop: float, outdoor_c: Floats) -> Floats:
    """Rated at 35 °C outdoors."""
    return _scaled(rated_cop, _RATED_COOLING_C - _COIL_C, outdoor_c - _COIL_C)


def _scaled(rated_cop: float, rated_lift_k: float, lift_k: Floats) -> Floats:
    share = (lift_k + _EXCHANGERS_K) / (rated_lift_k + _EXCHANGERS_K)
    cop: Floats = rated_cop / share.clip(min=_LEAST_LIFT)
    return cop
