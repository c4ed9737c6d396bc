"""Keeps every module importable under the path that a release gave it."""

import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

MOVED = {
    "flexbid.assets.ev.table": "flexbid.sources.tables.sessions",
    "flexbid.assets.plan": "flexbid.plan",
    "flexbid.decisions.delivery": "flexbid.delivery.physics",
    "flexbid.decisions.outage": "flexbid.studies.outage",
    "flexbid.market.grid": "flexbid.grid",
    "flexbid.members.day": "flexbid.studies.day",
    "flexbid.members.exchange": "flexbid.studies.exchange",
    "flexbid.members.groups": "flexbid.studies.groups",
    "flexbid.members.trading": "flexbid.studies.trading",
    "flexbid.network.coordination": "flexbid.planning.coordination",
    "flexbid.network.islanding": "flexbid.studies.islanding",
    "flexbid.network.signals": "flexbid.planning.signals",
    "flexbid.optimization.model": "flexbid.planning.model",
    "flexbid.readiness": "flexbid.config.readiness",
    "flexbid.scenarios.paths": "flexbid.forecasting.paths",
    "flexbid.settlement.metering": "flexbid.delivery.metering",
    "flexbid.sources.catalog": "flexbid.sources.publishers.catalog",
    "flexbid.sources.entsoe": "flexbid.sources.publishers.entsoe",
    "flexbid.sources.esios": "flexbid.sources.publishers.esios",
    "flexbid.sources.live": "flexbid.sources.services",
    "flexbid.sources.meter": "flexbid.sources.meters.meter",
    "flexbid.sources.meter_times": "flexbid.sources.meters.times",
    "flexbid.sources.meter_totals": "flexbid.sources.meters.totals",
    "flexbid.sources.omie": "flexbid.sources.publishers.omie",
    "flexbid.sources.omie_report": "flexbid.sources.publishers.omie_report",
    "flexbid.sources.reserved": "flexbid.sources.publishers.reserved",
    "flexbid.sources.tables.lengths": "flexbid.sources.sampling.steps",
    "flexbid.sources.zones": "flexbid.sources.publishers.zones",
    "tasks.coordination_rows": "warehouse.network_rows",
    "tasks.desk": "warehouse.desk",
    "tasks.fingerprint": "warehouse.fingerprint",
    "tasks.look": "flows.look",
    "tasks.meters": "warehouse.meter_totals",
    "tasks.network_rows": "warehouse.network_rows",
    "tasks.rows": "warehouse.rows",
}
"""A folder's entry covers the modules in it."""


class _Alias(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        for old, new in MOVED.items():
            if fullname == old or fullname.startswith(f"{old}."):
                return ModuleSpec(fullname, self, origin=new + fullname.removeprefix(old))
        return None

    def exec_module(self, module: ModuleType) -> None:
        # The same module under both names, so that classes and patches are shared.
        if module.__spec__ and module.__spec__.origin:
            sys.modules[module.__name__] = import_module(module.__spec__.origin)


sys.meta_path.insert(0, _Alias())
