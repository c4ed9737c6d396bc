"""Random prices, powers and outages, and what a faulty meter reads."""

from datetime import timedelta

import numpy as np
import pandas as pd

ZONE = "Europe/Madrid"
_HISTORY = timedelta(9)


def draw_table(rng, case):
    """Every input series by period start, except the meters, which follow from the plans."""
    noise = np.random.default_rng(case.seed)
    ends = (case.days[0] - _HISTORY, case.days[-1] + timedelta(3))
    local = pd.date_range(*ends, freq=f"{case.minutes}min", tz=ZONE, inclusive="left")
    hour, size = (local.hour + local.minute / 60).to_numpy(), len(local)
    sun = np.sin((hour - 6) * np.pi / 14).clip(min=0)
    price = 85 + 55 * np.exp(-(((hour - rng.choice([20, 23])) / 2.5) ** 2))
    price += noise.normal(0, 8, size) - rng.choice([40, 130]) * sun
    columns = {
        "price.day_ahead": price,
        "price.imbalance_long": price - noise.uniform(0, 40, size),
        "price.imbalance_short": price + noise.uniform(0, 40, size),
    } | {f"price.intraday_{n}": price + noise.normal(0, 10, size) for n in case.auctions}
    columns = {name: values.round(2) for name, values in columns.items()}
    shapes = {
        "load": 0.75 + 0.3 * np.cos((hour - 19) * np.pi / 12),
        "pv": sun,
        "wind": 0.45 + 0.35 * np.sin(np.arange(size) * case.minutes / 400),
    }
    traded = [np.flatnonzero(local.date == day) for day in case.days]
    for asset in case.config["assets"]:
        if "actual" in asset:
            shape = shapes[asset["kind"]]
            actual = shape * noise.normal(1, 0.04, size)
            for periods in traded:
                actual[periods] *= rng.choice([1, 1, 1, 0.3, 1.7])
            if rng.random() < 0.06:
                actual[rng.choice(list(rng.choice(traded)))] = np.nan
            columns[asset["actual"]] = actual.round(4)
            if "forecast" in asset:
                columns[asset["forecast"]] = shape.round(4)
        if "availability" in asset:
            share = columns[asset["availability"]] = np.ones(size)
            for periods in traded:
                start, length = rng.randrange(24), rng.choice([3, 8, 24])
                out = periods[(hour[periods] >= start) & (hour[periods] < start + length)]
                share[out] = rng.choice([0, 0, 0.3, 0.6, np.nan])
    return pd.DataFrame(columns, index=local.tz_convert("UTC").rename("time"))


def readings(case, asset, planned):
    """An asset's meters for one day, given the power and the charge in its plan."""
    fault, size = case.meter_faults[asset["name"]], len(planned)
    noise = np.random.default_rng([case.seed, planned.index[0].day, *asset["name"].encode()])
    power = planned["power_mw"] * {"dead": 0, "derated": 0.6}.get(fault, 1)
    if asset["kind"] == "interruptible":  # Plans include the losses saved, which no meter sees.
        power /= 1 + case.config["portfolio"]["loss_factor"]
    if fault == "noisy":
        power = power * noise.uniform(0.7, 1.4, size)
    columns = {}
    if "meter" in asset:
        columns[asset["meter"]] = power
    if "state_of_charge" in asset:
        share = planned["stored_mwh"].astype(float) / asset.get("tank", asset)["capacity_mwh"]
        drift = noise.normal(0, 0.005 if fault == "true" else 0.05, size)
        columns[asset["state_of_charge"]] = (share + drift).clip(0, 1)
    table = pd.DataFrame(columns).round(6)
    return table.mask(noise.random(table.shape) < 0.06) if fault == "gaps" else table
