import csv
import json
import logging

import pytest

from flexbid.errors import WarehouseError
from flexbid.outputs import courier, reach
from flows.outputs import hand_on, outstanding
from tasks import send
from tests.delivery.desk import CARS, DAY, EVE, HEADER, NEXT, hours, market, stay
from tests.outputs.books import PLAN, book, config
from tests.receivers import Receiver, closed_port
from tests.workspace import local
from warehouse.ledger import Ledger

FOLDER = '[[outputs]]\nname = "drop"\nfolder = "out"\n'
TOKEN = "s3cret/loopback+token"


def to(receiver, keys="", name="desk"):
    return f'[[outputs]]\nname = "{name}"\nurl = "{receiver.url}"\nbackoff_seconds = 0\n{keys}\n'


def bid(made, time="11:30"):
    return made.at(EVE, time, DAY, "day_ahead")


def sent(made, time=None, day=EVE):
    if time:
        made.set_clock(local(day, time))
    return [failure.why for failure in hand_on(config(made))]


def outcomes(made, output="desk"):
    sql = """SELECT outcome FROM output_attempts WHERE output = ? AND outcome <> 'added'
        ORDER BY attempted_at, message_version, attempt"""
    return [outcome for (outcome,) in made.rows(sql, output)]


def dropped(made, pattern="*"):
    return [json.loads(path.read_text()) for path in sorted((made.folder / "out").glob(pattern))]


def test_a_folder_gets_the_orders_the_plan_and_each_setpoint_once(desk):
    made = book(desk, FOLDER)
    assert sent(bid(made)) == sent(made.at(EVE, "14:00")) == []
    for time in ("00:00", "01:00"):
        assert sent(made.at(DAY, time, DAY, "dispatch")) == []
    stored = made.stored_rows()
    assert sent(made) == outstanding(config(made)) == []
    assert made.stored_rows() == stored
    orders, plans, first, second = dropped(made)
    assert len(list((made.folder / "out").iterdir())) == 4
    assert (made.folder / "out" / f"{orders['key']}.json").exists()
    assert (orders["subject"], orders["version"]) == ("orders-2026-06-09-day_ahead", 1)
    assert orders["valid_until"] == "2026-06-08T10:00:00Z"
    # The town's 1 MW and the battery's, so nothing while that feeds the town.
    bought = {row["period"]: row["quantity_mw"] for row in orders["rows"]}
    assert bought == {hour + 1: 1 + mw for hour, mw in enumerate(PLAN) if mw >= 0}
    assert [row["power_mw"] for row in plans["rows"]] == pytest.approx(PLAN)
    assert (first["version"], second["version"]) == (1, 2)
    assert second["valid_until"] == "2026-06-09T00:00:00Z"
    assert second["rows"] == [
        {"period": 2, "period_start": "2026-06-08T23:00:00Z", "period_minutes": 60}
        | {"asset": "store", "power_mw": 1, "stored_mwh": 1, "cap_mw": None}
        | {"reactive_mvar": None, "vehicles": []}
    ]


def test_retries_repeat_the_key_and_the_bytes(desk, serve):
    receiver = serve(Receiver(503, "drop", 500, 429))
    made = bid(book(desk, to(receiver)))
    [alert] = sent(made)
    assert "the day_ahead orders for 2026-06-09 were not sent" in alert
    assert sent(made, "11:31") == []  # It has been said.
    [(level, text)] = outstanding(config(made))
    assert (level, "still owed: 127.0.0.1 answered HTTP 429" in text) == (2, True)
    assert sent(made, "11:32") == sent(made, "11:33") == outstanding(config(made)) == []
    assert len(receiver.posts) == 5
    assert len({(post.key, post.body) for post in receiver.posts}) == 1
    assert receiver.messages[0]["key"] == receiver.posts[0].key
    sql = "SELECT attempt, outcome FROM output_attempts WHERE attempt > 3 ORDER BY 1"
    assert made.rows(sql) == [(4, "failed"), (5, "sent")]


def test_what_could_not_be_recorded_is_sent_again(desk, serve, monkeypatch):
    receiver = serve(Receiver())
    made = bid(book(desk, to(receiver)))
    assert [level for level, _ in outstanding(config(made))] == [0]

    def full(_):
        raise WarehouseError("The disk is full.")

    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "commit", full)
        assert "will be sent again. The disk is full." in sent(made)[0]
    made.set_clock(local(EVE, "11:35"))
    assert [level for level, _ in outstanding(config(made))] == [2]
    assert sent(made) == []
    assert [post.body for post in receiver.posts] == [receiver.posts[0].body] * 2


def test_newer_orders_replace_those_that_never_arrived(desk, serve):
    receiver = serve(Receiver(400))
    made = bid(book(desk, to(receiver)))
    sent(made)
    made.edit_config("max_power_mw = 1", "max_power_mw = 0.5")
    assert sent(bid(made, "11:40")) == []
    assert outcomes(made) == ["failed", "superseded", "sent"]
    [orders] = receiver.messages
    assert (orders["version"], orders["rows"][1]["quantity_mw"]) == (2, 1.5)


