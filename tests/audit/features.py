"""What a drawn case puts to the test, by name."""

from datetime import date

CLOCK_CHANGES = {date(2026, 3, 29): "short day", date(2026, 10, 25): "long day"}


def of_case(case):
    mode, portfolio = "live" if case.live else "simulated", case.config["portfolio"]
    traded = case.table[[day in case.days for day in case.table.index.tz_convert(case.zone).date]]
    fixed = [asset for asset in case.config["assets"] if "actual" in asset]
    gap = traded[[asset["actual"] for asset in fixed]].isna().any(axis=None)
    dispatches = case.config["dispatch"]["enabled"] and case.strategy not in ("passive", "perfect")
    tariffs = [site["tariff"] for site in case.config["sites"] if "tariff" in site]
    found = {mode, case.strategy, f"{len(case.days)} days", f"{case.minutes} minutes"}
    found |= {f"{mode} {name}" for day, name in CLOCK_CHANGES.items() if day in case.days}
    found |= {f"site {key}" for site in case.config["sites"] for key in site}
    for tariff in map(case.config["tariffs"].get, tariffs):
        found |= {tariff["kind"], "net metering" if tariff["net_metering"] else "gross metering"}
    for asset in (each for each in fixed if "forecast" in each):
        ratio = traded[asset["actual"]].sum() / traded[asset["forecast"]].sum()
        found |= {f"{asset['kind']} off its forecast"} if abs(ratio - 1) > 0.2 else set()
    kinds = {asset["kind"] for asset in case.config["assets"]}
    flags = {
        "seller": kinds <= {"pv", "wind", "curtailment"},
        "storage alone": kinds == {"battery"},
        "tiny": fixed and max(asset["scale"] for asset in fixed) < 0.1,
        f"{mode} with dispatch": dispatches,
        f"{mode} without dispatch": not dispatches,
        f"{mode} intraday": case.auctions and case.strategy in ("deterministic", "stochastic"),
        "missing reading": gap,
        "all read": not gap and not case.live,
        "negative price": traded["price.day_ahead"].min() < 0,
        "loss_factor": portfolio["loss_factor"],
        "tight import": portfolio["max_import_mw"] < 2,
        "tight export": portfolio["max_export_mw"] < 1,
        "feeder": case.lines,
        "reserve": "reserve_mw" in portfolio,
        "reserve_load_share": "reserve_load_share" in portfolio,
        "portfolio network_tariff": "network_tariff" in portfolio,
    }
    return found | {name for name, holds in flags.items() if holds}


def of_asset(case, asset):
    kind, unused = asset["kind"], () if case.live else ("meter", "state_of_charge")
    found = {kind} | {f"{kind} {key}" for key in asset if key not in unused}
    if case.live and "meter" in asset:
        found.add(f"{case.meter_faults[asset['name']]} meter")
    if kind == "battery" and "carry_over" not in asset:
        found.add("midnight target")
    for session in case.sessions.get(asset["name"], []):
        came, left = (session[key].tz_convert(case.zone) for key in ("arrival", "departure"))
        flags = {
            asset["charging"]: True,
            "overnight": came.date() < left.date() <= case.days[-1],
            "late arrival": session["actual_arrival"] > came,
            "early departure": session["actual_departure"] < left,
        }
        found |= {name for name, holds in flags.items() if holds}
    return found


def of_inputs(case):
    return of_case(case).union(*(of_asset(case, asset) for asset in case.config["assets"]))


def of_outcome(case, rows):
    """A tight limit tests little unless the day runs into it."""
    breaches = rows["breaches"]
    found = {f"{row.scope} {row.breach}" for row in breaches.query("scope != 'asset'").itertuples()}
    found |= {f"{status} delivery" for status in _deliveries(rows)["status"]}
    found |= {f"{status} bill" for status in rows["member_bills"]["status"]}
    for asset in case.config["assets"]:
        own = rows["deliveries"][rows["deliveries"]["asset"] == asset["name"]]
        if own["operating_eur"].sum() > 0:
            found.add(f"{asset['kind']} has costs")
        if not case.live and ((own["power_mw"] - own["issued_mw"]).abs() > 0.01).any():
            found.add(f"{asset['kind']} departs from its order")
    return found


def _deliveries(rows):
    return rows["current_runs"].query("step == 'deliver'")
