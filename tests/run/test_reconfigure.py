"""`--reconfigure`: new settings, rebuilt from a checkpoint's live graph."""

import json
from dataclasses import replace
from pathlib import Path

import networkx as nx
import pytest
from support import objectives
from support.command import tdn_ray
from support.live import lines_in
from support.logs import START, events
from support.reference import Measure
from support.streams import random_stream, settings_for

from tdn_ray import SettingsError, Tracker, track

pytestmark = pytest.mark.usefixtures("in_empty_folder")

WEIGHTS = {"u1": 2.5, "u7": 40, "u30": 0}
SAVING = {"checkpoint": "saved", "output": "out.jsonl"}
MEAN = {"chance": 0.3, "lifetime": "fade:4"}
# The settings that both runs have, those of the first alone, and those of the second alone.
CHANGES = {
    "k": ({}, {}, {"k": 5}),
    "a ban": ({}, {}, {"exclude": ["u0", "u1"]}),
    "a ban is lifted": ({}, {"exclude": ["u0"], "weights": WEIGHTS}, {}),
    "weights": ({}, {"weights": {"u2": 9}}, {"weights": WEIGHTS, "default_weight": 2}),
    "lists": ({}, {}, {"candidates": ["u3", "u4", "u5", "u9"], "include": ["u8"]}),
    "hops": ({}, {"hops": 1}, {"hops": 3, "certify": True}),
    "from hist": ({}, {"algorithm": "hist"}, {}),
    "from anchored": ({}, {"algorithm": "anchored", "k": 1}, {}),
    "from imm": ({}, {"algorithm": "imm"}, {}),
    "an objective": ({"k": 1}, {}, {"objective": objectives.closeness}),
    "no more time order": ({}, {"time_respecting": True}, {}),
    "in time order": ({"time_respecting": True}, {}, {"exclude": ["u0"], "hops": 2}),
    "a mean": (MEAN, {"hops": 1}, {"k": 4, "exclude": ["u0"], "weights": WEIGHTS}),
    "a mean, from random": (MEAN, {"algorithm": "random"}, {}),
}


def write_rows(count):
    rows = [(*row, f"t{row[2] % 3}") for row in events(1, 900)[:count]]
    Path("in.csv").write_text(
        "source,target,time,tag\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)
    )


def answers_after(step, path):
    """Return the records after a step. Their counts of work depend on the earlier settings."""
    return [each | {"oracle_calls": 0} for each in lines_in(path) if each["step"] > step]


@pytest.mark.parametrize("by", [None, "tag"])
@pytest.mark.parametrize("change", CHANGES)
def test_greedy_answers_as_if_it_had_always_had_the_new_settings(change, by, caplog):
    caplog.set_level("INFO", "tdn_ray")
    common, old, new = CHANGES[change]
    usual = {"algorithm": "greedy", "k": 3, "batch": 20, "lifetime": "geometric:0.1", "by": by}
    for count in (300, 500):  # so that the groups have both a save and a log of pieces
        write_rows(count)
        track("in.csv", **usual | common | old, **SAVING)
    write_rows(900)
    track("in.csv", **usual | common | new, **SAVING, reconfigure=True)
    first_step = int(caplog.text.partition("Reconfigured from step ")[2].split()[0])
    assert 20 < first_step <= 25

    track("in.csv", **usual | common | new, output="always.jsonl")
    assert answers_after(first_step - 1, "out.jsonl") == answers_after(
        first_step - 1, "always.jsonl"
    )
    written = Path("out.jsonl").read_text()
    track("in.csv", **usual | common | new, **SAVING)  # which now needs no asking
    assert Path("out.jsonl").read_text() == written


@pytest.mark.parametrize("algorithm", ["hist", "basic", "anchored", "sieve"])
@pytest.mark.parametrize("seed", range(4))
def test_the_sieves_keep_their_guarantee(algorithm, seed):
    common, stream = settings_for(algorithm, random_stream(seed, steps=30), longest=12)
    if algorithm == "sieve":
        common["lifetime"] = "infinite"
    old = {"algorithm": ("greedy", "anchored", "hist", algorithm)[seed], "k": 1, "epsilon": 0.4}
    lists = {"exclude": ["n0"], "weights": {"n5": 7, "n9": 4}, "hops": (None, 2)[seed % 2]}
    tracker = Tracker(**common | old)
    for edges in stream[:15]:
        tracker.update(edges)
    tracker.save("state.tdn")

    new = {"algorithm": algorithm, "k": 2, "epsilon": 0.1, **lists}
    tracker = Tracker.load("state.tdn", reconfigure=True, **new)
    measure = Measure(**lists)
    for edges in [*stream[15:], []]:
        answer = tracker.top()
        graph = nx.DiGraph(tracker.to_networkx().edges)
        assert "n0" not in answer.seeds
        assert answer.spread == measure.spread(graph, answer.seeds)
        assert answer.upper_bound >= measure.optimum(graph, 2) >= answer.spread
        assert answer.spread >= 0.4 * measure.optimum(graph, 2)
        tracker.update(edges)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["hist", "anchored"])
