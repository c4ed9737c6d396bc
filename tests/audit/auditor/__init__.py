"""Checks a warehouse's rows against the inputs by plain arithmetic, with no product code."""

from tests.audit.auditor import (
    bills,
    building,
    charges,
    energy,
    heat_plant,
    limits,
    money,
    position,
    relief,
    reserve,
)
from tests.audit.auditor.books import Books


def audit(case, rows):
    """Return a `Finding` for each disagreement."""
    books = Books(case, rows)
    if missing := list(energy.completeness(books)):
        return missing
    parts = (energy, limits, relief, position, money, charges, bills, reserve, heat_plant, building)
    return [finding for part in parts for finding in part.check(books)]
