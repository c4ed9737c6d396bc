"""What a reader must know beside each study's figures."""

CAVEATS = {
    "outage": (
        "Plans know the load, the PV and the outage's end, so a real island would do worse. "
        "Droop is steady state only. The restoration sheet is advice on power balance: it checks "
        "no inrush, protection or stability."
    ),
    "contracts": (
        "In every row, the member's cost is the market's, its own, its fees and the aggregator's "
        "margin together. Its own response to a tariff has hindsight of its load and PV."
    ),
    "retail-prices": (
        "Demand, margin and consumer surplus rest on the assumed elasticity, which nothing here "
        "measures. Demand answers each period's price, and does not move to another period."
    ),
    "local-trading": "On the day-ahead forecasts, with no feeder and no network charges.",
    "tariff-groups": "On the day-ahead forecasts. Assets with equal costs gain nothing.",
}
