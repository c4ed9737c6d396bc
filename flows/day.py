"""The order of one day's steps. Live runs and simulations both go through here."""

from collections.abc import Collection
from contextvars import ContextVar

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from flexbid import clock
from flexbid.market.calendar import Auction
from flexbid.market.clearing import not_held, was_taken_as_not_held
from flexbid.settings import Settings
from flexbid.studies.islanding import windows_on
from flexbid.studies.settings import (
    ContractSettings,
    LocalTradingSettings,
    OutageSettings,
    RetailSettings,
    TariffGroupSettings,
)
from flows.server import is_private
from tasks.bid import bid, close_gate
from tasks.bill import bill
from tasks.clear import buy_what_was_delivered, clear, store_trades
from tasks.deliver import deliver
from tasks.dispatch import dispatch
from tasks.forecast import forecast
from tasks.questions.contracts import study_contracts
from tasks.questions.outage import study_outage
from tasks.questions.retail import study_retail_prices
from tasks.reschedule import reschedule, trade_with_hindsight
from tasks.score import score_forecasts
from tasks.settle import settle
from tasks.studies import group_tariffs, study_islanding, trade_locally
from tasks.terms import keep_terms
from warehouse import format_1
from warehouse.desk import Desk, Output
from warehouse.rebuilding import QUESTIONS

_AUCTION_STEPS = ("bid", "clear", "reschedule")
_in_one_task = ContextVar("in one task", default=False)

_ASKED: dict[type[Settings], Task[..., None]] = {
    OutageSettings: study_outage,
    ContractSettings: study_contracts,
    RetailSettings: study_retail_prices,
    LocalTradingSettings: trade_locally,
    TariffGroupSettings: group_tariffs,
}

DISPATCH = "dispatch"
"""Beside the auctions' names: issue the set-points of the period that has begun."""


def trade_day(desk: Desk, issue: Collection[str] = ()) -> None:
    """Take a day as far as its data allows. A live day bids only in the auctions in `issue`."""
    if desk.strategy.day_ahead == "perfect":
        _withdraw_all_but(desk, {(step, desk.auctions[0].name) for step in ("clear", "reschedule")})
        _do(keep_terms, desk)
        _do(trade_with_hindsight, desk)
    else:
        reached = _trade_auctions(desk, issue)
        if desk.dispatches and (not desk.live or DISPATCH in issue):
            _do(dispatch, desk)
        _withdraw_all_but(desk, reached)
    _settle(desk)


@task(cache_policy=NO_CACHE, task_run_name="simulate {desk.day} {desk.name}")
def simulate_day(desk: Desk) -> None:
    """The same as one task run."""
    token = _in_one_task.set(True)
    try:
        trade_day(desk)
    finally:
        _in_one_task.reset(token)


def account_day(desk: Desk) -> None:
    """Clear and settle a day again on the latest data, with its decisions as they are."""
    if desk.has_hindsight:
        if desk.strategy.day_ahead == "perfect" and not desk.lacks_terms:
            _do(trade_with_hindsight, desk)
    elif desk.live:
        _trade_auctions(desk, ())
    else:
        for auction in desk.auctions_bid():
            _clear_as_decided(desk, auction)
    _settle(desk)


def _clear_as_decided(desk: Desk, auction: Auction) -> None:
    """Later orders that stood in for an auction would buy the same energy twice with it."""
    bids = filter(None, (desk.done("bid", each) for each in desk.auctions_bid()))
    is_replaced = any(was_taken_as_not_held(auction, run.fallbacks) for run in bids)
    if is_replaced and desk.outcome().first_known(auction.price_series, auction.grid):
        why = "has a result that later bids did not see (a new backfill decides them again)"
        store_trades(desk, auction, not_held(auction, why))
    else:
        _do(clear, desk, auction)


def reprice_day(desk: Desk) -> None:
    """Account for a day's decisions on the configured terms."""
    account_day(desk)  # New data has its own correction.
    if desk.done("settle", None):
        format_1.check_repriceable(desk)
        desk = desk.repriced()
        _do(keep_terms, desk)
        _settle(desk)
        desk.ledger.commit()


