import pytest
from numpy.testing import assert_array_equal

from flexbid.errors import LookAheadError
from tests.flexbid.builders import NAN, history, periods, rows, utc

GRID = periods(2)
EARLY, LATE, END = utc("2024-09-09 09:00"), utc("2024-09-09 19:00"), utc("2024-10-01")


def test_the_latest_visible_vintage_wins_whatever_the_order_of_loading():
    past = history(rows("x", GRID, [3, 4], LATE), rows("x", GRID, [1, 2], EARLY))
    assert_array_equal(past.as_of(utc("2024-09-09 08:59:59")).values("x", GRID), [NAN, NAN])
    assert_array_equal(past.as_of(EARLY).values("x", GRID), [1, 2])
    assert_array_equal(past.as_of(LATE).values("x", GRID), [3, 4])


def test_a_revision_reaches_old_decisions_only_on_request():
    past = history(rows("x", GRID, [1, 2], EARLY), rows("x", periods(1), 9, END, EARLY))
    assert_array_equal(past.as_published().as_of(LATE).values("x", GRID), [9, 2])
    assert_array_equal(past.as_of(LATE).values("x", GRID), [1, 2])
    assert_array_equal(past.as_of(END).values("x", GRID), [9, 2])


def test_revising_an_old_vintage_does_not_displace_a_newer_one():
    past = history(rows("x", GRID, 2, LATE), rows("x", GRID, 9, END, EARLY))
    assert_array_equal(past.as_of(END).values("x", GRID), [2, 2])


def test_period_lengths_can_mix_in_one_series():
    past = history(rows("x", GRID, [1, 2], EARLY), rows("x", periods(1, 15), 5, LATE))
    assert_array_equal(past.as_of(END).values("x", GRID), [2, 2])
    assert_array_equal(past.as_of(END).values("x", periods(3, 30)), [3, 1, 2])


def test_missing_is_never_zero():
    known = history(rows("x", periods(7, 15), 1, EARLY)).as_of(END)
    assert_array_equal(known.values("x", GRID), [1, NAN])
    assert_array_equal(known.values("other", GRID), [NAN, NAN])


def test_a_view_cannot_be_moved_or_cut_off_later():
    known = history(rows("x", GRID, 1, LATE)).as_of(EARLY)
    with pytest.raises(LookAheadError):
        known.earlier(LATE)
    assert_array_equal(known.values("x", GRID, GRID.starts_s + 10**7), [NAN, NAN])
    assert known.first_known("x", GRID) is None


def test_digests_and_memos_do_not_leak_from_later_views():
    first = rows("x", GRID, 1, EARLY)
    plain, revised = history(first), history(first, rows("x", GRID, 2, LATE))
    span = (["x"], GRID.start, GRID.end)
    assert plain.as_of(EARLY).digest(*span) == revised.as_of(EARLY).digest(*span)
    assert plain.as_of(LATE).digest(*span) != revised.as_of(LATE).digest(*span)
    assert revised.as_of(LATE).memo("key", lambda: "late") == "late"
    assert revised.as_of(EARLY).memo("key", lambda: "early") == "early"
