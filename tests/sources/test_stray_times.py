"""A few times far from all the others are bad rows. A real silence is not."""

import io
import time
from datetime import UTC, datetime, timedelta

import pytest
from support.command import tdn_ray
from support.tables import refusal, saved

from tdn_ray import InputError, Tracker, read_interactions

START = 1_700_000_000
YEAR = 365 * 86_400
ROWS = [(f"n{row % 9}", f"m{row % 31}", START + 600 * row) for row in range(500)]


def as_text(rows):
    return "u,v,t\n" + "".join("{},{},{}\n".format(*row) for row in rows)


class Pipe(io.BytesIO):
    """Bytes that can be read only once, and so are a live input."""

    def seekable(self):
        return False


def piped(rows, **options):
    """Read these rows as a live input."""
    return list(read_interactions(Pipe(as_text(rows).encode()), **options))


@pytest.mark.parametrize("place", [0, 250, 500])
@pytest.mark.parametrize("stray", [START + 14 * YEAR, START - 20 * YEAR, 0, START * 1000])
def test_a_stray_in_a_file_is_named_by_its_line(place, stray):
    path = saved(as_text([*ROWS[:place], ("x", "y", stray), *ROWS[place:]]))
    assert f"line {place + 2}: the time" in refusal(path)
    assert list(read_interactions(path, skip_bad_rows=True)) == ROWS
    assert len(list(read_interactions(path, literal=True))) == 501


def test_a_mistyped_year_among_dates():
    days = [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(hours=row) for row in range(200)]
    days[70] = days[70].replace(year=2042)
    assert "row 71: the time 2042" in refusal([("a", "b", day) for day in days])


def test_a_stray_outside_the_span_changes_nothing():
    rows = [*ROWS, ("x", "y", START + 14 * YEAR)]
    assert list(read_interactions(rows, until=START + YEAR)) == ROWS


@pytest.mark.parametrize("after", [5, 100])
def test_activity_after_a_silence_is_real(after):
    rows = [*ROWS, *((u, v, moment + 2 * YEAR) for u, v, moment in ROWS[:after])]
    assert list(read_interactions(saved(as_text(rows)))) == rows
    assert piped(rows) == rows


def test_a_stream_that_thins_out_has_no_strays():
    rows = [("a", "b", START + int(1.3**row)) for row in range(70)]
    assert list(read_interactions(rows)) == rows


def test_a_row_some_minutes_ahead_does_not_cost_those_after_it():
    rows = [("a", f"n{row}", START + row) for row in range(600)]
    fed = [*rows[:50], ("x", "y", START + 50 + 9 * 60), *rows[50:]]
    options = {"lateness": "5s", "late": "drop"}
    assert piped(fed, skip_bad_rows=True, **options) == rows
    with pytest.raises(InputError, match="line 52"):
        piped(fed, **options)


def test_no_number_of_live_rows_makes_the_future_true():
    future = [("x", "y", int(time.time()) + YEAR + row) for row in range(50)]
    assert piped([*ROWS[:100], *future, *ROWS[100:]], skip_bad_rows=True) == ROWS
    done = tdn_ray("track", "-", input=as_text([*ROWS, *future]), status=2)
    assert "line 502" in done.stderr
    assert "this machine's clock" in done.stderr


def answers_of_events(rows, **settings):
    """Return the answers and the refusals of a program that goes on after an error."""
    tracker = Tracker(algorithm="greedy", k=2, step="1h", lifetime="window:1d", **settings)
    answers = []
    refusals = []
    for row in rows:
        try:
            answers += tracker.add(*row)
        except InputError as error:
            refusals.append(str(error))
    return answers + tracker.advance(), refusals


@pytest.mark.parametrize("stray", [START + YEAR, START + 99 * YEAR], ids=["past", "to come"])
def test_add_has_the_guard_by_default(stray):
    expected, _ = answers_of_events(ROWS)
    answers, [message] = answers_of_events([*ROWS[:200], ("x", "y", stray), *ROWS[200:]])
    assert answers == expected
    assert f"the time {stray} is far ahead" in message


def test_a_slow_stream_waits_for_one_row_and_no_more():
    slow = [(f"n{row}", "m", START + 200 * row) for row in range(12)]
    tracker = Tracker(step="1m", lifetime="window:1h", lateness="5s")
    for count, row in enumerate(slow, 1):
        tracker.add(*row)
        if count > 3:
            assert tracker.top().live_edges == count - 2
    given = []
    with pytest.raises(InputError, match="line 14"):
        given.extend(read_interactions(Pipe(f"{as_text(slow)}junk\n".encode()), lateness="5s"))
    assert given == slow[:-1]


def test_add_believes_a_real_silence():
    rows = [*ROWS, *((u, v, moment + YEAR) for u, v, moment in ROWS)]
    answers, refusals = answers_of_events(rows)
    assert refusals == []
    assert answers == answers_of_events(rows, literal=True)[0]
