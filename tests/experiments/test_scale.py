"""`scale`, and the model by which it projects a run to many cores."""

import json
import logging
import re

import pytest
from support.command import tdn_ray

from tdn_ray import InputError, scale, track
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.costs import Workload
from tdn_ray.experiments.bottleneck import bottleneck_of
from tdn_ray.experiments.scaling import Measurement, Timing, modelled_seconds, project
from tdn_ray.system.machine import usable_cores


@pytest.mark.slow
def test_scale_measures_projects_and_plots(tmp_path):
    tdn_ray("generate", "-n", 1500, "--output", tmp_path / "in.csv")
    options = ("--algorithm", "basic", "--workers", "1,4", "--forecast", "--output", tmp_path)
    done = tdn_ray("scale", tmp_path / "in.csv", *options)
    results = json.loads((tmp_path / "scale.json").read_text())
    alone, *on_ray = results["measured"]
    assert [run["workers"] for run in on_ray] == [1, 4]
    for run in on_ray:
        assert run["answers_digest"] == alone["answers_digest"]
        assert 0 < run["compute"] < run["seconds"]  # the actors' clocks, and the driver's
        assert 0 < run["serial_share"] < 1 + run["repeated_work"]
    assert [run["workers"] for run in results["projection_checks"]] == [4, 8]
    speed_ups = results["projected_speed_up"]["1"]  # none, if a noisy machine failed the checks
    assert all(0 < speed_up <= int(cores) for cores, speed_up in speed_ups.items())
    assert ("Projected" if speed_ups else "no projection") in done.stdout
    assert re.search(r"workers 4, shards 1:( \d+%){4}\. The (actors|bottleneck) ", done.stdout)
    assert ("more workers than" in done.stderr) == (usable_cores() < 4)
    assert (tmp_path / "scale.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_scale_runs_only_what_was_asked_for(tmp_path, caplog):
    caplog.set_level(logging.INFO, "tdn_ray")
    rows = [(number % 7, number % 11, number) for number in range(60)]
    alone, on_ray = scale(rows, workers=2, output=tmp_path)
    assert (alone["workers"], on_ray["workers"]) == (0, 2)
    assert on_ray["projected_speed_up"] == {}
    assert caplog.text.count("Running ") == 2
    assert alone["actor_shares"] == []
    _, saved = json.loads((tmp_path / "scale.json").read_text())["measured"]
    assert (saved["bottleneck"], saved["advice"]) == (on_ray["bottleneck"], on_ray["advice"])
    assert sum(on_ray["actor_shares"]) == pytest.approx(1, abs=0.001)
    assert (tmp_path / "scale.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.usefixtures("local_ray")
def test_the_statistics_have_a_share_for_each_actor(tmp_path):
    rows = [(number % 7, number % 11, number) for number in range(60)]
    files = {"output": tmp_path / "out.jsonl", "stats": tmp_path / "stats.json"}
    summary = track(rows, chance=0.1, workers=2, placement="partitioned", every=20, **files)
    first, second = json.loads(files["stats"].read_text())["actor_shares"]
    assert summary.actor_shares == [first, second]
    assert min(first, second) > 0
    assert first + second == pytest.approx(1, abs=0.001)
    assert track(rows, **files).actor_shares == []


def test_an_actor_with_no_work_keeps_its_place_among_the_shares():
    work = Workload()
    work.actor_cpu |= {2: 3.0, 0: 1.0}
    assert work.actor_shares == [0.25, 0, 0.75]


def measurement(workers, driver_cpu=0, each_actor=0, upkeep=0):
    """Make up a run from its processor times. All actors but one spend `upkeep` on keeping up."""
    work = Workload()
    work.actor_cpu |= dict.fromkeys(range(workers), each_actor)
    work.task_cpu["keep_up"] = upkeep * (workers - 1)
    timing = Timing(
        workers=workers,
        shards=1,
        placement="auto",
        start_up=0,
        seconds=1,
        compute=0,
        waiting=0,
        transfer=0,
        answers_digest="",
        processor_seconds=driver_cpu + workers * each_actor,
    )
    return Measurement(timing, driver_cpu, work, round_trip=0.1)


def test_the_model_is_held_up_by_the_longest_task_and_by_barriers():
    run = measurement(workers=2, each_actor=6)
    run.workload.add_barrier([4, 1, 1, 1, 1, 1, 1, 1, 1], busiest=6)
    seconds = modelled_seconds(run)
    assert [seconds[workers - 1] for workers in (2, 3, 256)] == pytest.approx([6.1, 4.1, 4.1])


def test_the_model_shares_out_the_rounds_of_a_graph_in_parts():
    run = measurement(workers=2, each_actor=6)
    run.workload.add_even_barrier(12, busiest=6)
    seconds = modelled_seconds(run)
    assert [seconds[workers - 1] for workers in (2, 12)] == pytest.approx([6.1, 1.1])


def test_a_projection_is_shown_only_if_runs_on_more_workers_bear_it_out():
    """Each replica repeats 20 s of the 100, which by Amdahl's law caps the speed-up at 5."""
    alone = measurement(workers=0, driver_cpu=100)
    base = measurement(workers=2, each_actor=60, upkeep=20)
    as_modelled = {4: measurement(4, each_actor=40), 8: measurement(8, each_actor=30)}
    speed_ups, error = project(alone, base, as_modelled)
    assert error == pytest.approx(0)
    assert speed_ups[4] == pytest.approx(2.5)
    assert speed_ups[256] == pytest.approx(1 / (0.2 + 0.8 / 256))

    twice_as_slow = {8: measurement(8, each_actor=60)}
    assert project(alone, base, twice_as_slow) == ({}, pytest.approx(0.5))
    assert project(alone, base, checks={}) == ({}, None)


def timing_of(compute, shares, shards=1, speed_up=1.5, serial_share=0.1):
    """Make up a run of 10 seconds, in which the average actor works for `compute` of them."""
    return Timing(
        workers=len(shares),
        shards=shards,
        placement="auto",
        start_up=0,
        seconds=10,
        compute=compute,
        waiting=10 - compute,
        transfer=0,
        answers_digest="",
        processor_seconds=0,
        speed_up=speed_up,
        serial_share=serial_share,
        actor_shares=shares,
    )


@pytest.mark.parametrize(
    ("compute", "shares", "actor", "words", "advice"),
    [
        (9, [0.51, 0.49], None, "evenly loaded", "More workers"),
        (6, [0.51, 0.49], None, "evenly loaded", "A larger --batch"),
        (4, [0.1, 0.7, 0.2], "actor 1", "bottleneck is actor 1", "Compare some placements"),
        (9, [1.0], "actor 0", "bottleneck is actor 0", "More workers"),
        (1, [0.7, 0.3], None, "bottleneck is the reading", "A larger --batch"),
    ],
)
def test_the_bottleneck(compute, shares, actor, words, advice):
    bottleneck = bottleneck_of(timing_of(compute, shares), Settings())
    assert bottleneck.actor == actor
    assert words in bottleneck.words
    assert bottleneck.advice.startswith(advice)


@pytest.mark.parametrize(
    ("options", "shards", "advice"),
    [
        ({"algorithm": "sieve"}, 3, "--shards"),
        ({"algorithm": "sieve"}, 4, "--placement"),
        ({"algorithm": "greedy"}, 1, "many answers"),
        ({"algorithm": "greedy", "chance": 0.1}, 1, "--placement"),
        ({"is_grouped": True}, 1, "--where"),
    ],
)
def test_advice_on_one_busy_actor_suits_how_the_work_is_shared(options, shards, advice):
    timing = timing_of(6, [0.7, 0.3], shards)
    assert advice in bottleneck_of(timing, Settings(**options)).advice


def test_more_workers_are_not_advised_if_none_are_faster():
    timing = timing_of(9, [0.5, 0.5], speed_up=0.6)
    assert bottleneck_of(timing, Settings()).advice == "This run is faster without workers."


def test_no_other_sharing_is_advised_if_most_of_the_work_is_serial():
    timing = timing_of(6, [0.7, 0.3], serial_share=0.8)
    assert bottleneck_of(timing, Settings()).advice.startswith("Reading and calls take")


def test_a_gain_that_start_up_eats_is_not_called_one():
    timing = timing_of(9, [0.5, 0.5], speed_up=1.5)
    timing.start_up = 6
    assert "too short" in bottleneck_of(timing, Settings()).advice


def test_packed_is_advised_if_the_actors_repeat_each_others_work():
    timing = timing_of(9, [0.5, 0.5])
    timing.repeated_work = 1.0
    assert "--placement packed" in bottleneck_of(timing, Settings()).advice


def test_an_input_with_no_interactions_is_refused_before_ray_starts(caplog):
    caplog.set_level(logging.INFO, "tdn_ray")
    with pytest.raises(InputError, match="no interactions"):
        scale([("a", "a", 1)], workers=2)
    assert "on Ray" not in caplog.text
