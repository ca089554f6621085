"""The soak passes noise and fails a leak. Its figures here are made up."""

import importlib

import numpy as np
import pytest
from support import ROOT


@pytest.fixture
def soak(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts/benchmarks")
    return importlib.import_module("soak")


def steady_change(first, last):
    """Return a figure for each tenth of a run."""
    return np.linspace(first, last, 10).tolist()


NOISE = {
    "a small process steps up by a megabyte": [9.0] * 5 + [10.0] * 5,
    "a small process creeps up by a megabyte": steady_change(8, 9.2),
    "a small process wanders": [9.0, 8.5, 9.4, 9.0, 9.7, 8.8, 9.2, 9.6, 9.1, 9.8],
    "a large process grows by a twentieth": steady_change(120, 126),
    "start-up takes the first tenth": [40.0] + [120.0] * 9,
}
LEAKS = {
    "in a small process": steady_change(9, 12),
    "in a large process": steady_change(120, 140),
    "that begins late": [9.0] * 6 + [10.0, 11.0, 12.0, 13.0],
}


@pytest.mark.parametrize("megabytes", NOISE.values(), ids=NOISE)
def test_noise_in_memory_passes(soak, megabytes):
    assert soak.memory_figure("raylet", megabytes).is_steady()


@pytest.mark.parametrize("megabytes", LEAKS.values(), ids=LEAKS)
def test_a_leak_fails(soak, megabytes):
    assert not soak.memory_figure("raylet", megabytes).is_steady()


def test_the_rate_may_change_by_a_tenth(soak):
    assert soak.rate_figure(steady_change(50_000, 47_000)).is_steady()
    assert not soak.rate_figure(steady_change(50_000, 40_000)).is_steady()


@pytest.mark.parametrize(("last_megabytes", "passes"), [(10, True), (13, False)])
def test_one_leaking_process_fails_the_run(soak, monkeypatch, last_megabytes, passes):
    figures = [
        soak.rate_figure([50_000] * 10),
        soak.memory_figure("driver", [120] * 10),
        soak.memory_figure("raylet", steady_change(8.5, last_megabytes)),
    ]
    monkeypatch.setattr(soak, "measure", lambda run, steps: figures)
    assert soak.soak("ray-hist", scale=1) == passes
