import json

import pytest
from support.command import tdn_ray

from tdn_ray.engines.workload import Workload
from tdn_ray.experiments.scaling import ScalingModel, usable_cores


def test_scale_measures_projects_and_plots(tmp_path):
    tdn_ray("generate", "-n", 1500, "--output", tmp_path / "in.csv")
    options = ("--algorithm", "basic", "--workers", 3, "--output", tmp_path)
    done = tdn_ray("scale", tmp_path / "in.csv", *options)
    results = json.loads((tmp_path / "scale.json").read_text())
    alone, *on_ray = results["measured"]
    assert [run["workers"] for run in on_ray] == [1, 3]
    for run in on_ray:
        assert run["answers_digest"] == alone["answers_digest"]
        assert 0 < run["compute"] < run["seconds"]  # the actors' clocks, and the driver's
        assert run["speed_up"] == pytest.approx(alone["seconds"] / run["seconds"])
        assert (run["model_error"] is None) == (run["workers"] > usable_cores())
    assert list(results["projected_speed_up"]["1"]) == ["4", "8", "16", "32", "64", "128", "256"]
    assert "Projected" in done.stdout
    assert ("more workers than" in done.stderr) == (usable_cores() < 3)
    assert (tmp_path / "scale.png").read_bytes().startswith(b"\x89PNG")


def test_the_model_is_held_up_by_the_longest_task_and_by_barriers():
    work = Workload(barriers=10, actor_cpu=12)
    work.add_round([(4, 1), (8, 100)])
    seconds = ScalingModel(work, driver_cpu=0, round_trip=0.1, call_cpu=0).seconds()
    assert seconds[[0, 1, 2, 255]].tolist() == pytest.approx([13, 7, 5, 5])
