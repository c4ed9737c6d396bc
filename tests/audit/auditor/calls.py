"""An interruptible load's calls, counted from its power."""

import numpy as np
import pandas as pd

from tests.audit.auditor.books import EXACT


def least(books, asset):
    """The least reduction of a call, with the network's losses."""
    return asset.get("min_call_mw", 0) * books.loss_markup(asset)


def _spells(books, asset, power):
    """Whether it is in a call, whether it was, and for how long it had been so."""
    was_on, held, rows = False, np.inf, []
    for on in -power > least(books, asset) / 2:
        rows.append((on, was_on, held))
        was_on, held = on, books.hours + (held if on == was_on else 0)
    table = pd.DataFrame(rows, books.times)
    return table[0], table[1], table[2]


def fees_eur(books, asset):
    on, was_on, _ = _spells(books, asset, books.presumed(asset))
    return (on & ~was_on) * asset.get("call_eur", 0)


def excesses(books, asset):
    power = books.judged(asset)
    on, was_on, held = _spells(books, asset, power.fillna(books.presumed(asset)))
    starts, length = on & ~was_on, held.where(was_on, 0) + books.hours
    number = starts.groupby(books.day).cumsum()
    for limit, excess, applies in (
        ("least call", least(books, asset) + power, power < -EXACT),
        ("short call", asset.get("min_call_h", 0) - held, was_on & ~on),
        ("long call", length - asset.get("max_call_h", np.inf), on),
        ("rest", asset.get("rest_h", 0) - held, starts),
        ("calls", number - asset.get("max_calls_per_day", np.inf), starts),
    ):
        yield limit, excess.where(applies & power.notna())