@pytest.mark.parametrize("by", [None, "tag"])
def test_the_new_answers_do_not_depend_on_the_workers(algorithm, by, local_ray):
    usual = {"k": 3, "batch": 20, "lifetime": "window:8", "by": by}
    outputs = []
    for workers in (0, 2):
        saving = {"checkpoint": f"saved{workers}", "output": f"out{workers}.jsonl"}
        for count in (300, 500):
            write_rows(count)
            track("in.csv", **usual, algorithm="greedy", **saving)
        write_rows(900)
        new = {"algorithm": algorithm, "exclude": ["u0"], "workers": workers}
        track("in.csv", **usual, **new, **saving, reconfigure=True)
        outputs.append(answers_after(25, saving["output"]))
    track("in.csv", **usual, algorithm="greedy", exclude=["u0"], output="greedy.jsonl")
    assert outputs[0] == outputs[1]
    for answer, greedy in zip(outputs[0], answers_after(25, "greedy.jsonl"), strict=True):
        assert "u0" not in answer["seeds"]
        assert answer["upper_bound"] >= greedy["spread"]
        assert answer["spread"] >= 0.3 * greedy["spread"]


def test_a_mean_goes_from_greedy_to_a_baseline():
    tracker = Tracker(k=2, batch=20, **MEAN)
    list(tracker.run(events(2, 400)))
    tracker.save("state.tdn")
    baseline = Tracker.load("state.tdn", reconfigure=True, algorithm=objectives.busiest)
    answer = baseline.top()
    assert answer.live_edges == tracker.top().live_edges
    assert answer.spread == tracker.spread(answer.seeds)


def test_load_keeps_the_settings_that_are_left_out():
    edges = [("a", "b"), ("a", "c"), ("d", "e"), ("f", "g")]
    settings = {"algorithm": "greedy", "k": 2, "weights": {"g": 0.5}, "candidates": list("adf")}
    tracker = Tracker(**settings, lifetime="infinite")
    tracker.update(edges)
    tracker.save("state.tdn")
    assert Tracker.load("state.tdn", **settings).top() == tracker.top()
    with pytest.raises(SettingsError, match=r"other --exclude.*reconfigure=True"):
        Tracker.load("state.tdn", exclude=["a"])
    answer = Tracker.load("state.tdn", exclude=["a"], reconfigure=True).top()
    assert answer == replace(answer, seeds=["d", "f"], spread=3.5)


def test_which_answers_are_written_may_change():
    command = ("track", "in.csv", "--checkpoint", "saved", "-o", "out.jsonl", "-k", 1)
    rows = [f"a,n{number},{START + number}\n" for number in range(12)]
    for count, options in (
        (4, ("--changes-only",)),
        (8, ("--every", 2)),
        (12, ("--changes-only",)),
    ):
        Path("in.csv").write_text("".join(rows[:count]))
        if count > 4:
            assert "--reconfigure" in tdn_ray(*command, *options, status=2).stderr
        tdn_ray(*command, *options, "--reconfigure")
    assert [each["step"] for each in lines_in("out.jsonl")] == [1, 6, 8, 9]


def test_new_settings_are_saved_even_if_no_row_has_come():
    write_rows(50)
    track("in.csv", **SAVING)
    track("in.csv", **SAVING, k=2, reconfigure=True)
    assert len(Tracker.load("saved").top().seeds) == 2


@pytest.mark.parametrize(
    ("old", "new", "reason"),
    [
        ({}, {"lifetime": "window:5"}, "already have their lifetimes"),
        ({}, {"batch": 2}, "dated by the old steps"),
        ({}, {"seed": 1}, "drawn with the old seed"),
        ({"chance": 0.1}, {"chance": 0.2}, "stored with its old chance"),
        ({}, {"time_respecting": True}, "do not have their times"),
        ({}, {"algorithm": "imm"}, "counts each pair's interactions"),
        ({}, {"by": "tag"}, "other groups"),
        ({}, {"reverse": True}, "read with reverse False"),
        ({}, {"per_seed": True}, "cannot change its form"),
        ({"output": "out.parquet"}, {"default_weight": 0.5}, "integers in Parquet"),
    ],
)
def test_the_rest_is_refused_with_the_reason(old, new, reason):
    write_rows(50)
    track("in.csv", **SAVING | old)
    before = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
    with pytest.raises(ValueError, match=reason):
        track("in.csv", **SAVING | old | new, k=2, reconfigure=True)
    assert {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()} == before


def test_sieve_is_refused_edges_that_will_expire():
    tracker = Tracker(lifetime="infinite")
    tracker.update([("a", "b", 3)])
    tracker.save("state.tdn")
    with pytest.raises(SettingsError, match="some of the checkpoint's will expire"):
        Tracker.load("state.tdn", algorithm="sieve", reconfigure=True)


def test_a_file_of_events_tells_of_a_ban():
    Path("in.csv").write_text("bot,a,1\nbot,b,2\nada,c,3\n")
    options = {"k": 1, "lifetime": "infinite", "events": "events.jsonl", **SAVING}
    track("in.csv", **options)
    Path("in.csv").write_text("bot,a,1\nbot,b,2\nada,c,3\nbot,d,4\n")
    track("in.csv", **options, exclude=["bot"], reconfigure=True)
    written = map(json.loads, Path("events.jsonl").read_text().splitlines())
    assert [(each["seed"], each["event"]) for each in written] == [
        ("bot", "entered"),
        ("bot", "left"),
        ("ada", "entered"),
    ]
