from datetime import date

import pytest

from tests.rehearsal import results
from tests.workspace import Workspace


@pytest.mark.cases
def test_denmark_trades_the_same_on_the_preset_as_on_its_own_file(cases, prefect, tmp_path):
    own, preset = (Workspace(cases / "dk1-2024").copy(tmp_path / name) for name in "ab")
    preset.edit_config('preset = "market.toml"', 'preset = "europe"')
    for space in (own, preset):
        space.backfill(date(2024, 3, 31), date(2024, 4, 1))  # A short day, then a holiday.
    assert own.value("SELECT count(total_eur) FROM settlement") == 92 + 96
    assert results(preset) == results(own)
