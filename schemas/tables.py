"""The stored tables. Plain data, so that commands that only query need not import pandera."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    name: str
    key: tuple[str, ...]
    """These columns identify a row."""
    required: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()
    """These may be NULL."""

    @property
    def columns(self) -> tuple[str, ...]:
        return (*self.key, *self.required, *self.optional)


_DAY = ("run_id", "strategy", "mode", "delivery_day")
_AUCTION = (*_DAY, "auction")
_SHARED = ("run_id", "delivery_day", "auction", "series")

SERIES = Table(
    "series",
    key=("run_id", "series", "period_start", "vintage"),
    required=(
        *("period_minutes", "unit", "published_at", "known_at", "recorded_at"),
        *("revision", "source"),
    ),
    optional=("value",),
)
INGESTS = Table(
    "ingests",
    key=("run_id",),
    required=(
        *("source", "file", "sha256", "settings", "recorded_at", "months"),
        *("added", "revised", "unchanged", "retracted"),
    ),
)
RUNS = Table(
    "runs",
    key=("run_id",),
    required=(
        *("step", "mode", "delivery_day", "version", "status"),
        *("started_at", "finished_at", "fingerprint", "ingests_seen"),
    ),
    optional=(
        *("strategy", "auction", "decision_time", "fallbacks", "solver_status", "solver_seconds"),
        *("objective_eur", "gap", "gap_limit", "time_limit_s"),
    ),
)
FORECASTS = Table("forecasts", (*_SHARED, "period_start"), ("period_minutes", "value", "method"))
PERCENTILE_COLUMNS = tuple(f"p{percent:02}" for percent in range(5, 100, 5))
FORECAST_BANDS = Table(
    "forecast_bands",
    key=(*_SHARED, "period_start"),
    required=("period_minutes", "value", *PERCENTILE_COLUMNS),
    optional=("baseline",),
)
FORECAST_SCORES = Table(
    "forecast_scores",
    _SHARED,
    ("hours", "mae", "crps", "coverage_80", "coverage_90"),
    ("baseline_mae",),
)
ERROR_MODELS = Table("error_models", _SHARED, ("phi", "sigma", "observations"))
SCENARIOS = Table(
    "scenarios",
    key=(*_AUCTION, "variable", "scenario", "period_start"),
    required=("period_minutes", "probability", "value"),
)
BIDS = Table(
    "bids", (*_AUCTION, "period_start", "side", "price_eur_mwh"), ("period_minutes", "quantity_mw")
)
BLOCK_BIDS = Table(
    "block_bids",
    (*_AUCTION, "block", "period_start"),
    ("period_minutes", "side", "price_eur_mwh", "quantity_mw", "simulated_rejection"),
)
BLOCK_RESULTS = Table("block_results", (*_AUCTION, "block"), ("accepted",), ("surplus_eur",))
TRADES = Table(
    "trades",
    (*_AUCTION, "period_start"),
    ("period_minutes", "matched"),
    ("price_eur_mwh", "power_mw"),
)
_ASSET = (*_DAY, "asset", "period_start")
PLANS = Table(
    "plans", _ASSET, ("period_minutes", "power_mw", "operating_eur"), ("auction", "stored_mwh")
)
SETPOINTS = Table("setpoints", _ASSET, ("period_minutes", "power_mw"), ("stored_mwh",))
REACTIVE_SETPOINTS = Table(
    "reactive_setpoints", _ASSET, ("period_minutes", "reactive_mvar"), ("auction",)
)
DELIVERIES = Table(
    "deliveries",
    key=_ASSET,
    required=("period_minutes", "basis", "retail_eur_mwh"),
    optional=(
        "power_mw",
        "issued_mw",
        "expected_mw",
        "stored_mwh",
        "reactive_mvar",
        "operating_eur",
    ),
)
BUS_DELIVERIES = Table(
    "bus_deliveries",
    (*_DAY, "period_start", "bus"),
    ("period_minutes", "voltage_pu"),
    ("ac_voltage_pu",),
)
FEEDER_DELIVERIES = Table(
    "feeder_deliveries",
    (*_DAY, "period_start"),
    ("period_minutes", "power_mw", "reactive_mvar"),
    ("losses_mw",),
)
BREACHES = Table(
    "breaches",
    (*_DAY, "scope", "subject", "breach", "period_start"),
    ("period_minutes",),
    ("excess",),
)
RESERVES = Table(
    "reserves", (*_DAY, "period_start"), ("period_minutes",), ("required_mw", "held_mw")
)
TERMS = Table("terms", (*_DAY, "entry"), ("kind", "name", "settings"))
REPRICINGS = Table("repricings", _DAY)
PLAN_PARTS = Table("plan_parts", (*_ASSET, "part"), ("gain_mwh",), ("auction",))
PLAN_LEVELS = Table("plan_levels", (*_ASSET, "measure"), ("period_minutes", "level"), ("auction",))
EV_SESSIONS = Table(
    "ev_sessions",
    key=(*_DAY, "asset", "vehicle", "arrival"),
    required=("departure", "arrival_mwh", "target_mwh", "departure_mwh", "attainable"),
)
ASSET_RESULTS = Table(
    "asset_results", _ASSET, ("period_minutes",), ("energy_mwh", "operating_eur", "retail_eur")
)
BUS_PLANS = Table(
    "bus_plans",
    (*_AUCTION, "period_start", "bus"),
    ("period_minutes", "voltage_pu"),
    ("ac_voltage_pu", "price_eur_mwh"),
)
FEEDER_PLANS = Table(
    "feeder_plans",
    (*_AUCTION, "period_start"),
    ("period_minutes", "power_mw", "reactive_mvar"),
    ("losses_mw",),
)
SITE_PLANS = Table(
    "site_plans",
    key=(*_AUCTION, "period_start", "site"),
    required=(
        *("period_minutes", "net_load_mw", "signal_eur_mwh"),
        *("loss_eur_mwh", "transformer_eur_mwh", "response_mw"),
    ),
)
COORDINATION = Table(
    "coordination",
    (*_AUCTION, "method"),
    ("objective_eur", "mismatch_mw", "iterations", "converged", "seconds"),
)
COORDINATION_STEPS = Table(
    "coordination_steps",
    (*_AUCTION, "iteration"),
    ("primal_residual_mw", "dual_residual_eur_mwh", "penalty", "objective_eur"),
)
ISLANDING = Table(
    "islanding",
    key=(*_AUCTION, "site", "arrangement"),
    required=(
        *("critical_demand_mwh", "critical_served_mwh"),
        *("non_critical_demand_mwh", "non_critical_served_mwh", "spilled_mwh"),
    ),
)
METERS = Table("meters", (*_DAY, "asset"), ("factor", "retail_eur_mwh"), ("series",))
SETTLEMENT = Table(
    "settlement",
    key=(*_DAY, "period_start"),
    required=("period_minutes", "status"),
    optional=(
        *("day_ahead_mwh", "intraday_mwh", "metered_mwh", "imbalance_mwh"),
        *("imbalance_price_eur_mwh", "day_ahead_eur", "intraday_eur", "imbalance_eur", "total_eur"),
        *("operating_eur", "retail_eur"),
    ),
)
NETWORK_CHARGES = Table(
    "network_charges",
    key=(*_DAY, "site", "period_start"),
    required=("period_minutes", "network_tariff"),
    optional=(
        *("import_mwh", "export_mwh", "month_peak_mw"),
        *("import_eur", "export_eur", "peak_eur", "grid_eur"),
    ),
)
MEMBER_BILLS = Table(
    "member_bills",
    key=(*_DAY, "site"),
    required=("tariff", "status"),
    optional=(
        *("import_mwh", "export_mwh", "tariff_eur", "operating_eur", "rebate_eur", "bill_eur"),
        *("alone_eur", "saving_eur", "planned_eur", "planned_alone_eur"),
    ),
)
AGGREGATOR_MARGIN = Table(
    "aggregator_margin",
    key=_DAY,
    required=("status",),
    optional=("bills_eur", "total_eur", "margin_eur", "operating_eur", "net_margin_eur"),
)
BILL_CORRECTIONS = Table(
    "bill_corrections",
    (*_DAY, "site"),
    ("settlement_id", "correction_eur"),
    ("previous_bill_eur", "bill_eur"),
)
LOCAL_TRADES = Table(
    "local_trades",
    key=(*_DAY, "method", "site", "period_start"),
    required=("period_minutes", "local_mw", "grid_mw", "local_buy_eur_mwh", "local_sell_eur_mwh"),
)
LOCAL_RESULTS = Table(
    "local_results",
    key=(*_DAY, "method", "site"),
    required=("planned_eur", "planned_alone_eur", "utopia_eur", "rebate_eur", "iterations"),
)
TARIFF_GROUPS = Table(
    "tariff_groups",
    key=(*_DAY, "asset"),
    required=(
        *("scheduled_mwh", "rescheduled_mwh", "paid_before_eur", "paid_after_eur"),
        *("owner_gain_eur", "aggregator_gain_eur"),
    ),
    optional=("tariff_group", "own_eur_mwh", "group_eur_mwh"),
)
OUTPUT_ATTEMPTS = Table(
    "output_attempts",
    key=("run_id", "entry"),
    required=("output", "content", "delivery_day", "outcome", "attempted_at"),
    optional=(
        *("auction", "message_key", "message_version", "decision_id", "valid_until"),
        *("detail", "retry_at"),
    ),
)
DEVICE_LOG = Table(
    "device_log",
    key=("run_id", "entry"),
    required=(
        *("asset", "delivery_day", "period_start", "quantity", "outcome", "attempted_at"),
        "fingerprint",
    ),
    optional=("device_value", "words", "detail"),
)
_OUTAGE = (*_DAY, "outage_start")
_SERVICE = (
    *("critical_demand_mwh", "critical_unserved_mwh", "non_critical_unserved_mwh"),
    *("spilled_mwh", "hours_survived"),
)
OUTAGE_TABLES = {
    "results": Table("outages", (*_OUTAGE, "outage_case"), ("hours", *_SERVICE, "outage_eur")),
    "sites": Table("outage_sites", (*_OUTAGE, "outage_case", "site"), _SERVICE),
    "reserve": Table(
        "outage_reserve", _DAY, ("reserve_mw", "reserve_load_share", "reserve_h", "reserve_eur")
    ),
    "sharing": Table(
        "outage_sharing",
        (*_OUTAGE, "asset", "role"),
        ("shortage_mw", "diffusion_mw", "central_mw", "iterations", "converged"),
    ),
    "droop": Table(
        "outage_droop",
        (*_OUTAGE, "period_start", "asset"),
        ("error_mw", "planned_mw", "droop_mw", "saturated", "uncovered_mw"),
    ),
    "restoration": Table(
        "restoration",
        (*_OUTAGE, "entry"),
        ("asset", "action", "blocks", "power_mw"),
        ("switching_step", "priority", "headroom_mw"),
    ),
}
CONTRACTS = Table(
    "contracts",
    (*_DAY, "site", "contract"),
    ("in_force", "member_eur", "market_eur", "own_eur", "fees_eur", "aggregator_eur"),
    ("tariff",),
)
POOLING = Table(
    "pooling",
    (*_DAY, "site"),
    ("error_mwh", "imbalance_alone_eur", "imbalance_pooled_eur", "market_eur"),
)
RETAIL_PRICES = Table(
    "retail_prices",
    key=(*_DAY, "site", "period_start"),
    required=(
        *("period_minutes", "elasticity", "tariff_eur_mwh", "proposed_eur_mwh", "supply_eur_mwh"),
        *("normal_mwh", "demand_mwh", "normal_margin_eur", "proposed_margin_eur"),
        *("normal_surplus_eur", "proposed_surplus_eur"),
    ),
)
STUDY_NOTES = Table("study_notes", (*_DAY, "step", "entry"), ("note",))

STEP_TABLES = (
    FORECASTS,
    FORECAST_BANDS,
    FORECAST_SCORES,
    ERROR_MODELS,
    SCENARIOS,
    BIDS,
    BLOCK_BIDS,
    BLOCK_RESULTS,
    TRADES,
    PLANS,
    PLAN_PARTS,
    PLAN_LEVELS,
    SETPOINTS,
    REACTIVE_SETPOINTS,
    DELIVERIES,
    BUS_DELIVERIES,
    FEEDER_DELIVERIES,
    BREACHES,
    RESERVES,
    TERMS,
    REPRICINGS,
    BILL_CORRECTIONS,
    EV_SESSIONS,
    ASSET_RESULTS,
    BUS_PLANS,
    FEEDER_PLANS,
    SITE_PLANS,
    COORDINATION,
    COORDINATION_STEPS,
    ISLANDING,
    METERS,
    SETTLEMENT,
    NETWORK_CHARGES,
    MEMBER_BILLS,
    AGGREGATOR_MARGIN,
    LOCAL_TRADES,
    LOCAL_RESULTS,
    TARIFF_GROUPS,
    *OUTAGE_TABLES.values(),
    CONTRACTS,
    POOLING,
    RETAIL_PRICES,
    STUDY_NOTES,
    OUTPUT_ATTEMPTS,
    DEVICE_LOG,
)
TABLES = (SERIES, INGESTS, RUNS, *STEP_TABLES)