def test_a_later_auctions_plan_has_the_higher_version(desk):
    made = book(desk, FOLDER + 'deliver = ["plans"]', top="", auctions="[3]")
    sent(made.trade())
    sent(made.at(DAY, "09:30", DAY, "intraday_3").at(DAY, "11:00"))
    assert [(m["subject"], m["auction"], m["version"]) for m in dropped(made)] == [
        ("plans-2026-06-09", "day_ahead", 1),
        ("plans-2026-06-09", "intraday_3", 3001),
    ]


def test_nothing_is_sent_once_it_has_expired(desk, serve):
    receiver = serve(Receiver())
    made = book(desk, to(receiver, 'deliver = ["orders", "setpoints"]'))
    made.ingest()
    sent(made, "11:00")
    assert "orders for 2026-06-09 expired unsent" in sent(bid(made), "12:00")[0]
    assert [level for level, _ in outstanding(config(made))] == [2]
    assert "setpoints for 2026-06-09 expired unsent" in sent(made.at(EVE, "14:00").dispatch(2))[0]
    assert [(m["content"], m["rows"][0]["period"]) for m in receiver.messages] == [("setpoints", 2)]
    assert outcomes(made) == ["expired", "expired", "sent"]
    made.set_clock(local(NEXT))
    assert outstanding(config(made)) == []


def test_a_new_output_gets_only_what_is_in_force(desk):
    made = book(desk, FOLDER).trade().dispatch(3)
    assert sent(made) == sent(made, "02:30", DAY) == []
    assert [(m["content"], m["version"]) for m in dropped(made)] == [("plans", 1), ("setpoints", 3)]
    assert outcomes(made, "drop") == ["sent", "sent"]


def test_simulations_and_other_strategies_are_never_sent(desk):
    made = book(desk, FOLDER, top="").simulate()
    made.at(EVE, "11:30", DAY, "day_ahead", strategy="passive")
    assert sent(made) == []
    assert not (made.folder / "out").exists()


def test_attempts_are_bounded(desk, serve):
    receiver = serve(Receiver(answer=500))
    made = bid(book(desk, to(receiver, "max_attempts = 4")))
    sent(made)
    assert "abandoned after max_attempts" in sent(made, "11:31")[0]
    assert sent(made, "11:32") == []
    assert outcomes(made) == ["failed"] * 3 + ["abandoned"]
    assert "were abandoned" in outstanding(config(made))[0].text


@pytest.mark.parametrize("is_asked", [True, False])
def test_a_receiver_is_left_alone_for_five_minutes_at_most(desk, serve, monkeypatch, is_asked):
    receiver = serve(Receiver((429, {"Retry-After": 3600}, b"") if is_asked else 400))
    monkeypatch.setattr(courier, "_EAGER_ATTEMPTS", 30 if is_asked else 1)
    made = bid(book(desk, to(receiver)))
    counts = []
    for time in ("11:30", "11:34", "11:35"):
        sent(made, time)
        counts.append(len(receiver.posts))
    assert counts == [1, 1, 2]


def test_no_output_holds_up_another_or_changes_the_day(desk, serve, monkeypatch):
    monkeypatch.setattr(send, "_GRACE_S", 0.5)
    hanging, trickling = serve(Receiver(answer="hang")), serve(Receiver(answer="trickle"))
    dead_url = f"http://127.0.0.1:{serve(closed_port()).getsockname()[1]}"
    tables = [
        to(hanging, "timeout_seconds = 0.1\nretries = 0", "hanging"),
        to(trickling, "budget_seconds = 1", "trickling"),
        f'[[outputs]]\nname = "dead"\nretries = 0\nurl = "{dead_url}"\n',
        '[[outputs]]\nname = "unmounted"\nfolder = "share/out"\n',
        FOLDER,
    ]
    made, plain = bid(book(desk, "".join(tables))), book(desk, "").trade().dispatch(1).settle()
    made.set_clock(local(EVE, "11:30"))
    failures = dict(hand_on(config(made)))
    assert failures.keys() == {"hanging", "trickling", "dead", "unmounted"}
    assert "ReadTimeout" in failures["hanging"]
    assert "hung for over 1 s" in failures["trickling"]
    assert "ConnectError" in failures["dead"]
    assert "No such file or directory" in failures["unmounted"]
    assert len(dropped(made)) == 1
    made.at(EVE, "14:00").dispatch(1).settle()
    for sql in ("FROM daily_results", "SELECT step, status, fingerprint FROM current_runs"):
        assert made.rows(f"{sql} ORDER BY ALL") == plain.rows(f"{sql} ORDER BY ALL")


