"""An exchange's list of products, which dates each price by its trading and by its delivery."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from flexbid.sources.settings import Source
from flexbid.sources.tables.sheet import Column, Sheet, folded
from flexbid.sources.tables.spelling import is_dated

_TRADING = {"trading", "trade", "negociacion"}
_DELIVERY = {"delivery", "entrega"}
_FIRST, _LAST = {"first", "primer"}, {"last", "ultimo"}
_PRODUCT = {"product", "producto"}


def by_delivery(sheet: Sheet, source: Source) -> tuple[Sheet, Source]:
    """A price belongs to its delivery, unless `time_column` asks for the trading day."""

    def dated(*kinds: set[str]) -> Column | None:
        named = (c for c in sheet.columns if all(c.words & kind for kind in kinds))
        return next((c for c in named if c.mostly(is_dated)), None)

    traded, first, last = dated(_TRADING), dated(_DELIVERY, _FIRST), dated(_DELIVERY, _LAST)
    if not (traded and first and last) or folded(source.time_column or "") == folded(traded.name):
        return sheet, source
    is_day = np.asarray(pc.equal(first.text, last.text))
    sheet.notes.append(
        f"Prices are dated by {first.name!r}."
        + " Products for more than a day are left out." * (not is_day.all())
    )
    product = next((c.name for c in sheet.columns if c.bare in _PRODUCT), None)
    kept = replace(sheet, columns=[c for c in sheet.columns if c not in (traded, last)])
    keys = {"series_column": source.series_column or product, "time_column": first.name}
    return kept.take(np.flatnonzero(is_day)), source.model_copy(update=keys)
