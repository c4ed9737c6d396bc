"""The room that sites and the feeder leave for forecast errors.

Series err independently, so their effects add in squares. Assets that share a series err together,
and the meters of a pool do so in part.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.fixed import FixedAsset
from flexbid.network.feeder_model import FeederProblem, Swing
from flexbid.network.layout import Network
from flexbid.network.problem import NetworkProblem
from flexbid.optimization.limits import narrowed


@dataclass(frozen=True)
class ErrorRange:
    """How far below and above its forecast a series may turn out, by step."""

    below: Floats
    above: Floats
    pool: str = ""
    correlation: float = 0.0
    """With each other meter of its pool."""


Errors = Mapping[str, ErrorRange]


def combined(
    weights: Iterable[tuple[str, Floats | float]], errors: Errors, steps: int
) -> tuple[Floats, Floats]:
    """How far a weighted sum of series may fall and rise. Each weight may be a column of them."""
    totals: dict[str, Floats] = {}
    for series, weight in weights:
        totals[series] = totals.get(series, np.zeros(1)) + weight

    def reach(sign: int) -> Floats:
        own, shared = np.zeros(steps), dict[str, Floats]()
        for series, total in totals.items():
            error = errors[series]
            effect = total * np.where(sign * total > 0, error.above, error.below)
            own = own + (1 - error.correlation) * effect**2
            shared[error.pool] = shared.get(error.pool, 0) + np.sqrt(error.correlation) * effect
        return np.sqrt(sum((each**2 for each in shared.values()), own))

    return reach(-1), reach(1)


def with_margins(
    problem: NetworkProblem,
    network: Network,
    errors: Callable[[float], Errors],
    site_risk: float,
    ahead: int,
) -> NetworkProblem:
    """`errors` gives those that are exceeded with a given probability, in each direction."""
    sites, at_sites = [], errors(site_risk)
    for site, connection in zip(problem.sites, network.connections, strict=True):
        weights = (
            (a.actual, a.site_mw_per_unit) for a in connection.assets if isinstance(a, FixedAsset)
        )
        errors_mw = combined(weights, at_sites, site.fixed_mw.size)
        sites.append(replace(site, safe_room=narrowed(site.room, errors_mw, ahead)))
    held = problem.feeder
    if held:
        held = replace(
            held, swing=_swing(held, network, errors(held.feeder.settings.breach_probability))
        )
    return replace(problem, sites=tuple(sites), feeder=held)


def _swing(problem: FeederProblem, network: Network, errors: Errors) -> Swing:
    feeder, shape, drops, flows = problem.feeder, problem.fixed_mw.shape, [], []
    for connection in network.connections:
        per_mw, per_mvar, feeds = (
            each[:, [connection.bus]] for each in (*feeder.drops, feeder.feeds)
        )
        for asset in (each for each in connection.assets if isinstance(each, FixedAsset)):
            mw, mvar = asset.site_mw_per_unit, asset.scale * asset.mvar_per_mw
            # These are of the squared voltage, and weigh most where the voltage is least.
            drops.append(
                (
                    asset.actual,
                    (per_mw * mw + per_mvar * mvar) / (2 * feeder.settings.min_voltage_pu),
                )
            )
            flows.append((asset.actual, feeds * mw / asset.power_factor))
    up_pu, down_pu = combined(drops, errors, shape[1])
    flow_mva = np.maximum(*combined(flows, errors, shape[1]))
    return Swing(*(np.broadcast_to(each, shape) for each in (down_pu, up_pu, flow_mva)))
