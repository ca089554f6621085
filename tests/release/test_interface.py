"""The names, keywords, defaults, fields and flags in the last release's manual keep working.

`interface.json` is what `python -m release.test_interface` prints on that release.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow
import pytest
from support.command import tdn_ray as command

import tdn_ray

RECORDED = Path(__file__).with_name("interface.json")
COMMANDS = "top track inspect report demo generate compare scale reproduce"
IN_THE_CHANGELOG = {"project_cap=10", "shards=1", "shards='1'"}  # the defaults that have changed
ROWS = [("ann", "bob", 1_700_000_000), ("bob", "bob", 1_700_000_001), ("bob", "cy", 1_700_000_070)]


def flags_of(name):
    lines = command(name, "--help").stdout.splitlines()
    flag_columns = [line[2:].split("  ")[0] for line in lines if line.startswith("  -")]
    return " ".join(re.findall(r"(?<![\w-])-[\w-]+", " ".join(flag_columns)))


def public_functions():
    functions = {"Tracker": tdn_ray.Tracker, "SeedEvents": tdn_ray.SeedEvents}
    for owner in (tdn_ray, tdn_ray.Tracker, tdn_ray.SeedEvents):
        for name, member in inspect.getmembers(owner, inspect.isroutine):
            if not name.startswith("_"):
                functions[f"{owner.__name__}.{name}"] = member
    return functions


def parameters_of(function):
    """Those that may be given by position, in order, and those that are only keywords."""
    positional = []
    keywords = []
    for each in inspect.signature(function).parameters.values():
        text = each.name if each.default is each.empty else f"{each.name}={each.default!r}"
        if each.kind is each.KEYWORD_ONLY:
            keywords.append(text)
        else:
            positional.append(text)
    return {"positional": " ".join(positional), "keywords": " ".join(keywords)}


def fields_of_records():
    records = [getattr(tdn_ray, name) for name in tdn_ray.__all__]
    return {
        record.__name__: " ".join(field.name for field in dataclasses.fields(record))
        for record in records
        if dataclasses.is_dataclass(record)
    }


def interface():
    return {
        "names": " ".join(tdn_ray.__all__),
        "flags": {name: flags_of(name) for name in COMMANDS.split()},
        "parameters": {name: parameters_of(each) for name, each in public_functions().items()},
        "fields": fields_of_records(),
    }


@pytest.fixture(scope="module")
def released():
    return json.loads(RECORDED.read_text())


def missing(then, now):
    return set(then.split()) - set(now.split())


def begins_with(now, then):
    return now.split()[: len(then.split())] == then.split()


def test_every_name_is_still_there(released):
    assert not missing(released["names"], " ".join(tdn_ray.__all__))


def test_every_flag_is_still_offered(released):
    for name, flags in released["flags"].items():
        assert not missing(flags, flags_of(name)), name


def test_every_parameter_is_still_taken_with_its_default(released):
    functions = public_functions()
    for name, then in released["parameters"].items():
        now = parameters_of(functions[name])
        assert begins_with(now["positional"], then["positional"]), name
        assert missing(then["keywords"], now["keywords"]) <= IN_THE_CHANGELOG, name


def test_every_field_is_still_in_its_place(released):
    fields = fields_of_records()
    for name, then in released["fields"].items():
        assert begins_with(fields[name], then), name


def test_a_program_that_gives_steps_and_reads_files(tmp_path):
    program = Path(__file__).with_name("documented_program.py")
    done = subprocess.run([sys.executable, program], cwd=tmp_path, capture_output=True, text=True)
    assert done.stdout.endswith("runs it.\n"), done.stderr


def test_a_program_that_adds_events(tmp_path):
    tracker = tdn_ray.Tracker(1, step=timedelta(minutes=1))
    noon = datetime(2024, 3, 1, 12)
    assert tracker.add(source="ann", target=7, time=noon, lifetime=2) == []
    [answer] = tracker.advance(time=noon + timedelta(seconds=61))
    assert (answer.time, answer.seeds) == (noon.replace(tzinfo=UTC), ["ann"])
    assert tracker.explain(node=7).paths == {"ann": ["ann", 7]}
    assert tracker.to_networkx(seeds=True).nodes[7] == {"seed": False, "reached_by": "ann"}
    ranking = tdn_ray.to_frame(tracker.ranking(), library="pyarrow").to_pylist()
    assert ranking == [{"rank": 1, "label": "ann", "direct": 1, "reach": 2, "adds": 2}]
    tdn_ray.report(answers=[answer], title="Noon").save(path=tmp_path / "page.html")
    assert "Noon" in (tmp_path / "page.html").read_text()


def test_a_program_that_tracks_a_whole_input(tmp_path):
    files = {"output": tmp_path / "out.jsonl", "stats": tmp_path / "stats.json"}
    run = tdn_ray.track(ROWS, k=1, step="1m", per_seed=True, **files)
    assert (run.rows, run.interactions, run.self_loops, run.steps) == (3, 2, 1, 2)
    assert (run.answer.seeds, run.stopped) == (["ann"], False)
    statistics = json.loads(files["stats"].read_text())
    assert set(statistics) == set(dataclasses.asdict(run)) - {"answer", "stopped"}
    assert files["output"].read_text().splitlines()[-1] == (
        '{"step": 2, "time": 1700000040, "date": "2023-11-14T22:14:00Z", "rank": 1, "seed": "ann", '
        '"direct": 1, "reach": 3, "adds": 3, "spread": 3}'
    )


def test_a_program_with_groups_chances_and_seed_events():
    tracker = tdn_ray.Tracker(k=1, by="topic", chance=0.5, lifetime="fade:1")
    seed_events = tdn_ray.SeedEvents(hold=1)
    [answer] = tracker.add("ann", "bob", 1, chance=0.8, group="maths")
    assert isinstance(answer, tdn_ray.GroupAnswer)
    assert (answer.group, answer.seeds, answer.spread) == ("maths", ["ann"], 1.8)
    assert seed_events.after([answer]) == [tdn_ray.SeedEvent(1, 1, None, "entered", "ann", "maths")]

    tracker.update({"physics": [("cy", "di")]})
    assert sorted(tracker.groups()) == ["maths", "physics"]
    assert tracker.spread(["ann"], group="maths") == 1.4
    assert tracker.explain("di", group="physics").chances == {"cy": 0.5}


def test_a_program_that_asks_who_matters_in_a_frame():
    rows = pyarrow.table({"source": [1, 1, 2], "target": [2, 3, 4], "kind": ["a", "a", "b"]})
    seeds = tdn_ray.top(rows, k=1, by="kind")
    assert seeds.column_names == [each.name for each in dataclasses.fields(tdn_ray.GroupSeedRecord)]
    assert seeds.select(["group", "seed", "reach"]).to_pylist() == [
        {"group": "a", "seed": 1, "reach": 1.2},
        {"group": "b", "seed": 2, "reach": 1.1},
    ]


if __name__ == "__main__":
    print(json.dumps(interface(), indent=2))