def study_day(desk: Desk) -> None:
    """Studies rest on the day-ahead forecasts, so they skip strategies that make none."""
    config, day_ahead = desk.config, desk.auctions[0]
    _withdraw_answers(desk, only_lost=True)
    if desk.lacks_terms:
        return
    studied = desk.strategy.uses_forecasts and desk.done("settle", None)
    for key, step, wanted in (
        (
            desk.key("study_islanding", day_ahead),
            study_islanding,
            windows_on(config.islanding, desk.grid),
        ),
        (desk.key("trade_locally", None), trade_locally, config.local_trading),
        (desk.key("group_tariffs", None), group_tariffs, config.tariff_groups),
    ):
        if studied and wanted:
            _do(step, desk)
        elif desk.ledger.current(key):
            desk.perform(key, "withdrawn", lambda: Output(status="withdrawn"))


def ask_day(desk: Desk, settings: Settings) -> None:
    """The kind of the settings says which study."""
    if desk.done("settle", None):
        _do(_ASKED[type(settings)], desk, settings)


def _withdraw_answers(desk: Desk, *, only_lost: bool = False) -> None:
    """An answer is about the day as it was settled then, with the options of its command."""
    for step in QUESTIONS:
        if (run := desk.done(step, None)) and (not only_lost or desk.ledger.is_void(run)):
            desk.perform(run.key, "withdrawn", lambda: Output(status="withdrawn"))


def _do(step: Task[..., None], *arguments: object) -> None:
    """Nobody can see a task run on the private server, and each costs as much as a solve."""
    if _in_one_task.get() or is_private():
        step.fn(*arguments)
    else:
        step(*arguments)


def _settle(desk: Desk) -> None:
    hindsight = desk.has_hindsight
    if desk.done("reschedule" if hindsight else "clear", desk.auctions[0]):
        _do(deliver, desk)
        if hindsight:
            _do(buy_what_was_delivered, desk)
        earlier = desk.done("settle", None)
        _do(settle, desk)
        if earlier and (latest := desk.done("settle", None)) and earlier.run_id != latest.run_id:
            _withdraw_answers(desk)
        if desk.strategy.uses_forecasts:
            _do(score_forecasts, desk)
        if desk.terms.members.billed or desk.done("bill", None):
            _do(bill, desk)


def _trade_auctions(desk: Desk, issue: Collection[str]) -> set[tuple[str, str]]:
    """Return the steps that belong to the day."""
    reached: set[tuple[str, str]] = set()
    for auction in desk.auctions:
        is_open = desk.live and clock.now() < auction.gate
        bids = not desk.live or (is_open and auction.name in issue)
        if not bids and not is_open and not desk.done("bid", auction):
            close_gate(desk, auction)
        if auction.is_day_ahead:
            if not (bids or desk.done("bid", auction)):
                break
            _do(keep_terms, desk)
        if bids:
            if desk.strategy.uses_forecasts:
                _do(forecast, desk, auction)
            _do(bid, desk, auction)
        if auction.is_day_ahead and not desk.done("bid", auction):
            break
        _do(clear, desk, auction)
        reached |= {("bid", auction.name), ("clear", auction.name)}
        if is_open or _awaits_day_ahead(desk, auction):
            break
        _do(reschedule, desk, auction)
        reached.add(("reschedule", auction.name))
    return reached


def _awaits_day_ahead(desk: Desk, auction: Auction) -> bool:
    """Without its result there is nothing to simulate, but a live day needs a plan in the end."""
    if not auction.is_day_ahead or desk.outcome().first_known(auction.price_series, auction.grid):
        return False
    later = (each.decision_time for each in desk.auctions[1:])
    return not desk.live or clock.now() < min([auction.grid.start, *later])


def _withdraw_all_but(desk: Desk, steps: set[tuple[str, str]]) -> None:
    """Retire what an earlier configuration simulated, such as an auction since dropped."""
    if desk.live:
        return
    planned = any(step == "reschedule" for step, _ in steps)
    for run in desk.ledger.steps(desk.day, desk.name, desk.mode):
        step, auction = run.key.step, run.key.auction
        if (
            (step, auction) not in steps
            if step in _AUCTION_STEPS
            else step == "dispatch" and not (planned and desk.dispatches)
        ):
            desk.perform(run.key, "withdrawn", lambda: Output(status="withdrawn"))
