"""Each table's pandera checks, derived from the catalogue."""

from functools import cache

import numpy as np
import pandas as pd
import pandera.pandas as pandera
import pyarrow as pa
from pandera.errors import SchemaError

from flexbid.errors import WarehouseError
from schemas.arrow import arrow_schema as arrow_schema  # Its home in the first release.
from schemas.fields import FIELDS
from schemas.tables import SERIES, SETTLEMENT, Table

_ROW_CHECKS = {
    SERIES: pandera.Check(
        lambda rows: rows["known_at"] >= rows["published_at"],
        error="nothing is known before it is published",
    ),
    SETTLEMENT: pandera.Check(
        lambda rows: rows["total_eur"].isna() == (rows["status"] == "pending"),
        error="a period is pending exactly when it has no total",
    ),
}


@cache
def pandera_schema(table: Table) -> pandera.DataFrameSchema:
    """Arrow has enforced the types by now, so this checks the values."""
    return pandera.DataFrameSchema(
        {
            name: pandera.Column(checks=_checks(name), nullable=name in table.optional)
            for name in table.columns
        },
        checks=_ROW_CHECKS.get(table),
        unique=list(table.key),
        strict=True,
        name=table.name,
    )


def validate(table: Table, rows: pa.Table) -> None:
    try:
        frame: pd.DataFrame = rows.to_pandas(strings_to_categorical=True, date_as_object=False)
        pandera_schema(table).validate(frame, inplace=True)
    except SchemaError as error:
        raise WarehouseError(f"Rows for {table.name} break its contract: {error}") from error


def _checks(name: str) -> list[pandera.Check]:
    field, checks = FIELDS[name], []
    if field.kind == "number":
        checks.append(pandera.Check(np.isfinite, error="finite"))
    if field.choices:
        checks.append(pandera.Check.isin(field.choices))
    if field.above is not None:
        checks.append(pandera.Check.gt(field.above))
    if field.within is not None:
        checks.append(pandera.Check.in_range(*field.within))
    return checks
