"""A program that follows the manual. It gives every argument by its name."""

import dataclasses
import logging
import math
import tempfile
from pathlib import Path

import tdn_ray
from tdn_ray import (
    Answer,
    InputError,
    InteractionStream,
    RankedSeed,
    RunError,
    SettingsError,
    TdnRayError,
    Tracker,
    read_interactions,
    to_frame,
)

IN_PROCESS = {"workers": 0, "shards": 2, "placement": "packed", "address": None}


def error_of(action):
    try:
        action()
    except TdnRayError as error:
        return type(error)


def step_by_step(folder):
    with Tracker(2, 0.1, algorithm="hist", lifetime="window:3", **IN_PROCESS) as tracker:
        tracker.update([("ann", "bob"), ("bob", "cy", math.inf), (7, 8, 1)])
        tracker.update(edges=[("di", "cy")])
        tracker.save(path=folder / "state.tdn")
    top = tracker.top()
    assert isinstance(top, Answer)
    assert (top.step, top.time, top.seeds, top.spread) == (2, None, ["ann"], 3)
    assert (top.live_nodes, top.live_edges) == (4, 3)
    assert top.upper_bound >= 4
    assert top.oracle_calls > 0
    [first] = tracker.ranking()
    assert first == RankedSeed(label="ann", reach=3, adds=3, direct=1)
    assert (first.label, first.reach, first.adds) == ("ann", 3, 3)
    assert (tracker.reached(seeds=["di"]), tracker.spread(seeds=["ann", 7])) == ({"di", "cy"}, 3)
    assert tracker.to_networkx().edges["bob", "cy"] == {"expiry": math.inf}
    loaded = Tracker.load(path=str(folder / "state.tdn"), **IN_PROCESS)
    assert loaded.top() == top
    loaded.close()


def from_a_file(folder):
    (folder / "in.csv").write_text("day;b;a;ttl\n01.03.24;bob;ann;2\njunk\n02.03.24;cy;bob;1\n")
    stream = read_interactions(
        folder / "in.csv",
        source="a",
        target=2,
        time="day",
        lifetime_column="ttl",
        preset=None,
        delimiter=";",
        encoding="utf-8",
        header=True,
        time_format="%d.%m.%y",
        time_unit=None,
        late="error",
        reverse=False,
        undirected=False,
        bipartite=False,
        project=None,
        project_cap=10,
        skip_bad_rows=True,
        follow=False,
    )
    assert isinstance(stream, InteractionStream)
    assert [(source, target, time.day) for source, target, time in stream] == [
        ("ann", "bob", 1),
        ("bob", "cy", 2),
    ]
    settings = {"lifetime": "column", "max_lifetime": 9, "refine": False, "seed": 1}
    tracker = Tracker(k=1, epsilon=0.3, batch=None, step="1d", **settings)
    answers = list(tracker.run(interactions=stream, every=1))
    assert [(each.time.day, each.spread) for each in answers] == [(1, 2), (2, 3)]
    fields = "step time seeds spread upper_bound live_nodes live_edges oracle_calls"
    assert [field.name for field in dataclasses.fields(Answer)][:8] == fields.split()
    assert list(to_frame(answers)["spread"]) == [2, 3]
    assert to_frame(answers=answers, library="pyarrow").column_names[:8] == fields.split()


def errors():
    assert error_of(lambda: Tracker(k=0)) is SettingsError
    assert error_of(lambda: read_interactions([], late="never")) is SettingsError
    assert error_of(lambda: Tracker().update([("ann", None)])) is InputError
    tracker = Tracker()
    run = tracker.run([("ann", "bob"), ("bob", "cy")])
    next(run)
    tracker.update([])
    assert error_of(lambda: next(run)) is RunError
    assert issubclass(SettingsError, ValueError) and issubclass(InputError, ValueError)
    assert issubclass(RunError, RuntimeError)


logging.getLogger("tdn_ray").addHandler(logging.FileHandler("notices.log"))
with tempfile.TemporaryDirectory() as name:
    step_by_step(Path(name))
    from_a_file(Path(name))
errors()
assert "line 3" in Path("notices.log").read_text()
print(f"tdn-ray {tdn_ray.__version__} runs it.")
