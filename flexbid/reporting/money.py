"""Sections on what each strategy paid, over the periods that all of them have settled."""

import pandas as pd

from flexbid.reporting import comparison, parts
from flexbid.reporting.data import Report
from flexbid.reporting.parts import Section, Table, axis, figure, label, number, points
from flexbid.reporting.wording import wording


def _totals(report: Report) -> pd.DataFrame:
    sums = report.daily.drop(columns="delivery_day").groupby("strategy").sum()
    return sums.reindex(report.strategies)


def bill(report: Report) -> Section:
    totals, coverage = _totals(report), report.coverage.set_index("strategy")
    paid_eur, compared = totals["cost_eur"], int(totals["periods"].fillna(0).iloc[0])
    standing, words = report.standing, wording(report)
    columns = {f"{words.bill}, EUR": (words.sign * totals["total_eur"]).map(number)}
    if operates := totals["operating_eur"].any():
        columns["Operating, EUR"] = totals["operating_eur"].map(number)
    if is_charged := not report.network_charges.empty:
        columns["Network, EUR"] = totals["grid_eur"].map(number)
    if operates or is_charged:
        columns[f"{words.total}, EUR"] = (words.sign * paid_eur).map(number)
    if totals["retail_eur"].any():
        columns["Profit, EUR"] = (totals["retail_eur"] - paid_eur).map(number)
    if "passive" in paid_eur and len(paid_eur) > 1:
        saving_eur = paid_eur["passive"] - paid_eur
        columns[f"{words.saving}, EUR"] = saving_eur.map(number)
        if abs(paid_eur["passive"]) > 0:
            percent = 100 * saving_eur / abs(paid_eur["passive"])
            columns[f"{words.saving}, %"] = percent.map("{:z.1f}".format)
        if "perfect" in paid_eur:
            shares = map(standing.capture, report.strategies)
            cells = ["none" if share is None else number(share, ".3f") for share in shares]
            columns["Capture"] = pd.Series(cells, report.strategies)
    columns["Absolute imbalance, MWh"] = totals["absolute_mwh"].map(lambda e: number(e, ",.1f"))
    columns["Live days"] = coverage["live_days"].map(number)
    columns["Simulated days"] = coverage["simulated_days"].map(number)
    columns["Pending periods"] = coverage["pending_periods"].map(number)

    about = (
        f"Over the {compared:,} periods that every strategy shown has settled."
        if compared
        else "No period has been settled by every strategy shown, so there is nothing to compare."
    )
    about += f" Pending: {int(coverage['any_pending_periods'].max()):,} periods."
    if left_out := int(coverage["settled_periods"].max()) - compared:
        about += (
            f" Up to {left_out:,} settled periods of a strategy are left out because another"
            " lacks them; choose the strategies with --compare."
        )
    if operates or is_charged:
        total_is = words.total_is + " and network charges" * is_charged
        about += f" Strategies are compared on {words.total.lower()}: {total_is}."
    if "Capture" in columns:
        about += f" {words.saving} is against passive; capture is its share of perfect's."
    about = " ".join([about, *standing.notes])
    rows = [
        [standing.shown(name), *(column[name] for column in columns.values())]
        for name in report.strategies
    ]
    table = Table(["Strategy", *columns], rows)
    return Section(
        f"The {words.bill.lower()}", about, [table], wide=True, warnings=standing.warnings
    )


def saving(report: Report) -> Section | None:
    found = comparison.savings(report.daily, report.strategies)
    if not found:
        return None
    days, words = report.daily["delivery_day"].nunique(), wording(report)
    rows = [
        [
            report.standing.shown(one.strategy),
            report.standing.shown(one.against),
            number(one.total_eur),
            " to ".join(map(number, one.interval_eur)) if one.interval_eur else "n/a",
            number(one.total_eur / days, ",.2f"),
            _verdict(report, one),
        ]
        for one in found
    ]
    header = [
        "Strategy",
        "Against",
        f"{words.saving}, EUR",
        "95% interval, EUR",
        "EUR a day",
        "Verdict",
    ]
    about = (
        f"From resampling the {days} daily differences in blocks of {comparison.block_days(days)}"
        " days. It shows day-to-day chance within this range, not what another season would bring."
        if days >= comparison.MIN_DAYS
        else f"An interval needs at least {comparison.MIN_DAYS} days; this range has {days}."
    )
    return Section(
        f"How sure the {words.saving.lower()} is", about, [Table(header, rows, 2)], wide=True
    )


def _verdict(report: Report, one: comparison.Saving) -> str:
    pair, words = {one.strategy, one.against}, wording(report)
    if pair & set(report.standing.barely_traded):
        return "none: too little traded"
    if pair & set(report.standing.with_hindsight):
        return "a yardstick, not tradable"
    if one.interval_eur is None:
        return "too few days"
    low_eur, high_eur = one.interval_eur
    return words.better if low_eur > 0 else words.worse if high_eur < 0 else "within chance"


