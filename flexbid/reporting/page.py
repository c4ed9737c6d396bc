"""The report as one HTML page that needs no other file."""

import gzip
from base64 import b64encode
from collections.abc import Callable, Sequence
from dataclasses import replace

from jinja2 import Environment, PackageLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from flexbid.reporting import assets, blocks, curves, day, feeder, heat, money, quality, studies
from flexbid.reporting.data import DayDetail, Report
from flexbid.reporting.parts import Section

Builder = Callable[[Report], Section | None]
"""Returns None when it has nothing to say."""

RANGE_SECTIONS: tuple[Builder, ...] = (
    money.bill,
    money.saving,
    money.cumulative_saving,
    money.cost_by_market,
    money.network_charges,
    assets.saving_by_asset,
    assets.battery_cycles,
    assets.curtailed_energy,
    assets.operating_cost,
    assets.charging_targets,
    heat.comfort,
    heat.heat_balance,
    feeder.member_bills,
    *studies.SECTIONS,
    money.imbalance_distribution,
    quality.calibration,
    quality.forecast_accuracy,
    quality.degraded_days,
)
DAY_SECTIONS: tuple[Builder, ...] = (
    day.price_fan,
    curves.bid_curves,
    blocks.block_group,
    day.asset_plans,
    heat.indoor_temperatures,
    heat.heat_supply,
    day.position_against_meter,
    feeder.voltages,
    feeder.local_prices,
    feeder.convergence,
)


def render(report: Report) -> str:
    templates = Environment(
        loader=PackageLoader("flexbid.reporting"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    # Sorting would put the repeated hour of a 25-hour day out of order.
    templates.policies["json.dumps_kwargs"] = {"allow_nan": False, "separators": (",", ":")}
    sections = templates.get_template("sections.html")

    def html(builders: Sequence[Builder], detail: DayDetail) -> str:
        built = (builder(replace(report, detail=detail)) for builder in builders)
        return sections.render(sections=list(filter(None, built)))

    return templates.get_template("page.html").render(
        report=report,
        range_html=html(RANGE_SECTIONS, report.detail),
        day_html=html(DAY_SECTIONS, report.detail),
        days={each.day: _packed(html(DAY_SECTIONS, each)) for each in report.days},
        plotly_js=get_plotlyjs(),
    )


def _packed(html: str) -> str:
    """A tenth of the size. The browser unpacks only the day that is picked."""
    return b64encode(gzip.compress(html.encode(), 6, mtime=0)).decode()
