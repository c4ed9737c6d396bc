"""Planning one asset on known prices."""

from dataclasses import replace

import numpy as np

from flexbid.assets.base import Context
from flexbid.optimization.blocks import compile_unit
from flexbid.plan import Horizon, Plan
from flexbid.planning.model import optimise_plans
from tests.flexbid.builders import EXACT, MADRID, floats, horizon, local, periods, problem


def plan_of(*power_mw, parts=None):
    return Plan.of(horizon(len(power_mw)), floats(*power_mw), parts=parts)


def context(size=4, **keys):
    """At noon of the day before, with no past."""
    empty = Plan.empty()
    return replace(
        Context(periods(size), MADRID, local("2024-09-09 12:00"), empty, empty, None), **keys
    )


def said(breaches):
    return [str(each) for each in breaches]


def best(asset, prices, given=None, hours=None, ahead=0, **keys):
    """The optimal plan, which must pass its own checks, and its cost."""
    hours = hours or (1.0,) * len(prices)
    span = Horizon(hours, tuple(int(60 * sum(hours[:t])) for t in range(len(hours))), ahead)
    state = asset.state(given or context(len(prices)))
    units = (compile_unit(asset, span, state),)
    task = replace(problem({}, prices), units=units, step_hours=np.array(hours), **keys)
    plans, report = optimise_plans(task, EXACT)
    found = asset.violations(plans[asset.name], span, state)
    assert not [each for each in found if not each.gives_way and each.periods[0] in span.today]
    return plans[asset.name], report.objective_eur
