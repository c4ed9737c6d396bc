"""The tables that follow from decisions and data, and the steps that work each one out."""

from schemas import tables

QUESTIONS = ("study_outage", "study_contracts", "study_retail_prices")
"""Steps that are only done on request. If their rows are lost, their answers are withdrawn."""

REBUILT_BY: dict[str, tuple[str, ...]] = {tables.STUDY_NOTES.name: QUESTIONS} | {
    table.name: (step,)
    for step, made in {
        "clear": (tables.TRADES, tables.BLOCK_RESULTS),
        "deliver": (
            *(tables.DELIVERIES, tables.BUS_DELIVERIES, tables.FEEDER_DELIVERIES),
            *(tables.BREACHES, tables.RESERVES, tables.EV_SESSIONS),
        ),
        "settle": (tables.SETTLEMENT, tables.ASSET_RESULTS, tables.NETWORK_CHARGES),
        "bill": (tables.MEMBER_BILLS, tables.AGGREGATOR_MARGIN),
        "score": (tables.FORECAST_SCORES,),
        "trade_locally": (tables.LOCAL_TRADES, tables.LOCAL_RESULTS),
        "group_tariffs": (tables.TARIFF_GROUPS,),
        "study_outage": tables.OUTAGE_TABLES.values(),
        "study_contracts": (tables.CONTRACTS, tables.POOLING),
        "study_retail_prices": (tables.RETAIL_PRICES,),
        "study_islanding": (tables.ISLANDING,),
    }.items()
    for table in made
}
