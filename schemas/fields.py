"""The catalogue of columns. A name has one type and one meaning in every table and view."""

from dataclasses import dataclass
from typing import Literal

from flexbid.market.names import AUCTIONS
from schemas.tables import PERCENTILE_COLUMNS

Kind = Literal["text", "day", "instant", "integer", "number", "flag"]


@dataclass(frozen=True)
class Field:
    kind: Kind
    meaning: str
    choices: tuple[str, ...] = ()
    above: float | None = None
    within: tuple[float, float] | None = None


FIELDS = {
    # Who and when
    "run_id": Field("text", "The step that wrote the row; see `runs`."),
    "strategy": Field("text", "The strategy's name."),
    "mode": Field(
        "text",
        "`live` if the day was bid before its gate, else `simulated`.",
        ("live", "simulated"),
    ),
    "delivery_day": Field("day", "The local day of delivery."),
    "auction": Field("text", "`day_ahead`, or `intraday_1` to `intraday_6`.", AUCTIONS),
    "period_start": Field("instant", "The start of the period."),
    "period_minutes": Field("integer", "The length of the period.", above=0),
    "version": Field("integer", "Counts the times that the step was done, from 1.", above=0),
    "is_current": Field("flag", "Whether this is the latest version in its mode."),
    # Series
    "series": Field("text", "The series' name."),
    "value": Field("number", "In the series' unit: mean power, a price, weather and so on."),
    "unit": Field(
        "text",
        "`MW`, `EUR/MWh`, `EUR/t`, `share`, `MWh stored`, `degC`, `W/m2`, `m/s` or `number`.",
        ("MW", "EUR/MWh", "EUR/t", "share", "MWh stored", "degC", "W/m2", "m/s", "number"),
    ),
    "vintage": Field("text", "The rule that says when the value is published."),
    "published_at": Field("instant", "When that rule says it was published."),
    "known_at": Field("instant", "From when decisions may use it. Later for a revision."),
    "recorded_at": Field("instant", "When it was stored."),
    "revision": Field("integer", "The publisher's revision number, or 0."),
    "source": Field("text", "The `[[sources]]` entry that it came from."),
    "file": Field("text", "The file that was read."),
    "sha256": Field("text", "The file's checksum."),
    "settings": Field("text", "The settings, as JSON."),
    "months": Field("text", "The months, in UTC, that it has values for."),
    "added": Field("integer", "Values stored for the first time."),
    "revised": Field("integer", "Values that replaced different ones."),
    "unchanged": Field("integer", "Values that were stored already, or since revised."),
    "retracted": Field("flag", "Whether the file was read again with corrected settings."),
    # Steps
    "step": Field(
        "text",
        "`ingest`, `terms`, `forecast`, `bid`, `clear`, `reschedule`, `dispatch`, `deliver`, "
        "`settle`, `bill`, `score`, `study_islanding`, `trade_locally`, `group_tariffs`, "
        "`study_outage`, `study_contracts`, `study_retail_prices`, `read_devices` or "
        "`command_devices`.",
    ),
    "status": Field("text", "The row's state; see the view's description."),
    "decision_time": Field("instant", "The step saw nothing published after this."),
    "started_at": Field("instant", "When the step began."),
    "finished_at": Field("instant", "When it ended."),
    "fallbacks": Field("text", "Each simpler method used and why, or the cause of a failure."),
    "solver_status": Field("text", "`optimal` within the gap, `repaired` or `time_limit`."),
    "solver_seconds": Field("number", "The time spent solving."),
    "objective_eur": Field("number", "The expected cost that was minimised."),
    "gap": Field("number", "The relative distance from the bound that was reached."),
    "gap_limit": Field("number", "The gap at which the solver was to stop."),
    "time_limit_s": Field("number", "The solver's time limit."),
    "fingerprint": Field("text", "A checksum of the inputs and the configuration."),
    "ingests_seen": Field("integer", "How many ingests there were when the step began."),
    # Forecasts and scenarios
    "method": Field("text", "How the row was arrived at."),
    "phi": Field("number", "The AR(1) coefficient from one period to the next.", within=(-1, 1)),
    "sigma": Field("number", "The innovations' standard deviation, in the series' unit."),
    "observations": Field("integer", "The errors that it was fitted on; 0 for an assumed model."),
    **{
        name: Field("number", f"Percentile {int(name[1:])} of the paths before reduction.")
        for name in PERCENTILE_COLUMNS
    },
    "baseline": Field(
        "number",
        "The forecast to beat: the naive one day-ahead, the day-ahead price intraday, and the "
        "supplied forecasts for net demand.",
    ),
    "hours": Field("number", "The time scored. Weight averages by it.", above=0),
    "mae": Field("number", "The point forecast's mean absolute error."),
    "baseline_mae": Field("number", "The same for `baseline`."),
    "crps": Field("number", "The continuous ranked probability score, from 19 percentiles."),
    "coverage_80": Field("number", "The share of outcomes from `p10` to `p90`.", within=(0, 1)),
    "coverage_90": Field("number", "The share of outcomes from `p05` to `p95`.", within=(0, 1)),
    "variable": Field("text", "`price` or `net_demand`.", ("price", "net_demand")),
    "scenario": Field("integer", "The scenario's number, from 0."),
    "probability": Field("number", "The scenario's probability.", within=(0, 1 + 1e-9)),
    # Orders and plans
    "side": Field(
        "text", "`buy` executes at or below its price, `sell` at or above.", ("buy", "sell")
    ),
    "price_eur_mwh": Field("number", "An order's limit, a cleared price, or a bus's local price."),
    "quantity_mw": Field("number", "The order's own quantity.", above=0),
    "power_mw": Field("number", "Positive when buying or consuming."),
    "asset": Field("text", "The asset's name."),
    "stored_mwh": Field("number", "The charge at the period's end; NULL without storage."),
    "block": Field("integer", "The block's number in its exclusive group, from 1.", above=0),
    "simulated_rejection": Field(
        "flag", "Whether a simulation rejects the group whatever its surplus."
    ),
    "accepted": Field("flag", "Whether the auction took this block."),
    "surplus_eur": Field(
        "number", "What the block gains against its limit, at the auction's prices."
    ),
    "matched": Field("flag", "Whether the exchange's own results were used."),
    "part": Field("text", "A vehicle and its expected arrival."),
    "gain_mwh": Field("number", "The energy that the part gains in the period."),
    "measure": Field("text", "What `level` is, with its unit, such as `indoor_c`."),
    "level": Field("number", "A state as the period ends, or a flow's mean over it."),
    "indoor_c": Field("number", "The homes' temperature as the period ends."),
    "thermostat_c": Field("number", "What it would be, had they always been under a thermostat."),
    "outdoor_c": Field("number", "The outdoor temperature: observed, or else expected."),
    "setpoint_c": Field("number", "The set-point in force."),
    "min_c": Field("number", "The bottom of the comfort band."),
    "max_c": Field("number", "Its top."),
    "heat_mw": Field("number", "The heat that goes into the homes; negative when cooling."),
    "outside_band_k": Field("number", "How far they are above the band, or if negative below it."),
    "dissatisfied_pct": Field("number", "ISO 7730's predicted percentage of dissatisfied people."),
    "discomfort_eur": Field("number", "What plans count for that, above 5%. It is in no account."),
    "heat_demand_mw": Field("number", "The heat that is asked for: observed, or else expected."),
    "chp_mw": Field("number", "The CHP unit's electric output."),
    "chp_heat_mw": Field("number", "Its heat."),
    "heat_pump_mw": Field("number", "What the heat pump or electric boiler draws."),
    "heat_pump_heat_mw": Field("number", "Its heat."),
    "boiler_heat_mw": Field("number", "The fuel boiler's heat."),
    "tank_heat_mw": Field("number", "The heat drawn from the tank; negative while it fills."),
    "dumped_mw": Field("number", "The heat that is made and cooled away."),
    "unserved_mw": Field("number", "The demand for heat that is not met."),
    "fuel_mw": Field("number", "The fuel that the CHP unit and the boiler burn."),
    "vehicle": Field("text", "The vehicle's name."),
    "arrival": Field("instant", "When it was plugged in."),
    "departure": Field("instant", "When it left."),
    "arrival_mwh": Field("number", "Its charge on arrival."),
    "target_mwh": Field("number", "The charge that it was to leave with."),
    "departure_mwh": Field("number", "The charge that it left with."),
    "attainable": Field("flag", "Whether full power in each whole period of its stay was enough."),
    # Delivery and terms
    "basis": Field(
        "text",
        "`metered`; `simulated`; `assumed` from a live asset's orders, as it has no meter; "
        "`pending` a reading; or `planned` and still to come.",
        ("metered", "simulated", "assumed", "pending", "planned"),
    ),
    "cap_mw": Field("number", "The most that a plant may produce."),
    "issued_mw": Field("number", "What the asset was told: its set-point, or else its plan."),
    "expected_mw": Field("number", "While the power is not known, what its orders would give."),
    "is_delivered": Field("flag", "Whether these are of the delivery, and not of the last plan."),
    "scope": Field(
        "text",
        "`asset`, `inverter`, `site`, `connection`, `bus`, `line` or `portfolio`.",
        ("asset", "inverter", "site", "connection", "bus", "line", "portfolio"),
    ),
    "subject": Field("text", "Its name. A line has that of the bus that it feeds."),
    "breach": Field("text", "The limit or the promise that was not kept."),
    "excess": Field("number", "By how much: p.u. at a bus, MVA on a line, and else MW."),
    "required_mw": Field("number", "The upward reserve that the orders were to hold."),
    "held_mw": Field("number", "The upward reserve that was held. NULL while a holder is unread."),
    "entry": Field("integer", "Numbers a day's terms, or the rows that were recorded together."),
    "kind": Field(
        "text",
        "`portfolio`, `asset`, `booking`, `site`, `tariff`, `network_tariff`, `feeder` or `rules`.",
    ),
    "name": Field("text", "The entry's name. A booking has its fleet's."),
    # Outputs and devices
    "output": Field("text", "The name of the `[[outputs]]` entry."),
    "content": Field("text", "`orders`, `plans` or `setpoints`.", ("orders", "plans", "setpoints")),
    "outcome": Field("text", "What came of it; see the view's description."),
    "attempted_at": Field("instant", "When it was tried."),
    "attempt": Field("integer", "Counts the attempts to send this decision to this output."),
    "message_key": Field("text", "The idempotency key, and the file's name."),
    "message_version": Field("integer", "A higher one replaces a lower one on the same subject."),
    "decision_id": Field("text", "The `run_id` of the decision that was handed on."),
    "valid_until": Field("instant", "The gate, the day's end, or the end of a set-point's period."),
    "detail": Field("text", "The cause of a failure, or what was changed."),
    "retry_at": Field("instant", "The next attempt waits until then."),
    "quantity": Field("text", "The register's key in `[[devices]]`."),
    "device_value": Field("number", "After scale and sign: MW, Mvar, MWh, a share or a count."),
    "words": Field("text", "The registers' contents, in hexadecimal."),
    # Network
    "bus": Field("text", "The bus's name."),
    "voltage_pu": Field("number", "By the linear model that plans use."),
    "ac_voltage_pu": Field("number", "By the AC power flow."),
    "reactive_mvar": Field("number", "Reactive power drawn. The feeder's is before losses."),
    "losses_mw": Field("number", "Line losses, by the AC power flow where there is one."),
    "site": Field("text", "The site's name, or that of an asset or a meter which is in none."),
    "net_load_mw": Field("number", "The site's planned consumption less generation."),
    "signal_eur_mwh": Field("number", "The local price plus the transformer term."),
    "loss_eur_mwh": Field("number", "The part of the local price that is for line losses."),
    "transformer_eur_mwh": Field("number", "The marginal cost of the site's transformer losses."),
    "response_mw": Field("number", "The net load that is best for the site alone at the signal."),
    # Members
    "tariff": Field("text", "The name of the site's tariff."),
    "import_mwh": Field("number", "Drawn at the site's meter."),
    "export_mwh": Field("number", "Fed in at the site's meter."),
    "tariff_eur": Field("number", "The metered energy at the tariff's prices."),
    "rebate_eur": Field(
        "number", "Taken off the site's cost, so that its day is no worse than alone."
    ),
    "bill_eur": Field("number", "`tariff_eur`, `operating_eur` and `grid_eur`, less `rebate_eur`."),
    "alone_eur": Field(
        "number", "What the site's own best plan would have cost on the same readings."
    ),
    "saving_eur": Field("number", "`alone_eur` less `bill_eur`."),
    "planned_eur": Field("number", "The site's cost on the day-ahead forecasts, after the rebate."),
    "planned_alone_eur": Field(
        "number", "The same for its own best plan. Never below `planned_eur`."
    ),
    "bills_eur": Field("number", "The members' bills together."),
    "margin_eur": Field(
        "number", "`bills_eur` less `total_eur`: positive if the aggregator keeps money."
    ),
    "net_margin_eur": Field(
        "number", "`margin_eur` less `grid_eur` and the operating costs that no bill has credited."
    ),
    "local_mw": Field("number", "Bought from other sites; negative when sold to them."),
    "grid_mw": Field("number", "Bought from the grid; negative when sold to it."),
    "local_buy_eur_mwh": Field("number", "What a site pays for power from other sites."),
    "local_sell_eur_mwh": Field("number", "What it is paid for power to them."),
    "utopia_eur": Field("number", "The site's least cost if all its power were traded locally."),
    "tariff_group": Field("text", "The asset's kind and group; NULL if it is in none."),
    "own_eur_mwh": Field("number", "Its own cost for each MWh in the first schedule."),
    "group_eur_mwh": Field("number", "Its group's tariff."),
    "scheduled_mwh": Field("number", "Produced, discharged or turned down, at its own prices."),
    "rescheduled_mwh": Field("number", "The same at the groups' tariffs."),
    "paid_before_eur": Field("number", "Paid to its owner at its own prices."),
    "paid_after_eur": Field("number", "Paid to its owner at the group's tariff."),
    "owner_gain_eur": Field(
        "number", "`paid_after_eur` less the asset's own cost of that schedule."
    ),
    "aggregator_gain_eur": Field(
        "number", "The fall in what the asset costs in payments and energy."
    ),
    "iterations": Field("integer", "The rounds of ADMM; 0 for a central solve."),
    # Coordination and islanding
    "mismatch_mw": Field("number", "The furthest that a site's power is from its target."),
    "converged": Field("flag", "Whether the method met its tolerances."),
    "seconds": Field("number", "The wall time that the method took."),
    "iteration": Field("integer", "The round of messages, from 1.", above=0),
    "primal_residual_mw": Field("number", "The largest gap between an answer and its target."),
    "dual_residual_eur_mwh": Field("number", "The largest move of a target, times its penalty."),
    "penalty": Field("number", "The geometric mean of ADMM's penalties, in EUR/MWh for each MW."),
    "outage_start": Field("instant", "When the outage begins."),
    "outage_case": Field(
        "text",
        "`networked` or `alone`, from the delivered state; `foreseen` from midnight; or from the "
        "day's best plan with a `reserve` or `no reserve`.",
    ),
    "critical_unserved_mwh": Field("number", "The critical demand that is shed."),
    "non_critical_unserved_mwh": Field("number", "The other demand that is shed."),
    "hours_survived": Field("number", "Until critical demand is first shed, or the outage ends."),
    "outage_eur": Field("number", "The cost of the days planned, with what is shed at its value."),
    "reserve_mw": Field("number", "The reserve's power."),
    "reserve_load_share": Field("number", "The share of the load that it holds beside that."),
    "reserve_h": Field("number", "How long it lasts."),
    "reserve_eur": Field("number", "What holding it adds to the best plan's cost, for a day."),
    "role": Field("text", "`source`, `shed critical`, `shed other` or `spill`."),
    "shortage_mw": Field("number", "The island's load less its PV and wind, as the agent sees it."),
    "diffusion_mw": Field("number", "What the agent gives or sheds, by talking to neighbours."),
    "central_mw": Field("number", "The same by a central solve."),
    "error_mw": Field("number", "The island's net demand above its forecast."),
    "planned_mw": Field("number", "The source's output in the plan on forecasts."),
    "droop_mw": Field("number", "Its output once the error is shared."),
    "saturated": Field("flag", "Whether it is at a limit, short of its share."),
    "uncovered_mw": Field("number", "The part of the island's error that no source covers."),
    "action": Field("text", "`form the grid`, `connect source`, `connect load` or `leave off`."),
    "blocks": Field("integer", "How many of the load's blocks."),
    "switching_step": Field("integer", "Actions of one step are taken together."),
    "priority": Field("integer", "1 for critical load, and 2 for the rest."),
    "headroom_mw": Field("number", "What the grid-forming unit can still take on."),
    "contract": Field("text", "`flat`, `own response`, `controlled`, `alone` or `pool share`."),
    "in_force": Field("flag", "Whether the site was billed so: `member_eur` is its `bill_eur`."),
    "member_eur": Field("number", "The member's cost: the sum of the four that follow."),
    "market_eur": Field("number", "What the market is paid for the site."),
    "own_eur": Field("number", "The site's operating costs and network charges."),
    "fees_eur": Field("number", "Its fees for trading alone."),
    "aggregator_eur": Field("number", "The aggregator's margin on it."),
    "error_mwh": Field("number", "The sum of its errors without their signs."),
    "imbalance_alone_eur": Field("number", "What they cost alone, beyond day-ahead prices."),
    "imbalance_pooled_eur": Field("number", "The same at the prices of the pool's net error."),
    "elasticity": Field("number", "The elasticity that was assumed."),
    "tariff_eur_mwh": Field("number", "The member's present price."),
    "proposed_eur_mwh": Field("number", "The proposed one."),
    "supply_eur_mwh": Field("number", "The day-ahead price, with network losses."),
    "normal_mwh": Field("number", "The forecast of its loads at the present price."),
    "demand_mwh": Field("number", "Their demand at the proposed one."),
    "normal_margin_eur": Field("number", "The aggregator's margin at the present price."),
    "proposed_margin_eur": Field("number", "At the proposed one."),
    "normal_surplus_eur": Field("number", "The consumer surplus at the present price."),
    "proposed_surplus_eur": Field("number", "At the proposed one."),
    "note": Field("text", "A sentence."),
    "arrangement": Field(
        "text", "`networked` if sites share power, or `alone`.", ("networked", "alone")
    ),
    "critical_demand_mwh": Field("number", "The critical share of load, while the grid is lost."),
    "critical_served_mwh": Field("number", "How much of that is served."),
    "non_critical_demand_mwh": Field("number", "The rest of the load, while the grid is lost."),
    "non_critical_served_mwh": Field("number", "How much of that is served."),
    "spilled_mwh": Field("number", "PV and wind that nothing can take, while the grid is lost."),
    # Settlement
    "energy_mwh": Field("number", "The asset's metered energy; negative when it produces."),
    "operating_eur": Field(
        "number", "Fuel, starts, wear, and compensation for turning down. A bill credits the last."
    ),
    "retail_eur_mwh": Field("number", "The revenue for each MWh that it meters."),
    "retail_eur": Field("number", "Received from customers."),
    "cost_eur": Field(
        "number", "`total_eur`, `operating_eur` and `grid_eur`: what strategies are compared on."
    ),
    "grid_eur": Field("number", "Network charges, on energy and on the month's peak."),
    "network_tariff": Field("text", "The name of the meter's network tariff."),
    "import_eur": Field("number", "The network charge on `import_mwh`."),
    "export_eur": Field("number", "The network charge on `export_mwh`."),
    "peak_eur": Field("number", "The charge on what the period adds to the month's peak."),
    "month_peak_mw": Field("number", "The month's highest known import so far, if it is charged."),
    "grid_correction_eur": Field("number", "The change in settled periods' network charges."),
    "profit_eur": Field("number", "`retail_eur` less `cost_eur`."),
    "factor": Field("number", "What the series is multiplied by to give consumption."),
    "correction_eur": Field("number", "The change in what was settled, or billed, before."),
    "newly_settled_eur": Field("number", "The payment for periods that were pending before."),
    "corrected_periods": Field("integer", "Settled periods whose payment changed."),
    "previous_total_eur": Field("number", "The day's total in the version before."),
    "operating_correction_eur": Field("number", "The same for their operating costs."),
    "retail_correction_eur": Field("number", "The same for their retail revenue."),
    "bills_correction_eur": Field("number", "The change in the bills; see `bill_corrections`."),
    "previous_bill_eur": Field("number", "The site's bill before; NULL if it had none."),
    "settlement_id": Field("text", "The `run_id` of the settlement that was billed."),
    "cause": Field("text", "`data`, `repriced`, or `decisions` if the day was simulated anew."),
    "day_ahead_mwh": Field("number", "Bought day-ahead."),
    "intraday_mwh": Field("number", "Bought in the intraday auctions."),
    "metered_mwh": Field("number", "Consumed, net of generation."),
    "imbalance_mwh": Field("number", "Bought less metered: positive is long."),
    "absolute_imbalance_mwh": Field(
        "number", "The sum of each period's imbalance without its sign."
    ),
    "imbalance_price_eur_mwh": Field("number", "The long price when long, else the short price."),
    "day_ahead_eur": Field("number", "Paid for the day-ahead trade."),
    "intraday_eur": Field("number", "Paid for the intraday trades."),
    "imbalance_eur": Field("number", "Paid for the imbalance."),
    "total_eur": Field("number", "The three payments together."),
    "pending_periods": Field("integer", "Periods that lack a reading or a price."),
    "degraded": Field("flag", "Whether any step of the day used a fallback."),
}
