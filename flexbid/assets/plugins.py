"""Kinds of asset from other packages, which name them in the entry point group `flexbid.assets`."""

from collections.abc import Iterable
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Annotated, Any, get_args

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from flexbid.assets import AnyAsset
from flexbid.assets.base import Asset, FlexibleAsset
from flexbid.settings import suggest

GROUP = "flexbid.assets"
_OWN_CLASSES = get_args(get_args(AnyAsset)[0])
_OWN = {kind for each in _OWN_CLASSES for kind in get_args(each.model_fields["kind"].annotation)}


def is_plugged_in(kind: object) -> bool:
    return isinstance(kind, str) and kind not in _OWN


def plugged_class(kind: str) -> type[FlexibleAsset[Any]]:
    """A package is imported only when its kind is used, so a broken one stops nobody else."""
    point = _entry_point(kind)
    try:
        found = point.load()
    except Exception as error:
        raise ValueError(f"kind {kind!r}: {point.value} cannot be imported: {error!r}.") from None
    if not (isinstance(found, type) and issubclass(found, FlexibleAsset)):
        raise ValueError(f"kind {kind!r}: {point.value} must be a subclass of FlexibleAsset.")
    if lacking := sorted(found.__abstractmethods__):
        raise ValueError(f"kind {kind!r}: {point.value} must define {', '.join(lacking)}.")
    key = found.model_fields.get("kind")
    if not (key and key.is_required()):  # A default would be left out of a day's stored terms.
        raise ValueError(f'{point.value} must declare kind: Literal["{kind}"], with no default.')
    return found


def plugin_versions(assets: Iterable[Asset]) -> list[str]:
    """Like a new release, a new version of a plug-in may decide differently."""
    kinds = sorted({kind for asset in assets if is_plugged_in(kind := getattr(asset, "kind", 0))})
    return [f"{kind} {getattr(_entry_point(str(kind)).dist, 'version', '')}" for kind in kinds]


@cache
def _entry_point(kind: str) -> EntryPoint:
    points = entry_points(group=GROUP)
    found = list(points.select(name=kind))
    if not found:
        raise ValueError(
            f"unknown kind {kind!r}. {suggest(kind, _OWN | points.names)} "
            "If it is a plug-in's, install that package."
        )
    if len({point.value for point in found}) > 1:
        rivals = " and ".join(sorted(point.value for point in found))
        raise ValueError(f"kind {kind!r} is claimed by {rivals}. Uninstall one of them.")
    return found[0]


def _validate(data: Any, own: ValidatorFunctionWrapHandler) -> Any:
    if isinstance(data, dict) and is_plugged_in(data.get("kind")):
        return plugged_class(data["kind"]).model_validate(data)
    return own(data)


ConfiguredAsset = Annotated[AnyAsset, WrapValidator(_validate)]
"""One of Flexbid's own kinds, or of a plug-in's."""
