"""Who enters the seeds and who leaves them."""

import pickle
from dataclasses import asdict
from pathlib import Path

import pytest
from support.groups import READING, as_table, parsed, tagged_rows, write_rows, written
from support.live import lines_in

from tdn_ray import SeedEvents, SettingsError, Tracker, to_frame, track
from tdn_ray.engines.graph_host import GraphHost

ROWS = tagged_rows(7, 400)
OPTIONS = {"algorithm": "greedy", "k": 3, "lifetime": "column", "step": 1}


pytestmark = pytest.mark.usefixtures("in_empty_folder")


def by_definition(records, hold):
    """Return the events, by looking back over the last `hold` answers of each group."""
    events = set()
    entered_by_group = {}
    window_by_group = {}
    empty_window = [set()] * hold
    for record in records:
        group = record.get("group")
        window = [*window_by_group.get(group, empty_window), set(record["seeds"])][-hold:]
        if group and not record["live_nodes"]:
            window = empty_window
        window_by_group[group] = window

        entered = entered_by_group.get(group, set())
        entering = set.intersection(*window) - entered
        leaving = entered - set.union(*window)
        events |= {(record["step"], "entered", group, seed) for seed in entering}
        events |= {(record["step"], "left", group, seed) for seed in leaving}
        entered_by_group[group] = (entered | entering) - leaving
    return events


@pytest.mark.parametrize("hold", [1, 2, 5])
@pytest.mark.parametrize("grouping", [{}, READING])
def test_events_follow_their_definition_in_any_pieces(hold, grouping, monkeypatch):
    options = OPTIONS | grouping | {"events": "events.jsonl", "hold": hold}
    expected = by_definition(parsed(written(as_table(ROWS), **options)), hold)
    events = lines_in("events.jsonl")
    assert {(x["step"], x["event"], x.get("group"), x["seed"]) for x in events} == expected
    assert len(events) == len(expected) > 10
    assert [each["step"] for each in events] == sorted(each["step"] for each in events)
    monkeypatch.setattr(GraphHost, "largest_piece", 4)
    track(as_table(ROWS), **options, output="table.txt")
    assert lines_in("events.jsonl") == events

    watcher = SeedEvents(hold)
    given = []
    for answer in Tracker(**OPTIONS | grouping).run(as_table(ROWS)):
        given += watcher.after([answer])
        watcher = pickle.loads(pickle.dumps(watcher))
    assert [asdict(each) for each in given] == [{"group": None} | each for each in events]
    assert list(to_frame(given)) == list(events[0])


def test_an_event_has_its_date_and_keeps_text_as_text():
    track([('a"\x1b', "b", 1_700_000_000)], events="events.jsonl", output="out.csv")
    assert Path("events.jsonl").read_text() == (
        '{"step": 1, "time": 1700000000, "date": "2023-11-14T22:13:20Z", "event": "entered", '
        '"seed": "a\\"\\u001b"}\n'
    )
    track([("a", "b")], events="events.jsonl", hold=2, output="out.csv")
    assert not Path("events.jsonl").read_text()


@pytest.mark.parametrize("grouping", [{}, READING])
def test_each_event_is_written_once_across_resumes(grouping):
    options = OPTIONS | grouping | {"hold": 3}
    written(as_table(ROWS), "whole.jsonl", **options, events="expected.jsonl")
    options |= {"checkpoint": "saved", "events": "events.jsonl"}
    for count in (90, 91, 200, len(ROWS)):
        written(write_rows("in.csv", ROWS[:count]), **options)
    assert Path("events.jsonl").read_text() == Path("expected.jsonl").read_text()
    for other, complaint in (
        ({"events": None, "hold": 1}, "made with --events"),
        ({"events": "other.jsonl"}, "Give the same --events"),
    ):
        with pytest.raises(SettingsError, match=complaint):
            written("in.csv", **options | other)


def test_the_hold_may_change_at_a_resume():
    options = {"k": 1, "lifetime": "infinite", "checkpoint": "saved", "events": "events.jsonl"}
    written([("a", n) for n in range(3)], hold=100, **options)
    written([("a", n) for n in range(9)], hold=5, **options)
    assert [(x["step"], x["event"]) for x in lines_in("events.jsonl")] == [(5, "entered")]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"hold": 2}, "goes with --events"),
        ({"events": "e.jsonl", "hold": 0}, "at least 1"),
        ({"events": "-"}, "needs a file"),
        ({"events": "~nobody-at-all/e"}, "nobody-at-all"),
        ({"events": "out.jsonl"}, "--output would overwrite --events"),
    ],
)
def test_options_that_make_no_sense(options, complaint):
    with pytest.raises(SettingsError, match=complaint):
        written([("a", "b")], **options)
