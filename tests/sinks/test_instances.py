"""`Tracker.instances` and `--instances`."""

import json

import pytest
from support import reference
from support.command import tdn_ray, track
from support.objectives import reach
from support.streams import random_stream, settings_for, write_stream

import tdn_ray as library
from tdn_ray import SettingsError, Tracker

LONGEST = 7
STREAM = random_stream(8, steps=30, nodes=25, longest=LONGEST)
REFERENCES = {
    "sieve": lambda: reference.Sieve(2, 0.2),
    "basic": lambda: reference.BasicReduction(2, 0.2, LONGEST),
    "hist": lambda: reference.HistApprox(2, 0.2),
}


def expected_instances(algorithm):
    """Return the plain reference's instances after each step."""
    plain = REFERENCES[algorithm]()
    by_step = {}
    for step, edges in enumerate(STREAM, 1):
        plain.step(edges)
        if algorithm == "sieve":
            by_step[step] = [{"index": None, "expiry": None, "value": plain.instance.value()}]
            continue
        by_index = plain.instances if algorithm == "hist" else dict(enumerate(plain.instances, 1))
        by_step[step] = [
            {"index": index, "expiry": step + index - 1, "value": by_index[index].value()}
            for index in sorted(by_index)
        ]
    return by_step


@pytest.mark.parametrize("objective", [None, reach])
@pytest.mark.parametrize("algorithm", REFERENCES)
def test_a_tracker_has_the_references_instances(algorithm, objective):
    settings, stream = settings_for(algorithm, STREAM, LONGEST)
    tracker = Tracker(k=2, objective=objective, **settings)
    for edges, expected in zip(stream, expected_instances(algorithm).values(), strict=True):
        tracker.update(edges)
        assert tracker.instances() == expected


def lines_and_answers(folder, algorithm, **options):
    settings, _ = settings_for(algorithm, STREAM, LONGEST)
    source = write_stream(folder / "in.csv", STREAM)
    files = {"output": folder / "out.jsonl", "instances": folder / "instances.jsonl"}
    library.track(source, k=2, **settings, **files | options)
    lines = [json.loads(line) for line in files["instances"].read_text().splitlines()]
    return lines, files["output"].read_text()


@pytest.mark.parametrize("algorithm", REFERENCES)
def test_the_file_has_a_line_for_each_answer_and_changes_none(algorithm, tmp_path):
    lines, answers = lines_and_answers(tmp_path, algorithm)
    steps = [json.loads(answer)["step"] for answer in answers.splitlines()]
    expected = expected_instances(algorithm)
    assert lines == [{"step": step, "instances": expected[step]} for step in steps]
    assert lines_and_answers(tmp_path, algorithm, instances=None)[1] == answers


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray", "no_actor_fails")
@pytest.mark.parametrize("algorithm", REFERENCES)
@pytest.mark.parametrize(
    "execution", [{"placement": "packed", "shards": 2}, {"objective": reach}, {}]
)
def test_workers_write_the_same_lines(algorithm, execution, tmp_path):
    expected = lines_and_answers(tmp_path, algorithm, objective=execution.get("objective"))
    assert lines_and_answers(tmp_path, algorithm, workers=2, **execution) == expected


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
@pytest.mark.parametrize("algorithm", REFERENCES)
def test_a_tracker_on_workers_has_them_too(algorithm):
    settings, stream = settings_for(algorithm, STREAM, LONGEST)
    with Tracker(k=2, workers=2, **settings) as tracker:
        for edges in stream:
            tracker.update(edges)
        assert tracker.instances() == expected_instances(algorithm)[len(stream)]


def test_a_resume_goes_on_in_the_file_and_insists_on_it(folder):
    options = ("--lifetime", "window:50", "--every", 10, "--instances")
    tdn_ray("track", "in.csv", *options, "whole.jsonl")
    track(*options, "instances.jsonl", "--limit", 1000)
    assert "--instances" in track(*options[:-1], status=2).stderr
    track(*options, "instances.jsonl")
    assert (folder / "instances.jsonl").read_text() == (folder / "whole.jsonl").read_text()


def test_the_figure_is_the_same_after_a_resume(folder):
    options = ("--lifetime", "geometric:0.02", "--instances")
    tdn_ray("track", "in.csv", *options, "whole.png")
    track(*options, "resumed.png", "--limit", 2950)
    track(*options, "resumed.png")
    assert (folder / "resumed.png").read_bytes() == (folder / "whole.png").read_bytes()


@pytest.mark.parametrize(
    ("algorithm", "name", "start"), [("sieve", "i.svg", b"<?xml"), ("basic", "i.pdf", b"%PDF")]
)
def test_the_figure_has_the_format_of_its_name(algorithm, name, start, tmp_path):
    rows = [("a", "b", 1), ("b", "c", 2)]
    library.track(rows, algorithm=algorithm, instances=tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_what_has_no_instances_is_refused(tmp_path):
    rows = [("a", "b", 1)]
    with pytest.raises(SettingsError, match="keeps no instances"):
        Tracker(algorithm="greedy").instances()
    with pytest.raises(SettingsError, match="for one graph"):
        Tracker(by="topic").instances()
    with pytest.raises(SettingsError, match=r"End the name in \.jsonl"):
        library.track(rows, instances=tmp_path / "instances.csv")
    assert Tracker().instances() == Tracker(algorithm="basic").instances() == []


@pytest.mark.slow
def test_a_figure_of_many_instances_whose_expiries_are_all_odd(tmp_path):
    lines = [f"s{number},t{number},0,{2 * number + 1}\n" for number in range(500)]
    (tmp_path / "in.csv").write_text("source,target,time,life\n" + "".join(lines))
    lifetimes = ("--step", 1, "--lifetime", "column", "--lifetime-column", "life")
    figure = tmp_path / "instances.png"
    options = (*lifetimes, "-k", 500, "--epsilon", 0.001, "--instances", figure)
    tdn_ray("track", tmp_path / "in.csv", *options)
    assert figure.read_bytes().startswith(b"\x89PNG")
