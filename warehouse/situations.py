"""From a desk's records to the situation that a decision starts from."""

from dataclasses import replace
from datetime import datetime, timedelta
from functools import partial

from flexbid.arrays import Floats
from flexbid.assets.plugins import plugin_versions
from flexbid.config.amendments import counterparts
from flexbid.decisions.dispatch import Dispatcher, dispatch_ahead
from flexbid.decisions.situation import Situation
from flexbid.delivery.compliance import unmetered
from flexbid.delivery.physics import Delivery
from flexbid.history import END_OF_TIME, Known
from flexbid.market.calendar import Auction
from flexbid.network.charges.rates import GridRates
from flexbid.plan import Plan, extended, overlaid
from warehouse import format_1
from warehouse.desk import LIVE, SIMULATED, Desk
from warehouse.fingerprint import fingerprint
from warehouse.peaks import opening_peaks_mw

# Live readings may be newer than the last record of delivery, so recent days are worked out anew.
_RECENT = timedelta(days=3)
_MOST_DAYS_REPLAYED = 14
_LONGEST_LIVE_GAP_DAYS = 7


def situation(
    desk: Desk,
    auction: Auction,
    known: Known,
    *,
    cleared: bool = False,
    before: dict[str, Plan] | None = None,
) -> Situation:
    """The state of play before `auction`, or with its own orders too."""
    earlier = desk.auctions[: desk.auctions.index(auction)]
    held = {each: desk.orders(each) for each in ((*earlier, auction) if cleared else earlier)}
    bid = desk.done("bid", auction) if cleared else None
    before = days_before(desk, known) if before is None else before
    plans = desk.plans(earlier)
    return Situation(
        *(desk.setup, desk.strategy, auction, known),
        orders={each: placed for each, placed in held.items() if placed is not None},
        plans=plans,
        live=desk.live,
        bid_time=bid.decision_time if bid else (None if cleared else known.time),
        before=before,
        in_force=partial(_in_force, desk, known, before, plans, auction.grid.start)
        if desk.dispatches
        else None,
        peaks_mw=_peaks_mw(desk, known),
    )


def inputs(desk: Desk, seen: Situation) -> str:
    """The fingerprint of a decision. Earlier days count by the state that they leave."""
    setup = seen.setup
    dispatched = seen.in_force is not None and seen.known.time > desk.grid.start
    return fingerprint(
        (setup.portfolio, setup.forecast, setup.solver, setup.network, desk.strategy),
        (desk.auctions, desk.grid, seen.orders, seen.plans),
        list(seen.opening(seen.steps(desk.grid)).values()),
        dispatched and (setup.dispatch, desk.live and _issued_by(desk, seen.known.time)),
        desk.seen(seen.known),
        *([setup.meters, seen.peaks_mw] if setup.meters else ()),
        *plugin_versions(setup.portfolio.assets),
    )


def world(desk: Desk) -> Delivery:
    """The day as it turns out, on its own terms."""
    if "world" not in desk.memo:
        terms, known = desk.terms, desk.outcome()
        desk.memo["world"] = Delivery(
            terms.portfolio,
            terms.network,
            desk.config.market.civil_timezone,
            desk.grid,
            known,
            days_before(desk, known, deciding=False),
            desk.live,
        )
    found: Delivery = desk.memo["world"]
    return found


def grid_rates(desk: Desk) -> dict[str, GridRates]:
    """What each meter is charged, as the day turns out."""
    peaks_mw, zone = opening_peaks_mw(desk), desk.config.market.civil_timezone
    return {
        meter.name: GridRates.of(
            meter.tariff, desk.grid, zone, desk.outcome(), peaks_mw.get(meter.name, 0.0)
        )
        for meter in desk.meters
    }


def dispatcher(desk: Desk) -> Dispatcher:
    """A live day's goes on from what it has issued, and a simulated one's from its last call."""
    if desk.live or "dispatcher" not in desk.memo:
        desk.memo["dispatcher"] = Dispatcher(
            desk.grid,
            lambda start: _dispatching(desk, desk.known_at(start), None),
            desk.setpoints() if desk.live else {},
        )
    found: Dispatcher = desk.memo["dispatcher"]
    return found


def days_before(desk: Desk, known: Known, *, deciding: bool = True) -> dict[str, Plan]:
    """Each flexible asset's earlier days up to midnight, as far as `known` shows them."""
    earlier = [desk]
    with desk.going_on_without("the days before", deciding=deciding):
        memory, settled = max(desk.terms.portfolio.memory_days, 1), 0
        while (
            settled < memory
            and len(earlier) <= memory + _MOST_DAYS_REPLAYED
            and (eve := _eve(earlier[-1]))
        ):
            settled = settled + 1 if _is_final(eve, known) else 0
            earlier.append(eve)
    before: dict[str, Plan] = {}
    for eve, following in zip(earlier[:0:-1], earlier[-2::-1], strict=True):
        known_so_far, before = before, {}
        with desk.going_on_without(str(eve.day), deciding=deciding):
            day = _recorded(eve) if _is_final(eve, known) else _replayed(eve, known, known_so_far)
            names = {
                name: asset.name for name, asset in counterparts(eve.terms, following.terms).items()
            }
            if eve.lacks_terms:
                names = {name: name for name in day}
            whole = extended(known_so_far, day)
            before = {names[name]: plan for name, plan in whole.items() if name in names}
    return before


