"""Each meter's peak on the earlier days of a month, from what they delivered."""

from collections.abc import Callable, Mapping
from datetime import timedelta

import numpy as np

from flexbid.arrays import Floats
from warehouse.desk import LIVE, SIMULATED, Desk

Powers = Mapping[str, Floats]


def opening_peaks_mw(
    desk: Desk, seen: Callable[[Desk], Powers | None] | None = None
) -> dict[str, float]:
    """For the meters that pay for a peak. A period that is not known sets none until it is.

    A decision passes `seen`, which gives a day's powers where it cannot know the stored ones.
    """
    meters = [meter for meter in desk.meters if meter.tariff.peak_eur_mw_month]
    peaks_mw = {meter.name: 0.0 for meter in meters}
    for back in range(1, desk.day.day if meters else 0):
        with desk.going_on_without(str(desk.day - timedelta(back)), deciding=seen is not None):
            if (book := _book(desk, back)) is None or not book.has_peak_charge:
                continue
            powers_mw = seen(book) if seen else None
            then_mw = _highest_mw(book, powers_mw) if powers_mw else _delivered_mw(book)
            # A meter that was renamed is known by its assets.
            names = {frozenset(each.shares): each.name for each in book.meters}
            for meter in meters:
                name = meter.name if meter.name in then_mw else names.get(frozenset(meter.shares))
                peaks_mw[meter.name] = max(peaks_mw[meter.name], then_mw.get(name or "", 0.0))
    return peaks_mw


def _book(desk: Desk, back: int) -> Desk | None:
    """No simulation changes a live day's money, but one goes on from the live days."""
    if ("book", back) not in desk.memo:
        modes = (LIVE,) if desk.live else (SIMULATED, LIVE)
        books = (desk.on(desk.day - timedelta(back), mode) for mode in modes)
        desk.memo["book", back] = next((each for each in books if each.is_on_record), None)
    book: Desk | None = desk.memo["book", back]
    return book


def _delivered_mw(book: Desk) -> dict[str, float]:
    if "peaks" not in book.memo:
        powers_mw = {name: each.power_mw for name, each in book.delivered().items()}
        book.memo["peaks"] = _highest_mw(book, powers_mw) if powers_mw else {}
    return dict(book.memo["peaks"])


def _highest_mw(book: Desk, powers_mw: Powers) -> dict[str, float]:
    return {
        meter.name: float(np.fmax.reduce(meter.power_mw(powers_mw, book.grid.size), initial=0.0))
        for meter in book.meters
        if meter.tariff.peak_eur_mw_month
    }
