from tests.delivery.desk import DAY, Desk
from tests.delivery.test_questions import MEMBERS, STORE

STUDIES = {
    "outage": (["--start", "18:00", "--hours", "1"], "no inrush"),
    "contracts": ([], "controlled (in force)"),
    "retail-prices": (["--elasticity", "-0.2"], "rest on the assumed elasticity"),
    "local-trading": ([], "saved_eur"),
    "tariff-groups": ([], "owner_gain_eur"),
}


def test_each_study_prints_its_answer_and_joins_the_report(flexbid, tmp_path, set_clock):
    tables = 'local_trading = { tariff = "flat" }\ntariff_groups = { groups = 1 }\n'
    toml = tables + MEMBERS.replace("MORE", STORE).replace('"b"', '"<b>"')
    desk = Desk.of(tmp_path / "desk", set_clock, toml, None, None)
    days = ("--from", DAY, "--to", DAY, "--config", desk.config)
    code, _, said = flexbid("study", "outage", *days)
    assert (code, "run `flexbid backfill` first" in said) == (1, True)
    assert flexbid("backfill", "--strategy", "deterministic", *days)[0] == 0
    for name, (options, words) in STUDIES.items():
        code, printed, said = flexbid("study", name, *days, *options)
        assert (code, words in printed + said) == (0, True)
    assert flexbid("report", *days)[0] == 0
    page = (desk.folder / "report.html").read_text()
    assert all(f"Study: {name.replace('-', ' ')}" in page for name in STUDIES)
    assert "<td>&lt;b&gt;</td>" in page
