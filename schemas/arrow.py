"""Each table's Arrow schema. Readers need no more, and pandera is slow to import."""

from functools import cache

import pyarrow as pa

from schemas.fields import FIELDS
from schemas.tables import Table

_ARROW_TYPES = {
    "text": pa.string(),
    "day": pa.date32(),
    "instant": pa.timestamp("us", "UTC"),
    "integer": pa.int64(),
    "number": pa.float64(),
    "flag": pa.bool_(),
}


@cache
def arrow_schema(table: Table) -> pa.Schema:
    return pa.schema([(name, _ARROW_TYPES[FIELDS[name].kind]) for name in table.columns])
