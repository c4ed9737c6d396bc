"""Studies beside a day's trades: local trading and tariff groups. Neither changes a plan."""

from collections.abc import Callable, Sequence

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.assets.plan import Plan
from flexbid.errors import SolveError
from flexbid.members.day import PlannedDay
from flexbid.members.groups import Resource, regroup
from flexbid.members.rates import Rates
from flexbid.members.settings import LocalTradingSettings, TariffGroupSettings
from flexbid.members.trading import LocalMarket
from flexbid.optimization.model import optimise_day
from schemas.tables import LOCAL_RESULTS, LOCAL_TRADES, TARIFF_GROUPS, Table
from tasks import rows
from tasks.bill import columns, planned_day
from tasks.desk import Desk, Output
from tasks.fingerprint import fingerprint


@task(cache_policy=NO_CACHE, task_run_name="local trading {desk.day} {desk.name}")
def trade_locally(desk: Desk) -> None:
    members = desk.config.members
    if settings := members.local_trading:
        terms = (settings, members.tariffs[settings.tariff])
        _study(desk, "trade_locally", terms, lambda day: _trades(desk, day, settings))


@task(cache_policy=NO_CACHE, task_run_name="tariff groups {desk.day} {desk.name}")
def group_tariffs(desk: Desk) -> None:
    if settings := desk.config.members.tariff_groups:
        _study(desk, "group_tariffs", settings, lambda day: _groups(desk, day, settings))


def _study(desk: Desk, step: str, terms: object, work: Callable[[PlannedDay], Output]) -> None:
    day = planned_day(desk)

    def attempt() -> Output:
        if day is None or np.isnan(day.prices_eur_mwh).any():
            return Output(status="waiting")
        try:
            return work(day)
        except SolveError as error:  # A study must not cost the day its accounts.
            return Output(fallbacks=(f"the solver gave no result ({error}): study left out",))

    inputs = fingerprint(terms, day and (desk.inputs(day.situation), day.plans))
    desk.perform(desk.key(step, None), inputs, attempt)


def _trades(desk: Desk, day: PlannedDay, settings: LocalTradingSettings) -> Output:
    config = desk.config
    connections = config.network.connections if config.network else ()
    members = [day.member(each) for each in connections if each.site.name in config.members.sites]
    grid = Rates.of(config.members.tariffs[settings.tariff], day.horizon, day.prices_eur_mwh)
    market, notes = LocalMarket(members, grid, settings, config.solver), []
    names = [member.site.name for member in members]
    site, period = np.indices((len(members), desk.grid.size)).reshape(2, -1)
    tables: dict[Table, list[rows.Row]] = {LOCAL_TRADES: [], LOCAL_RESULTS: []}
    for method in ("central", "admm") if settings.method == "both" else (settings.method,):
        trading = market.central() if method == "central" else market.admm()
        agreement = trading.agreement
        trades = {
            "method": method,
            "site": np.array(names)[site],
            "local_mw": agreement.local_mw.ravel(),
            "grid_mw": trading.grid_mw.ravel(),
            "local_buy_eur_mwh": market.local.buy_eur_mwh[period],
            "local_sell_eur_mwh": market.local.sell_eur_mwh[period],
        }
        tables[LOCAL_TRADES].append(rows.periods(desk.grid, period) | trades)
        tables[LOCAL_RESULTS].append(
            {
                "method": method,
                "site": names,
                "planned_eur": np.minimum(trading.cost_eur, market.alone_eur),
                "planned_alone_eur": market.alone_eur,
                "utopia_eur": market.utopia_eur,
                "rebate_eur": trading.rebate_eur,
                "iterations": agreement.iterations,
            }
        )
        if not agreement.converged:
            notes.append(
                f"local trading did not converge in {agreement.iterations} rounds (residuals "
                f"{agreement.primal_residual:.1e} and {agreement.dual_residual:.1e}): kept the "
                "trades that balance. Raise max_iterations or lower tolerance"
            )
    return Output(tables, tuple(notes))


def _groups(desk: Desk, day: PlannedDay, settings: TariffGroupSettings) -> Output:
    states = {asset.name: state for asset, state in day.states.items()}

    def schedule(assets: Sequence[Resource]) -> dict[str, Plan]:
        problem = day.problem({asset: states[asset.name] for asset in assets})
        return optimise_day(problem, desk.config.solver).plans

    assets, before = list(day.states), day.situation.before
    outcomes = regroup(assets, schedule, day.prices_eur_mwh, before, settings)
    return Output({TARIFF_GROUPS: [columns(outcomes)] if outcomes else []})
