"""Bill the members for a settled day, and work out the aggregator's margin."""

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.arrays import Floats
from flexbid.assets.base import FlexibleAsset
from flexbid.assets.fixed import FixedAsset
from flexbid.errors import SolveError
from flexbid.market.names import DAY_AHEAD_PRICE
from flexbid.members import bills
from flexbid.members.member import go_alone
from flexbid.members.rates import Rates
from flexbid.network.layout import Connection
from flexbid.plan import Horizon, Plan
from flexbid.studies.day import PlannedDay
from schemas.tables import AGGREGATOR_MARGIN, ASSET_RESULTS, MEMBER_BILLS, SETTLEMENT
from warehouse import rows
from warehouse.desk import Desk, Output, planned_day
from warehouse.fingerprint import fingerprint
from warehouse.ledger import Run
from warehouse.rows import columns


@task(cache_policy=NO_CACHE, task_run_name="bill {desk.day} {desk.name}")
def bill(desk: Desk) -> None:
    settlement, day = desk.done("settle", None), planned_day(desk)
    if settlement is None:
        return
    members = desk.config.members
    inputs = fingerprint(
        settlement.fingerprint,
        {site: (name, members.tariffs[name]) for site, name in members.billed.items()},
        day and (desk.inputs(day.situation), day.plans),
        desk.seen(desk.outcome()),
    )
    desk.perform(desk.key("bill", None), inputs, lambda: _Billing(desk, settlement, day).output())


class _Billing:
    def __init__(self, desk: Desk, settlement: Run, day: PlannedDay | None) -> None:
        self.desk, self.config = desk, desk.config
        self.day = day if day and not np.isnan(day.prices_eur_mwh).any() else None
        self.horizon = Horizon.of(desk.grid, desk.config.market.timezone)
        self.world = desk.world()
        paid, assets = (desk.ledger.rows(t, settlement) for t in (SETTLEMENT, ASSET_RESULTS))
        self.market_eur = float(rows.floats(paid, "total_eur").sum())
        self.operating_eur = float(rows.floats(paid, "operating_eur").sum())
        power_mw = rows.floats(assets, "energy_mwh") / desk.grid.hours
        costs_eur = rows.floats(assets, "operating_eur")
        self.metered = {
            name: bills.Usage(power_mw[span], float(costs_eur[span].sum()))
            for name, span in rows.by_asset(assets).items()
        }
        self.notes: list[str] = []

    def output(self) -> Output:
        billed, network = self.config.members.billed, self.config.network
        made = {
            each.site.name: self._bill(each)
            for each in (network.connections if network else ())
            if each.site.name in billed
        }
        margin = bills.margin(made.values(), self.market_eur, self.operating_eur)
        tables = {
            MEMBER_BILLS: [
                columns(made.values())[0]
                | {"site": list(made), "tariff": [billed[s] for s in made]}
            ],
            AGGREGATOR_MARGIN: columns([margin]),
        }
        status = "waiting" if margin.status == "pending" else None
        return Output(tables, tuple(self.notes), status=status)

    def _bill(self, connection: Connection) -> bills.Bill:
        members, grid, day = self.config.members, self.desk.grid, self.day
        tariff, assets = members.tariffs[members.billed[connection.site.name]], connection.assets
        fixed_mw, quote = self._fixed_mw(connection), bills.Quote()
        names = [asset.name for asset in assets if isinstance(asset, FlexibleAsset)]
        own = [self.metered[name] for name in names if name in self.metered]
        metered = bills.Usage(
            sum((each.net_mw for each in own), fixed_mw), sum(each.operating_eur for each in own)
        )
        alone = bills.Usage(np.full(grid.size, np.nan), np.nan)
        if day:
            member = day.member(connection)
            expected = Rates.of(tariff, self.horizon, day.prices_eur_mwh)
            try:
                plans = go_alone(member, expected, self.config.solver).plans
            except SolveError as error:
                self.notes.append(f"{member.site.name} has no plan alone ({error}): bill pending")
            else:
                quote = bills.quote(
                    day.usage(assets, member.fixed_mw, day.plans),
                    day.usage(assets, member.fixed_mw, plans),
                    expected,
                    day.prices_eur_mwh,
                    tariff.gain_share,
                )
                alone = day.usage(assets, fixed_mw, self._carried_out(connection, fixed_mw, plans))
        rates = Rates.of(tariff, self.horizon, self.world.outcome.values(DAY_AHEAD_PRICE, grid))
        return bills.bill(quote, metered, alone, rates, settled=not np.isnan(self.market_eur))

    def _fixed_mw(self, connection: Connection) -> Floats:
        """At the site's meter: settlement adds network losses to loads, and they are not billed."""
        loss_factor = self.config.portfolio.settings.loss_factor
        return sum(
            (
                self.metered[asset.name].net_mw / (1 + loss_factor * (asset.kind == "load"))
                for asset in connection.assets
                if isinstance(asset, FixedAsset) and asset.name in self.metered
            ),
            np.zeros(self.desk.grid.size),
        )

    def _carried_out(
        self, connection: Connection, fixed_mw: Floats, plans: dict[str, Plan]
    ) -> dict[str, Plan]:
        """Vehicles come as late for the site alone as they did for the portfolio."""
        done, limit_mw = dict(plans), self.config.portfolio.settings.max_import_mw
        for asset in connection.assets:
            if isinstance(asset, FlexibleAsset) and not asset.follows_plan:
                others_mw = sum(p.power_mw for name, p in done.items() if name != asset.name)
                room_mw = limit_mw - np.nan_to_num(fixed_mw) - others_mw
                context = self.world.context(asset, Plan.empty(), self.desk.grid)
                done[asset.name] = asset.deliver(plans[asset.name], context, room_mw)
        return done