def test_the_token_reaches_the_receiver_and_nothing_else(desk, serve, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    receiver = serve(Receiver((400, {"Echo": TOKEN}, b"x" * 190 + TOKEN.encode())))
    made = bid(book(desk, to(receiver, 'token_env = "DESK_KEY"')))
    assert "environment variable DESK_KEY" in sent(made)[0]
    monkeypatch.setenv("DESK_KEY", TOKEN)
    sent(made)
    made.edit_config("token_env", 'token_header = "X-Key"\ntoken_env')
    sent(made)
    first, second = (post.headers for post in receiver.posts)
    assert (first["Authorization"], second["X-Key"]) == (f"Bearer {TOKEN}", TOKEN)
    assert "x***" in made.value("SELECT detail FROM output_attempts WHERE attempt = 2")
    assert TOKEN[:6] not in caplog.text + repr(made.rows("FROM output_attempts"))


def test_a_token_comes_from_a_secret_block(desk, serve, prefect):
    from prefect.blocks.system import Secret

    Secret(value=TOKEN).save("receiver", overwrite=True)
    receiver = serve(Receiver())
    assert sent(bid(book(desk, to(receiver, 'token_block = "receiver"')))) == []
    assert receiver.posts[0].headers["Authorization"] == f"Bearer {TOKEN}"


def test_no_redirect_is_followed(desk, serve):
    other = serve(Receiver())
    receiver = serve(Receiver(answer=(307, {"Location": other.url}, b"")))
    assert "no redirect is followed" in sent(bid(book(desk, to(receiver))))[0]
    assert (len(receiver.posts), other.posts) == (1, [])


def test_a_far_receiver_needs_the_real_clock_online_and_https(desk, serve, monkeypatch, tmp_path):
    receiver = serve(Receiver())
    monkeypatch.setattr(reach, "is_loopback", lambda _: False)
    outside = f'[[outputs]]\nname = "real"\nfolder = "{tmp_path / "real"}"\n'
    made = bid(book(desk, to(receiver, 'token_env = "KEY"') + outside + "[http]\nonline = true"))
    assert ["a rehearsal never reaches" in why for why in sent(made)] == [True, True]
    assert not (tmp_path / "real").exists()
    monkeypatch.delenv("FLEXBID_CLOCK_FILE")
    monkeypatch.setattr("flexbid.clock.now", local(EVE, "11:31").to_pydatetime)
    sent(made)
    assert "would travel unencrypted" in outstanding(config(made))[0].text
    made.edit_config("online = true", "online = false")
    sent(made)
    assert "Set online = true" in outstanding(config(made))[0].text
    assert receiver.posts == []


def test_csv_has_each_vehicle_and_keeps_names_as_text(desk):
    sessions = [HEADER, stay("+van 1", (DAY, 1), (DAY, 4), 10, 25)]
    tables = FOLDER + 'format = "csv"\ndeliver = ["plans"]'
    made = book(desk, tables, f'{{ name = "@cars", {CARS} }}', sessions=sessions)
    assert sent(made.trade()) == []
    [path] = (made.folder / "out").glob("plans-2026-06-09-v0001-*.csv")
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert {row["asset"] for row in rows} == {"'@cars"}
    shares = [row for row in rows if row["vehicle"]]
    assert [(row["vehicle"], row["period"], row["power_mw"]) for row in shares] == [
        ("'+van 1", "2", ""),
        ("'+van 1", "3", ""),
    ]
    assert shares[0]["arrival"] == "2026-06-08T23:00:00Z"
    assert [float(row["gain_mwh"]) for row in shares] == pytest.approx([0.01, 0.005])
    assert sum(float(row["power_mw"] or 0) for row in rows) == pytest.approx(0.015)


def test_a_plan_carries_its_caps(desk):
    roof = "{ name = 'roof', kind = 'pv', actual = 'sun', capacity_mw = 1 }"
    cap = "{ name = 'cap', kind = 'curtailment', plant = 'roof', max_share = 0.75 }"
    made = book(desk, FOLDER, roof, cap, table=market(hours(100, {12: -50})))
    sent(made.trade())
    [plans] = dropped(made)
    caps = [(row["period"], row["cap_mw"]) for row in plans["rows"] if row["cap_mw"] is not None]
    assert caps == [(13, 0.25)]
    assert made.value("SELECT cap_mw FROM output_caps WHERE auction = 'day_ahead'") == 0.25


def test_a_table_that_cannot_be_read_costs_only_its_own_messages(desk, monkeypatch):
    made = book(desk, FOLDER).trade().dispatch(1)
    rows = Ledger.rows

    def damaged(ledger, table, run):
        if table.name == "setpoints":
            raise WarehouseError("setpoints cannot be read.")
        return rows(ledger, table, run)

    monkeypatch.setattr(Ledger, "rows", damaged)
    [alert] = sent(made)
    assert alert.endswith("setpoints cannot be read.")
    assert [message["content"] for message in dropped(made)] == ["plans"]
