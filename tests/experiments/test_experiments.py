"""`compare` and `reproduce`."""

import csv
import json
import logging
import re

import numpy as np
import pytest
from support.command import records, tdn_ray

from tdn_ray.experiments.datasets import find_datasets
from tdn_ray.experiments.paper import EXPERIMENTS, Size
from tdn_ray.experiments.reproduction import reproduce_part, write_index


@pytest.fixture(scope="module")
def generated():
    return tdn_ray("generate", "-n", 400).stdout


def test_compare_agrees_with_track(tmp_path, generated):
    path = tmp_path / "in.csv"
    path.write_text(generated)
    done = tdn_ray("compare", path, "--algorithms", "hist-unrefined", "--every", 50, "-o", tmp_path)
    results = json.loads((tmp_path / "compare.json").read_text())["results"]
    assert [each["algorithm"] for each in results] == ["greedy", "hist-unrefined"]

    hist = records(path, "--every", 50, "--no-refine")
    greedy = records(path, "--every", 50, "--algorithm", "greedy")
    quality = np.mean(
        [ours["spread"] / best["spread"] for ours, best in zip(hist, greedy, strict=True)]
    )
    assert results[1]["mean_quality"] == pytest.approx(quality)
    assert results[1]["oracle_calls"] == hist[-1]["oracle_calls"]
    assert f"{quality:.3f}" in done.stdout
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")


def test_every_experiment_runs_once_and_labels_stand_ins(tmp_path, generated, caplog):
    caplog.set_level(logging.INFO, "tdn_ray")
    for name in ("higgs-activity_time.txt", "gowalla_sample_checkins.txt"):
        (tmp_path / name).write_text(generated)
    datasets = list(find_datasets(tmp_path))
    assert "loc-brightkite_totalCheckins.txt.gz at https://snap.stanford.edu" in caplog.text

    size = Size(steps=100, multiples=(1,), rates=(0.01,), slow_every=90, slow_window=2)
    for _ in range(2):
        for name in EXPERIMENTS:
            reproduce_part(name, datasets, size, tmp_path)
    assert caplog.text.count("already done") == len(EXPERIMENTS)
    assert len(list(tmp_path.glob("*.png"))) == len(EXPERIMENTS)

    write_index(size, tmp_path)
    linked = re.findall(r'(?:src|href)="(.*?)"', (tmp_path / "index.html").read_text())
    assert sum((tmp_path / name).exists() for name in linked) == 2 * len(EXPERIMENTS)

    rows = list(csv.DictReader((tmp_path / "value-ratios.csv").read_text().splitlines()))
    assert {row["dataset"] for row in rows} == {"Gowalla sample (stand-in)", "Twitter-Higgs"}
    assert all(0.3 < float(row["value"]) < 1.1 for row in rows)

    # At another size, an experiment is run again.
    reproduce_part("pruning", datasets, size._replace(steps=200), tmp_path)
    assert caplog.text.count("already done") == len(EXPERIMENTS)


def test_reproduce_runs_only_what_is_named_and_shows_no_figure_of_another_size(tmp_path, generated):
    (tmp_path / "higgs-activity_time.txt").write_text(generated)
    results = tmp_path / "results"
    results.mkdir()
    other_size = Size(steps=100, multiples=(1,), rates=(0.01,), slow_every=90, slow_window=2)
    reproduce_part("call-ratios", list(find_datasets(tmp_path)), other_size, results)

    tdn_ray("reproduce", "--data", tmp_path, "--quick", "--only", "pruning", "-o", results)
    assert {path.stem for path in results.glob("*.csv")} == {"call-ratios", "pruning"}
    assert re.findall(r'src="(.*?)"', (results / "index.html").read_text()) == ["pruning.png"]


@pytest.mark.parametrize("only", ["prunning", "pruning,x", ","])
def test_an_unknown_experiment_is_refused_with_the_names(tmp_path, only):
    done = tdn_ray("reproduce", "--data", tmp_path, "--only", only, status=2)
    assert "Unknown experiment" in done.stderr
    assert "value-over-time" in done.stderr


def test_reproduce_with_no_data_says_where_to_get_it(tmp_path):
    assert "higgs-twitter.html" in tdn_ray("reproduce", "--data", tmp_path, status=2).stderr
