"""Two days, gate by gate, through `flexbid serve` on a real Prefect server."""

from datetime import timedelta

from flexbid import load_config
from tests import served
from tests.served import NEXT, PATIENCE_S, connect, desk
from tests.services import TOKEN, Services
from tests.workspace import local

DAYS = served.DAYS[1:]  # The first has 25 hours.


def orders(space, auction):
    return space.rows(
        """SELECT strftime(period_start, '%Y-%m-%dT%H:%MZ'), side, price_eur_mwh, quantity_mw
        FROM bids WHERE delivery_day = ? AND auction = ? ORDER BY ALL""",
        auction.day,
        auction.name,
    )


def bid(site, space, auction):
    site.set_clock(auction.decision_time)
    label = auction.name.replace("_", "-")
    run = site.run(f"north-bid-{label}")
    assert run["name"] == f"north bid {auction.name} {auction.day}"
    shown = site.artifact(run, f"flexbid-north-bids-{label}")
    assert [tuple(row.values()) for row in shown] == orders(space, auction) != []


def bid_through_an_outage(site, space, auction):
    """The run is waiting for its decision time when the server goes."""
    site.set_clock(auction.decision_time - timedelta(minutes=1))
    run = site.submit("north-bid-intraday-1")
    site.until(lambda: str(auction.day) in site.read(run)["name"])
    paused = site.deployments()["north-settle"]["id"]
    site.post(f"/deployments/{paused}/pause_deployment")
    site.stop_server()
    site.until(lambda: "Lost the Prefect server" in site.log("north"))
    site.set_clock(auction.decision_time)
    site.until(lambda: orders(space, auction))
    site.start_server()
    site.until(lambda: "The Prefect server is back" in site.log("north"))
    assert site.deployments()["north-settle"]["paused"]


def clear(site, auction):
    site.set_clock(auction.result_time)
    label = auction.name.replace("_", "-")
    run = site.run(f"north-clear-{label}")
    assert run["name"] == f"north clear {auction.name} {auction.day}"
    assert len(site.artifact(run, f"flexbid-north-trades-{label}")) == auction.grid.size


def test_two_served_days_equal_a_backfill(site):
    north, south = desk(site, "north"), desk(site, "south")
    services = site.stack.enter_context(Services(north.market(), lambda: site.time))
    for space in (north, south):
        connect(space, services)
    market = load_config(north.config).market
    site.set_clock(local(DAYS[0] - timedelta(1), "09:00"))
    site.start_server()
    serving = [site.serve(north), site.serve(south)]
    kinds = ["bid-day-ahead", "clear-day-ahead", "bid-intraday-1", "clear-intraday-1"]
    assert set(site.deployments()) == {
        f"{name}-{kind}" for name in ("north", "south") for kind in [*kinds, "settle", "backfill"]
    }
    [schedule] = site.deployments()["north-bid-day-ahead"]["schedules"]
    assert schedule["active"]
    assert schedule["schedule"].items() >= {("cron", "30 11 * * *"), ("timezone", "Europe/Madrid")}

    for day in DAYS:
        for auction in market.auctions(day):
            outage = day == DAYS[0] and not auction.is_day_ahead
            (bid_through_an_outage if outage else bid)(site, north, auction)
            clear(site, auction)

    # The next day's forecast of national load misses the margin before the gate.
    late = market.day_ahead(NEXT)
    services.publish_late("system_load_forecast_mw", NEXT, late.result_time)
    site.set_clock(late.gate - timedelta(minutes=10))
    site.run("north-bid-day-ahead")
    [event] = site.until(
        lambda: [
            each
            for each in site.events("flexbid.run.degraded")
            if each["payload"]["delivery_day"] == str(NEXT)
        ]
    )
    assert event["resource"]["prefect.resource.id"] == "flexbid.portfolio.north"
    assert "system.load" in str(event["payload"]["why"])
    assert orders(north, late)

    site.set_clock(local(NEXT, "08:45"))
    settled = site.run("north-settle")
    assert settled["name"] == f"north settle {NEXT} 08:45"
    simulated = site.run("south-backfill", start=str(DAYS[0]), end=str(DAYS[-1]))
    assert simulated["name"] == f"backfill {DAYS[0]} to {DAYS[-1]}"

    for view in ("bids", "trades", "settlement"):
        rows = f"SELECT * EXCLUDE (run_id, mode) FROM {view} WHERE delivery_day < ? ORDER BY ALL"
        assert north.rows(rows, NEXT) == south.rows(rows, NEXT), view
        assert north.rows(f"SELECT DISTINCT mode FROM {view}") == [("live",)]
        assert south.rows(f"SELECT DISTINCT mode FROM {view}") == [("simulated",)]
    periods = "SELECT count(total_eur) FROM settlement WHERE delivery_day = ?"
    assert [north.value(periods, day) for day in DAYS] == [100, 96]
    live = site.artifact(settled, "flexbid-north-results")
    again = site.artifact(simulated, "flexbid-south-results")
    assert [row["total_eur"] for row in live[:2]] == [row["total_eur"] for row in again]

    for process in serving:
        process.terminate()
    assert [process.wait(PATIENCE_S) for process in serving] == [0, 0]
    assert not site.deployments()["north-bid-day-ahead"]["paused"]
    assert TOKEN not in site.log("north")
