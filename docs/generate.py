"""Write the reference pages from the schemas and the settings: `make docs`."""

import ast
import inspect
import json
import tempfile
from collections.abc import Collection, Iterator
from itertools import zip_longest
from pathlib import Path
from typing import Any, get_args

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from flexbid.assets import AnyAsset
from flexbid.assets.ev.sessions import Pattern, Stop
from flexbid.assets.heat_plant.chp import PLANTS_KEYS
from flexbid.assets.heat_plant.plant import HeatPlant
from flexbid.config.model import ConfigFile
from flexbid.market.rules import AuctionChange, CivilTimezone, SettlementChange
from flexbid.members.settings import Band
from flexbid.network.charges.settings import ChargeBand, PeriodPrices
from flexbid.outputs.devices.registers import Register
from flexbid.strategy import PRESETS
from flexbid.studies.settings import StudySettings
from schemas.fields import FIELDS
from warehouse.database import connect, open_warehouse
from warehouse.views import VIEWS

_NOTICE = "<!-- Written by `make docs`. Edit the source, not this page. -->"


def tables_page() -> Iterator[str]:
    yield f"{_NOTICE}\n\n# Tables\n"
    yield (
        "Power is in MW, energy in MWh and money in EUR. Positive means consuming, buying or "
        "paying.\nA view shows current rows; where a day is both live and simulated it shows the "
        "live one.\nEach stored table also has a `_versions` view with every version in both "
        "modes, and the\ncolumns `version`, `is_current` and `recorded_at`."
    )
    with tempfile.TemporaryDirectory() as folder:
        open_warehouse(Path(folder))
        with connect(Path(folder)) as connection:
            for view in VIEWS:
                if view.name.endswith("_versions") and view.name != "series_versions":
                    continue
                yield f"\n## {view.name}\n\n{view.about}\n"
                yield "| Column | Type | Meaning |\n|---|---|---|"
                for name, kind, *_ in connection.execute(f"DESCRIBE {view.name}").fetchall():
                    kind = kind.replace("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ")
                    yield f"| `{name}` | {kind} | {FIELDS[name].meaning} |"


def settings_page() -> Iterator[str]:
    yield f"{_NOTICE}\n\n# Settings\n"
    yield "Every key of `flexbid.toml`. [Configuration](configuration.md) explains how they fit."
    for name, field in ConfigFile.model_fields.items():
        if name == "assets":
            for kind in get_args(get_args(AnyAsset)[0]):
                kinds = ", ".join(get_args(kind.model_fields["kind"].annotation))
                yield from _keys(f"`[[assets]]`: {kinds}", kind)
            yield from _keys("`[[assets.patterns]]` of an ev_fleet", Pattern)
            yield from _keys("`stops` of a pattern", Stop)
            for unit in ("chp", "boiler", "heat_pump", "tank"):
                model = _model(HeatPlant.model_fields[unit].annotation) or HeatPlant
                yield from _keys(f"`[assets.{unit}]` of a heat_plant", model, PLANTS_KEYS)
        elif name == "studies":
            for study, own in StudySettings.model_fields.items():
                yield from _keys(f"`[studies.{study}]`", type(own.default))
        elif model := _model(field.annotation):
            title = {
                "sources": "[[sources]]",
                "outputs": "[[outputs]]",
                "devices": "[[devices]]",
                "sites": "[[sites]]",
                "islanding": "[[islanding]]",
                "tariffs": "[tariffs.NAME]",
                "network_tariffs": "[network_tariffs.NAME]",
                "strategies": "[strategies.NAME]",
            }.get(name)
            yield from _keys(f"`{title or f'[{name}]'}`", model)
            if name == "market":
                yield from _keys("`[[market.settlement]]`", SettlementChange)
                auctions = "`[[market.day_ahead]]`, `[[market.intraday]]`, `[[market.intraday_N]]`"
                yield from _keys(auctions, AuctionChange)
                yield (
                    "\nAn entry lists only what changes. A needed key must be set by some entry, "
                    "the preset's or your own."
                )
                yield from _keys("`civil_timezones` of a market", CivilTimezone)
            if name == "tariffs":
                yield from _keys("`bands` of a tariff", Band)
            if name == "network_tariffs":
                yield from _keys("`bands` of a network tariff", ChargeBand)
                yield from _keys("A network tariff's dated prices", PeriodPrices)
            if name == "devices":
                yield from _keys("A register of a device", Register)
    yield "\n## Preset strategies\n\n| Name | Differs from the defaults in |\n|---|---|"
    for name, preset in PRESETS.items():
        keys = preset.model_dump(exclude_defaults=True).items()
        yield f"| `{name}` | {', '.join(f'`{k} = {_toml(v)}`' for k, v in keys) or 'nothing'} |"


def _keys(title: str, model: type[BaseModel], but: Collection[str] = ()) -> Iterator[str]:
    yield f"\n## {title}\n\n| Key | Default | Meaning |\n|---|---|---|"
    meanings = meanings_of(model)
    for name, field in model.model_fields.items():
        if name in meanings and name not in but:
            meaning = " ".join(meanings[name].split())
            yield f"| `{field.alias or name}` | {_default(field)} | {meaning} |"


def meanings_of(model: type[BaseModel]) -> dict[str, str]:
    """The docstring under each key. One that is declared again without any is left out."""
    found: dict[str, str] = {}
    for owner in reversed(model.__mro__[: model.__mro__.index(BaseModel)]):
        if owner.__module__.startswith("flexbid") and "[" not in owner.__name__:
            body = ast.parse(inspect.getsource(owner)).body[0].body
            for key, after in zip_longest(body, body[1:]):
                if isinstance(key, ast.AnnAssign):
                    found.pop(key.target.id, None)
                    if isinstance(after, ast.Expr):
                        found[key.target.id] = after.value.value
    return found


def _model(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_model, get_args(annotation))), None)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    return "" if value in (None, (), {}) or field.alias == "from" else f"`{_toml(value)}`"


def _toml(value: object) -> str:
    return "false" if value is None else json.dumps(value, default=str)


PAGES = {"tables.md": tables_page, "settings.md": settings_page}


def render(page: str) -> str:
    return "\n".join(PAGES[page]()) + "\n"


if __name__ == "__main__":
    for page in PAGES:
        Path(__file__).with_name(page).write_text(render(page))
