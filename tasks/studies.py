"""Take a stored day through one study. Whatever goes wrong in it stays in its own step."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from prefect import task
from prefect.cache_policies import NO_CACHE

from flexbid.errors import SolveError, WarehouseError
from flexbid.members.rates import Rates
from flexbid.plan import Plan
from flexbid.planning.model import optimise_day
from flexbid.studies.day import PlannedDay
from flexbid.studies.groups import Resource, regroup
from flexbid.studies.islanding import windows_on
from flexbid.studies.outage import study_outage
from flexbid.studies.settings import LocalTradingSettings, TariffGroupSettings
from flexbid.studies.trading import LocalMarket
from schemas.tables import ISLANDING, LOCAL_RESULTS, LOCAL_TRADES, TARIFF_GROUPS, Table
from warehouse import rows, situations
from warehouse.desk import Desk, Output
from warehouse.fingerprint import fingerprint
from warehouse.ledger import StepKey


@task(cache_policy=NO_CACHE, task_run_name="local trading {desk.day} {desk.name}")
def trade_locally(desk: Desk, settings: LocalTradingSettings | None = None) -> None:
    if settings := settings or desk.config.local_trading:
        terms = (settings, desk.config.members.tariffs[settings.tariff])
        _study(desk, desk.key("trade_locally", None), terms, partial(_trades, desk, settings))


@task(cache_policy=NO_CACHE, task_run_name="tariff groups {desk.day} {desk.name}")
def group_tariffs(desk: Desk, settings: TariffGroupSettings | None = None) -> None:
    if settings := settings or desk.config.tariff_groups:
        _study(desk, desk.key("group_tariffs", None), settings, partial(_groups, settings))


@task(cache_policy=NO_CACHE, task_run_name="islanding {desk.day} {desk.name}")
def study_islanding(desk: Desk) -> None:
    planned = desk.done("reschedule", desk.auctions[0])
    if planned and len(desk.ledger.rows(ISLANDING, planned)):
        return  # Format 1 stored this study with the plan.
    windows = windows_on(desk.config.islanding, desk.grid)

    def work(day: PlannedDay) -> Output:
        outage = study_outage(day, windows)
        return Output({ISLANDING: rows.columns(outage.services)}, outage.notes)

    key = desk.key("study_islanding", desk.auctions[0])
    _study(desk, key, (windows, desk.config.coordination), work)


def _study(desk: Desk, key: StepKey, terms: object, work: Callable[[PlannedDay], Output]) -> None:
    def attempt(day: PlannedDay | None) -> Output:
        if day is None or np.isnan(day.prices_eur_mwh).any():
            return Output(status="waiting")
        try:
            return work(day)
        except SolveError as error:
            return Output(fallbacks=(f"the solver gave no result ({error}): study left out",))

    try:
        seen = situations.as_planned(desk)
        day = PlannedDay(seen, desk.all_plans()) if seen else None
        inputs = fingerprint(terms, day and (situations.inputs(desk, day.situation), day.plans))
        desk.perform(key, inputs, lambda: attempt(day))
    except WarehouseError:
        raise
    except Exception as error:
        failed = Output(fallbacks=(f"the study failed ({error!r}) and was left out",))
        desk.perform(key, fingerprint(failed), lambda: failed)


def _trades(desk: Desk, settings: LocalTradingSettings, day: PlannedDay) -> Output:
    config = desk.config
    network, sites = desk.setup.network, desk.terms.members.sites
    connections = network.connections if network else ()
    members = [day.member(each) for each in connections if each.site.name in sites]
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


def _groups(settings: TariffGroupSettings, day: PlannedDay) -> Output:
    def schedule(assets: Sequence[Resource]) -> dict[str, Plan]:
        problem = day.problem({asset: asset.state(day.context(asset)) for asset in assets})
        return optimise_day(problem, day.situation.setup.solver).plans

    assets = list(day.frame.states)
    outcomes = regroup(assets, schedule, day.prices_eur_mwh, day.context, settings)
    return Output({TARIFF_GROUPS: rows.columns(outcomes)})
