"""The rows that record how sites were coordinated, and what they would serve without the grid."""

from flexbid.decisions.rescheduling import Schedule
from schemas.tables import COORDINATION, COORDINATION_STEPS, ISLANDING, Table
from tasks.rows import Row


def from_coordination(schedule: Schedule) -> dict[Table, list[Row]]:
    found = {
        COORDINATION: schedule.coordination.records if schedule.coordination else (),
        COORDINATION_STEPS: schedule.coordination.steps if schedule.coordination else (),
        ISLANDING: schedule.islanding,
    }
    return {
        table: [{name: [vars(item)[name] for item in items] for name in vars(items[0])}]
        for table, items in found.items()
        if items
    }
