"""Days that format 1 saw out. They have meters and plans, but no terms or record of delivery."""

import numpy as np

from flexbid.arrays import Floats
from flexbid.assets.ev.fleet import EvFleet
from flexbid.assets.fixed import FixedAsset
from flexbid.assets.reduction import Reduction
from flexbid.delivery.metering import Meter, meters_of
from flexbid.delivery.record import Delivered
from flexbid.errors import ConfigError
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.members.bills import cents
from flexbid.members.rates import Rates
from flexbid.plan import Horizon, Plan
from flexbid.portfolio import Portfolio
from schemas.tables import MEMBER_BILLS, METERS, PLANS, SETTLEMENT
from warehouse import rows
from warehouse.desk import Desk
from warehouse.ledger import Run


def repeats_delivery(portfolio: Portfolio) -> bool:
    """Whether format 1 put its delivery among the `plans`. Queries rely on that, either way."""
    return any(isinstance(asset, EvFleet | Reduction) for asset in portfolio.flexible)


def final_plans(desk: Desk) -> dict[str, Plan]:
    run = _final_run(desk)
    return desk.read_plans(run) if run else {}


def delivered(desk: Desk) -> dict[str, Delivered]:
    """The stored plans and costs, with today's readings of the stored meters."""
    bid, run, grid = desk.done("bid", desk.auctions[0]), _final_run(desk), desk.grid
    meters = (
        rows.to_meters(desk.ledger.rows(METERS, bid)) if bid else meters_of(desk.config.portfolio)
    )
    powers_mw, costs_eur = {name: plan.power_mw for name, plan in final_plans(desk).items()}, {}
    if run:
        stored = desk.ledger.rows(PLANS, run)
        costs_eur = {
            name: rows.floats(stored, "operating_eur")[span]
            for name, span in rows.by_asset(stored).items()
        }
    by_asset, none = {meter.asset: meter for meter in meters}, np.full(grid.size, np.nan)
    for meter in meters:
        if meter.series:
            powers_mw[meter.asset] = meter.factor * desk.outcome().values(meter.series, grid)
        elif not costs_eur:
            powers_mw[meter.asset] = none
    horizon, plans, found = (
        Horizon.of(grid, desk.config.market.civil_timezone),
        final_plans(desk),
        {},
    )
    for name, power_mw in powers_mw.items():
        meter, plan = by_asset.get(name, Meter(name, None)), plans.get(name, Plan.of(horizon, none))
        found[name] = Delivered(
            np.where(np.isnan(power_mw), "pending", "metered" if meter.series else "assumed"),
            Plan(plan.hours, power_mw, plan.stored_mwh, plan.parts),
            plan.power_mw,
            costs_eur.get(name, np.zeros(grid.size)),
            meter.retail_eur_mwh,
        )
    return found


def imbalance_prices(desk: Desk, long: Floats, short: Floats) -> tuple[Floats, Floats]:
    """The percentages were not stored, so a price that may have come from them stays as it was."""
    if (run := desk.done("settle", None)) is None:
        return long, short
    stored = desk.ledger.rows(SETTLEMENT, run)
    if not len(stored):  # It is being rebuilt.
        return long, short
    price, imbalance_mwh = (
        rows.floats(stored, name) for name in ("imbalance_price_eur_mwh", "imbalance_mwh")
    )
    kept = ~np.isnan(price) & (np.isnan(long + short) | (desk.terms.imbalance_shares is not None))
    return np.where(kept & (imbalance_mwh >= 0), price, long), np.where(
        kept & (imbalance_mwh < 0), price, short
    )


def billed_again(desk: Desk, earlier: Run) -> tuple[list[rows.Row], float, list[str]]:
    """After new data. Operating costs and rebates stay as stored, and so does an unchanged bill."""
    record, grid, portfolio = delivered(desk), desk.grid, desk.terms.portfolio
    sites = {each.site.name: (each.assets, name) for each, name in desk.terms.billed_sites()}
    horizon, prices = (
        Horizon.of(grid, desk.config.market.civil_timezone),
        desk.outcome().values(DAY_AHEAD_PRICE, grid),
    )
    made, notes = [], []
    for stored in desk.ledger.rows(MEMBER_BILLS, earlier).drop_columns("run_id").to_pylist():
        row: rows.Row = {name: np.nan if cell is None else cell for name, cell in stored.items()}
        made.append(row)
        assets, tariff = sites.get(row["site"], ((), ""))
        if tariff != row["tariff"] or any(asset.name not in record for asset in assets):
            notes.append(f"{row['site']} is configured otherwise now: its bill was left as it was")
            continue
        is_fixed = {a.name: isinstance(a, FixedAsset) for a in assets}
        net_mw = sum(
            (
                record[a.name].power_mw / (1 + portfolio.loss_factor(a) * is_fixed[a.name])
                for a in assets
            ),
            np.zeros(grid.size),
        )
        energies_mwh = [float((side * net_mw).clip(min=0).sum() * grid.hours) for side in (1, -1)]
        if np.allclose(energies_mwh, [row["import_mwh"], row["export_mwh"]], rtol=0, atol=1e-9):
            continue
        tariff_eur = (
            cents(Rates.of(desk.terms.tariffs[row["tariff"]], horizon, prices).cost_eur(net_mw))
            / 100
        )
        operating_eur = cents(sum(record[asset.name].operating_eur.sum() for asset in assets)) / 100
        bill_eur = cents(tariff_eur + operating_eur - row["rebate_eur"]) / 100
        row |= dict(zip(("import_mwh", "export_mwh"), energies_mwh, strict=True))
        row |= {"tariff_eur": tariff_eur, "operating_eur": operating_eur, "bill_eur": bill_eur}
        row |= {
            "alone_eur": np.nan,
            "saving_eur": np.nan,
            "status": "pending" if np.isnan(bill_eur) else "settled",
        }
        notes.append(
            "the day's tariffs were not stored: new readings are billed on those configured"
        )
    return made, 0.0, notes


def _final_run(desk: Desk) -> Run | None:
    runs = desk.ledger.steps(desk.day, desk.name, desk.mode)
    made = [
        run
        for run in runs
        if run.key.step in ("reschedule", "deliver") and run.status != "withdrawn"
    ]
    return max(
        made,
        key=lambda run: (run.key.step == "deliver", run.decision_time, run.key.auction or ""),
        default=None,
    )


def check_repriceable(desk: Desk) -> None:
    """The configuration is all that is known of such a day's assets, so it must have them all."""
    if not desk.lacks_terms:
        return
    assets = {asset.name: asset for asset in desk.terms.portfolio.assets}
    lost = [name for name in delivered(desk) if name not in assets]
    for name, plan in final_plans(desk).items():
        if isinstance(fleet := assets.get(name), EvFleet) and fleet.sessions:
            lost += sorted(plan.parts.keys() - {session.key for session in fleet.bookings})
    if lost:
        raise ConfigError(
            f"its terms were not stored, and the configuration no longer has {', '.join(lost)}. "
            "Reprice it with a copy of the configuration that does."
        )
