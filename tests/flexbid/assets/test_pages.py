import re
import tomllib
from pathlib import Path

import pytest
from pydantic import TypeAdapter

from flexbid.assets import AnyAsset

PAGES = Path(__file__).parents[3] / "docs" / "assets"


@pytest.mark.parametrize(
    "kind",
    [
        "battery",
        "shiftable",
        "generator",
        "interruptible",
        "curtailment",
        "ev_fleet",
        "building",
        "heat_plant",
    ],
)
def test_every_example_loads(kind):
    page = (PAGES / f"{kind.replace('_', '-')}.md").read_text()
    examples = re.findall(r"(?s)```toml\n(.*?)```", page)
    entries = [entry for text in examples for entry in tomllib.loads(text)["assets"]]
    assert {TypeAdapter(AnyAsset).validate_python(entry).kind for entry in entries} == {kind}
