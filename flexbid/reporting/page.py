"""The report as one HTML page that needs no other file."""

from collections.abc import Callable, Sequence

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from flexbid.reporting import assets, curves, day, feeder, money, quality
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section

Builder = Callable[[Report], Section | None]
"""Returns None when it has nothing to say."""

RANGE_SECTIONS: tuple[Builder, ...] = (
    money.bill,
    money.saving,
    money.cumulative_saving,
    money.cost_by_market,
    assets.operating_cost,
    assets.charging_targets,
    feeder.member_bills,
    money.imbalance_distribution,
    quality.calibration,
    quality.forecast_accuracy,
    quality.degraded_days,
)
DAY_SECTIONS: tuple[Builder, ...] = (
    day.price_fan,
    curves.bid_curves,
    day.asset_plans,
    day.position_against_meter,
    feeder.voltages,
    feeder.local_prices,
    feeder.convergence,
)


def render(report: Report) -> str:
    def build(builders: Sequence[Builder]) -> list[Section]:
        return [section for builder in builders if (section := builder(report))]

    templates = Environment(
        loader=PackageLoader("flexbid.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Sorting would put the repeated hour of a 25-hour day out of order.
    templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    return templates.get_template("page.html").render(
        report=report,
        range_sections=build(RANGE_SECTIONS),
        day_sections=build(DAY_SECTIONS),
        plotly_js=get_plotlyjs(),
    )
