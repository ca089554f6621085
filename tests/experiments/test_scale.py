import json

import pytest
from support.command import tdn_ray

from tdn_ray.engines.costs import Workload
from tdn_ray.experiments.scaling import (
    Measurement,
    Timing,
    modelled_seconds,
    project,
)
from tdn_ray.system.machine import usable_cores


@pytest.mark.slow
def test_scale_measures_projects_and_plots(tmp_path):
    tdn_ray("generate", "-n", 1500, "--output", tmp_path / "in.csv")
    options = ("--algorithm", "basic", "--workers", 4, "--output", tmp_path)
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
    assert ("more workers than" in done.stderr) == (usable_cores() < 4)
    assert (tmp_path / "scale.png").read_bytes().startswith(b"\x89PNG")


def measurement(workers, driver_cpu, each_actor, upkeep=0, **more):
    work = Workload(**more)
    work.actor_cpu |= dict.fromkeys(range(workers), each_actor)
    work.task_cpu["keep_up"] = upkeep * (workers - 1)
    timing = Timing(workers, 1, "auto", 0, 1, 0, 0, 0, "", driver_cpu + workers * each_actor)
    return Measurement(timing, driver_cpu, work, round_trip=0.1)


def test_the_model_is_held_up_by_the_longest_task_and_by_barriers():
    run = measurement(2, 0, 6)
    run.workload.add_barrier([4, *[1] * 8], busiest=6)
    assert modelled_seconds(run)[[1, 2, 255]].tolist() == pytest.approx([6.1, 4.1, 4.1])


def test_a_projection_is_shown_only_if_runs_on_more_workers_bear_it_out():
    """Of 100 s, each replica repeats 20, which by Amdahl's law caps the speed-up at 5."""
    alone, base = measurement(0, 100, 0), measurement(2, 0, 60, upkeep=20)
    speed_ups, error = project(alone, base, {4: measurement(4, 0, 40), 8: measurement(8, 0, 30)})
    assert (speed_ups[4], error) == pytest.approx((2.5, 0))
    assert speed_ups[256] == pytest.approx(1 / (0.2 + 0.8 / 256))
    assert project(alone, base, {8: measurement(8, 0, 60)}) == ({}, pytest.approx(0.5))
    assert project(alone, base, {}) == ({}, None)