def cumulative_saving(report: Report) -> Section | None:
    if report.daily.empty:
        return None
    bills_eur = comparison.daily_bills_eur(report.daily)
    against, colours = comparison.reference(report.strategies), parts.colours(report.strategies)
    words = wording(report)
    daily_eur = bills_eur.rsub(bills_eur[against], axis=0) if against else words.sign * bills_eur
    shown_eur = daily_eur.cumsum()
    days = [f"{day:%Y-%m-%d}" for day in shown_eur.index]
    traces = [
        {
            "name": label(report.standing.shown(name)),
            "x": days,
            "y": points(shown_eur[name]),
            "mode": "lines+markers" if len(days) < 7 else "lines",
            # Its usual rival runs so close that it would hide a line of the same width.
            "line": {"color": colours[name], "width": 5 if name == "deterministic" else 2},
        }
        for name in report.strategies
        if name != against
    ]
    # Left alone, plotly puts ticks between the days of a short range.
    x = axis(type="date") | ({"dtick": 86_400_000, "tickformat": "%b %e"} if len(days) < 7 else {})
    chart = figure(traces, x, axis("EUR", rangemode="tozero"), hovermode="x unified", height=390)
    if against is None:
        about = f"A {words.saving.lower()} needs a second strategy."
        return Section(f"Cumulative {words.bill.lower()}", about, figures=[chart])
    about = f"Against {against}, by delivery day."
    return Section(f"Cumulative {words.saving.lower()}", about, figures=[chart])


def cost_by_market(report: Report) -> Section | None:
    if report.daily.empty:
        return None
    words = wording(report)
    totals, names = (
        words.sign * _totals(report),
        list(map(report.standing.shown, report.strategies)),
    )
    markets = {
        "day_ahead_eur": "Day-ahead",
        "intraday_eur": "Intraday",
        "imbalance_eur": "Imbalance",
    }
    traces = [
        {
            "type": "bar",
            "orientation": "h",
            "name": name,
            "x": points(totals[column]),
            "y": list(range(len(totals))),
            "marker": {"color": colour},
            "hovertemplate": "%{x:,.0f} EUR",
        }
        for (column, name), colour in zip(
            markets.items(), ("#4a6580", "#56b4e9", parts.RED), strict=True
        )
        if totals[column].any()
    ]
    y, height_px = parts.names_axis(names), 120 + 26 * len(totals)
    chart = figure(traces, axis("EUR"), y, barmode="relative", height=height_px)
    rows = [
        [report.standing.shown(name), *(number(totals[c][name]) for c in markets)]
        for name in report.strategies
    ]
    table = Table(["Strategy", *markets.values()], rows)
    return Section(
        f"{words.flow} by market", f"In EUR. Negative is {words.opposite}.", [table], [chart]
    )


def network_charges(report: Report) -> Section | None:
    columns = {
        "import_mwh": ("Imported, MWh", ",.1f"),
        "export_mwh": ("Exported, MWh", ",.1f"),
        "peak_mw": ("Peak, MW", ",.3f"),
        "import_eur": ("On imports, EUR", ",.0f"),
        "export_eur": ("On exports, EUR", ",.0f"),
        "peak_eur": ("On peaks, EUR", ",.0f"),
        "grid_eur": ("In all, EUR", ",.0f"),
    }
    rows = [
        [
            *(row["site"], row["network_tariff"], report.standing.shown(row["strategy"])),
            *(number(row[name], form) for name, (_, form) in columns.items()),
        ]
        for row in report.network_charges.to_dict("records")
    ]
    header = ["Meter", "Tariff", "Strategy", *(title for title, _ in columns.values())]
    about = "A month's peak is charged on the days that raise it, so compare whole months."
    return Section("Network charges", about, [Table(header, rows, 3)], wide=True) if rows else None


def imbalance_distribution(report: Report) -> Section | None:
    if report.imbalance.empty:
        return None
    spread, colours = report.imbalance.set_index("strategy"), parts.colours(report.strategies)
    marks = {"lowerfence": "p01", "q1": "p25", "median": "p50", "q3": "p75", "upperfence": "p99"}
    traces = [
        {
            "type": "box",
            "orientation": "h",
            "name": label(name),
            "y": [row],
            "marker": {"color": colours[name]},
            **{mark: points([spread[f"{p}_mw"][name]]) for mark, p in marks.items()},
        }
        for row, name in enumerate(report.strategies)
    ]
    x = axis("MW: short to the left, long to the right")
    y = parts.names_axis(list(map(report.standing.shown, report.strategies)))
    chart = figure(traces, x, y, showlegend=False, height=max(310, 110 + 36 * len(traces)))
    about = "Boxes hold the middle half of the periods, and whiskers 98% of them."
    return Section("Imbalance distribution", about, figures=[chart])
