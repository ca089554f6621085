"""`--trace`, held to the rules of Chrome's Trace Event Format, and the timeline of `scale`."""

import json
from collections import defaultdict

import pytest
from support.actors import kill_a_worker, watch_plans
from support.objectives import closeness

from tdn_ray import InputError, track
from tdn_ray.experiments.timeline import Timeline
from tdn_ray.model import spans

ROWS = [{"source": n % 17, "target": n % 23, "time": n, "topic": n % 3} for n in range(300)]


def traced(folder, rows=ROWS, **options):
    """Return each process's complete events by its name, after checking the whole file."""
    path = folder / "trace.json"
    track(rows, output=folder / "out.jsonl", trace=path, **{"lifetime": "window:30"} | options)
    return checked(path)


def checked(path):
    events = json.loads(path.read_text())["traceEvents"]
    names = {each["pid"]: each["args"]["name"] for each in events if each["name"] == "process_name"}
    by_thread = defaultdict(list)
    for event in events:
        assert event["ph"] in "XMi"
        assert all(isinstance(event[field], int) for field in ("pid", "tid", "ts"))
        assert event["ts"] >= 0
        if event["ph"] == "X":
            assert event["dur"] >= 0
            by_thread[event["pid"], event["tid"]].append(event)
    by_process = defaultdict(list)
    for (process, _), thread in by_thread.items():
        assert_nested(thread)
        by_process[names[process]] += thread
    return by_process


def assert_nested(events):
    open_ends = []
    for event in sorted(events, key=lambda each: (each["ts"], -each["dur"])):
        open_ends = [end for end in open_ends if end > event["ts"]]
        assert all(event["ts"] + event["dur"] <= end for end in open_ends), event
        open_ends.append(event["ts"] + event["dur"])


def kinds_in(events):
    return {event["cat"] for event in events}


def test_one_process_shows_its_reading_work_and_writing(tmp_path):
    [(name, events)] = traced(tmp_path, checkpoint=tmp_path / "saved").items()
    assert name == "driver"
    assert {"read", "process", "write answers", "checkpoint"} <= {each["name"] for each in events}


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize(
    ("options", "has_coordinator"),
    [
        ({"placement": "packed", "shards": 2}, True),
        ({"placement": "packed", "algorithm": "basic"}, True),
        ({"objective": closeness, "limit": 60}, True),
        ({"placement": "partitioned", "chance": 0.1, "every": 50}, True),
        ({"placement": "replicated"}, False),
        ({"algorithm": "sieve", "lifetime": "infinite"}, False),
        ({"algorithm": "greedy"}, False),
        ({"algorithm": "greedy", "by": "topic"}, False),
    ],
)
def test_every_placement_shows_each_actor_and_its_tasks(options, has_coordinator, tmp_path):
    processes = traced(tmp_path, workers=2, **options)
    coordinator = ["coordinator"] if has_coordinator else []
    assert set(processes) == {"driver", "actor 0", "actor 1", *coordinator}
    assert {"reading", "transfer", "waiting", "writing"} <= kinds_in(processes["driver"])
    assert ("barrier" in kinds_in(processes["coordinator"])) == has_coordinator
    for actor in ("actor 0", "actor 1"):
        tasks = [event for event in processes[actor] if event["cat"] == "task"]
        assert tasks
        assert all(task["args"].keys() == {"instance", "shard"} for task in tasks)


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_a_task_names_its_instance_by_expiry_and_runs_within_a_barrier(tmp_path):
    lines = tmp_path / "instances.jsonl"
    processes = traced(tmp_path, workers=2, placement="packed", shards=2, instances=lines)
    feeds = [each for each in processes["actor 0"] + processes["actor 1"] if each["name"] == "feed"]
    listed = [json.loads(line)["instances"] for line in lines.read_text().splitlines()]
    assert {each["args"]["instance"] for each in feeds} <= {
        instance["expiry"] for instances in listed for instance in instances
    }
    assert {each["args"]["shard"] for each in feeds} == {0, 1}
    pieces = [each for each in processes["coordinator"] if each["cat"] == "routing"]
    for feed in feeds:
        assert any(piece["ts"] <= feed["ts"] <= piece["ts"] + piece["dur"] for piece in pieces)


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_a_recovery_is_shown(tmp_path, monkeypatch):
    plans = []

    def kill_once(engine):
        plans.append(engine)
        if len(plans) == 2:
            kill_a_worker(engine)

    watch_plans(monkeypatch, before=kill_once)
    driver = traced(tmp_path, workers=2, placement="packed")["driver"]
    assert [event["cat"] for event in driver].count("recovery") == 1


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_a_long_run_keeps_its_start_and_its_end(tmp_path, monkeypatch):
    monkeypatch.setattr(spans, "MOST_SPANS", 200)
    processes = traced(tmp_path, workers=2, placement="packed")
    assert sum(map(len, processes.values())) == 200
    trace = json.loads((tmp_path / "trace.json").read_text())
    [gap] = [event for event in trace["traceEvents"] if event["ph"] == "i"]
    assert gap["name"].startswith(f"{trace['otherData']['spans_left_out']:,} spans")
    moments = [event["ts"] for event in processes["driver"]]
    assert min(moments) < gap["ts"] < max(moments)


def test_a_run_that_fails_still_has_its_trace(tmp_path):
    rows = iter([("a", "b", 1)] * 5000 + [("a", "b", "noon")])
    with pytest.raises(InputError):
        traced(tmp_path, rows)
    assert "reading" in kinds_in(checked(tmp_path / "trace.json")["driver"])


def test_a_timeline_adds_up_each_actors_time_however_long_the_run():
    timeline = Timeline()
    for second in range(1000):
        start = timeline.started + second
        timeline.add([("actor 0", spans.TASK, "feed", start, start + 0.75, None)])
        if second >= 512:
            timeline.add([("actor 1", spans.TASK, "feed", start, start + 0.25, None)])
    busy = timeline.busy_seconds
    assert busy["actor 0"].sum() == pytest.approx(750)
    assert busy["actor 1"].sum() == pytest.approx(122)
    assert not busy["actor 1"][: int(512 / timeline.slice_seconds)].any()
