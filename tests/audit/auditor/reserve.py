"""The reserve that was held is as stored, and each shortfall is reported."""

import numpy as np
import pandas as pd

from tests.audit.auditor import generator
from tests.audit.auditor.books import compare, forbid
from tests.audit.auditor.limits import TOLERANCE


def check(books):
    stored, told = books.by_period("reserves"), books.view("breaches", scope="portfolio")
    told = pd.Series(told["excess"].to_numpy(), pd.DatetimeIndex(told["period_start"]), float)
    if "reserve_mw" not in books.portfolio:
        yield from forbid("reserve", "none was asked for", stored["period_minutes"].notna())
        yield from forbid("false reserve breach", "none was asked for", told.notna())
        return
    holders = books.of_kind(*_HELD)
    held = books.total(_HELD[asset["kind"]](books, asset).clip(lower=0) for asset in holders)
    # A reading near its order counts as the order, and a day's such errors add up in its fuel.
    doubt = sum(books.meter_error(asset).max() for asset in holders) * 50
    yield from compare("reserve", "held", stored["held_mw"], held, TOLERANCE + np.nan_to_num(doubt))
    yield from _required(books, stored["required_mw"])
    short = stored["required_mw"] - stored["held_mw"]
    untold = (short > TOLERANCE) & ~books.times.isin(told.index)
    yield from forbid("unreported reserve", f"short by up to {short.max():.5f}", untold)
    real = short[told.index].where(lambda each: each > 0)
    yield from compare("false reserve breach", "short", told, real)


def _required(books, stored):
    """It follows the load that the orders expected, which the rows show only without dispatch."""
    fixed, share = books.portfolio["reserve_mw"], books.portfolio.get("reserve_load_share", 0)
    loads = books.of_kind("load") if share else []
    if not share or books.case.strategy in ("passive", "perfect"):
        load = books.total(books.delivered(asset) for asset in loads)
    elif books.case.config["dispatch"]["enabled"]:
        yield from forbid("reserve", "required", ~(stored >= fixed))
        return
    else:
        load = books.total(_expected(books, asset) for asset in loads)
    yield from compare("reserve", "required", stored, fixed + share * load.clip(lower=0), TOLERANCE)


def _expected(books, asset):
    rows = books.view("forecasts", series=asset["actual"]).sort_values("auction")
    rows = rows.drop_duplicates("period_start", keep="last").set_index("period_start")
    return rows["value"].reindex(books.times) * asset["scale"] * books.loss_markup(asset)


def _left(books, allowed, used):
    """Of a daily allowance, as a power for the reserve's hours."""
    return (allowed - used.groupby(books.day).cumsum()) / books.portfolio.get("reserve_h", 1)


def _generator(books, asset):
    (output, before), least = generator.outputs(books, asset), asset.get("min_power_mw", 0)
    output = output.clip(lower=0)
    most = (asset["max_power_mw"] * books.available(asset)).where(lambda mw: mw >= least, 0)
    headroom = most.clip(upper=asset.get("inverter_mva")) - output.clip(lower=least)
    rise = (output.clip(lower=least) - before.clip(lower=least)).clip(lower=0) / books.hours
    minutes = books.portfolio.get("reserve_within_minutes", 15)
    ramp = (asset.get("ramp_up_mw_per_h", np.inf) - rise) * minutes / 60
    allowed = asset.get("daily_fuel_mwh", np.inf) * asset.get("fuel_efficiency", 1)
    fuel = _left(books, allowed, -books.presumed(asset).clip(upper=0) * books.hours)
    return np.minimum(np.minimum(headroom, ramp), fuel).mask(output < least / 2, 0)


def _battery(books, asset):
    out, least = asset.get("discharge_efficiency", 1), asset.get("min_mwh", 0)
    rating = asset.get("max_discharge_mw", asset.get("max_power_mw")) * books.available(asset)
    power = rating.clip(upper=asset.get("inverter_mva")) + books.delivered(asset)
    charge = books.delivered(asset, "stored_mwh")
    charge = np.minimum(charge, charge.shift(fill_value=asset["initial_mwh"]))
    allowed = asset.get("max_daily_cycles", np.inf) * (asset["capacity_mwh"] - least)
    cycles = _left(books, allowed, -books.presumed(asset).clip(upper=0) * books.hours / out)
    energy = np.minimum((charge - least) / books.portfolio.get("reserve_h", 1), cycles)
    return np.minimum(power, energy * out)


_HELD = {"generator": _generator, "battery": _battery}