def _peaks_mw(desk: Desk, known: Known) -> dict[str, float]:
    """The month's peaks up to midnight, as far as `known` shows them."""

    def seen(book: Desk) -> dict[str, Floats] | None:
        if _is_final(book, known):
            return None
        plans, portfolio = _replayed(book, known, days_before(book, known)), book.terms.portfolio
        values = Situation(book.setup, book.strategy, book.auctions[0], known).read_or_expected
        fixed_mw = {a.name: portfolio.mw_per_unit(a) * values(a.actual) for a in portfolio.fixed}
        return fixed_mw | {name: plan.power_mw for name, plan in plans.items()}

    return opening_peaks_mw(desk, seen)


def _eve(desk: Desk) -> Desk | None:
    """The day before, if it is on record. A live day that was not traded is bridged."""
    if "eve" not in desk.memo:
        eve_day = desk.day - timedelta(1)
        if desk.live:
            gap = (eve_day - timedelta(back) for back in range(_LONGEST_LIVE_GAP_DAYS))
            books = [desk.on(eve_day)] if any(desk.on(day).is_on_record for day in gap) else []
        else:  # A missed day is simulated from where the live ones left off.
            books = [
                each for mode in (SIMULATED, LIVE) if (each := desk.on(eve_day, mode)).is_on_record
            ]
        desk.memo["eve"] = books[0] if books else None
    eve: Desk | None = desk.memo["eve"]
    return eve


def _is_final(desk: Desk, known: Known) -> bool:
    """Whether the stored delivery is what this view would make of the day."""
    run, grid = desk.done("deliver", None), desk.grid
    if known.time < grid.end or desk.lacks_terms:
        return known.time >= grid.end
    if run is None or not desk.done("reschedule", desk.auctions[0]):
        return False
    if desk.live and (run.finished_at < grid.end or known.time - grid.end < _RECENT):
        return False
    day = desk.terms.portfolio.series, grid.start, grid.end
    return known.digest(*day) == desk.outcome().digest(*day)


def _recorded(desk: Desk) -> dict[str, Plan]:
    if "recorded" not in desk.memo:
        flexible = desk.terms.portfolio.flexible
        if desk.lacks_terms:
            plans = format_1.final_plans(desk)
            # Format 1 went by the meters only where it recorded a delivery.
            measured = {a.name for a in flexible if a.name in plans and unmetered(a) != a}
            if measured and desk.live and not desk.done("deliver", None):
                replayed = _replayed(desk, desk.outcome(), {})
                plans |= {name: replayed[name] for name in measured}
        else:
            delivered = desk.delivered()
            plans = {asset.name: delivered[asset.name].plan for asset in flexible}
        desk.memo["recorded"] = plans
    return dict(desk.memo["recorded"])


def _replayed(desk: Desk, known: Known, before: dict[str, Plan]) -> dict[str, Plan]:
    """What has been measured of a day, and then what its orders in force will make of it."""
    orders = desk.orders_in_force(known.time)
    if desk.dispatches and desk.done("dispatch", None):
        orders = _with_dispatch_ahead(desk, known, before, orders)
    seen = Situation(
        desk.setup, desk.strategy, desk.auctions[0], known, live=desk.live, before=before
    )
    return seen.carry_out(orders)


def _in_force(
    desk: Desk, known: Known, before: dict[str, Plan], plans: dict[str, Plan], start: datetime
) -> dict[str, Plan]:
    """The day's own orders for the periods before `start`."""
    time = min(known.time, start - timedelta(seconds=1))
    if not plans or time < desk.grid.start:
        return plans
    if not desk.live:
        dispatcher(desk).run_to(desk.grid.index(time) + 1)
    issued = desk.setpoints() if desk.live else dispatcher(desk).issued
    orders = overlaid(plans, issued, desk.grid.index(time) + 1)
    return _with_dispatch_ahead(desk, known.earlier(time), before, orders) if issued else orders


def _issued_by(desk: Desk, time: datetime) -> dict[str, Plan]:
    return {name: plan.cut(0, desk.grid.index(time) + 1) for name, plan in desk.setpoints().items()}


def _with_dispatch_ahead(
    desk: Desk, known: Known, before: dict[str, Plan], orders: dict[str, Plan]
) -> dict[str, Plan]:
    """Dispatch stores only its next period, so the rest of its plan is made again."""
    period = desk.grid.index(known.time)
    if not orders or not 0 <= period < desk.grid.size:
        return orders
    seen = _dispatching(desk, known, before)
    past = seen.carry_out(orders, period)
    return extended(overlaid(past, orders, period), dispatch_ahead(seen, past, period))


def _dispatching(desk: Desk, known: Known, before: dict[str, Plan] | None) -> Situation:
    """That of the last auction whose delivery has begun, with every order whose result is due."""
    start = desk.grid.part(desk.grid.index(known.time), 1).start
    before = days_before(desk, known) if before is None else before
    begun = [auction for auction in desk.auctions if auction.grid.start <= start]
    closed = [auction for auction in desk.auctions if auction.result_time <= start]
    key = ("dispatching", begun[-1].name, closed[-1].name)
    if key not in desk.memo:
        orders = situation(desk, closed[-1], known, cleared=True, before=before).orders
        seen = situation(desk, begun[-1], known, cleared=True, before=before)
        desk.memo[key] = replace(seen, orders=orders, plans=desk.plans(tuple(begun)), in_force=None)
    kept: Situation = desk.memo[key]
    return replace(kept, known=known, before=before, peaks_mw=_peaks_mw(desk, known))


def as_planned(desk: Desk) -> Situation | None:
    """When the day-ahead plan was made; None until it is."""
    run = desk.done("reschedule", desk.auctions[0])
    if run is None or run.decision_time is None:
        return None
    hindsight = desk.strategy.day_ahead == "perfect"
    known = desk.known_at(END_OF_TIME if hindsight else run.decision_time)
    return situation(desk, desk.auctions[0], known, cleared=not hindsight)
