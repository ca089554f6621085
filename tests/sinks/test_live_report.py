"""The report of a run that may never end holds bounded memory."""

import tracemalloc

import pytest

from tdn_ray.sinks.report import groups, series
from tdn_ray.sinks.report.groups import GroupSizes
from tdn_ray.sinks.report.series import OwnFigures, SeriesBuilder


@pytest.fixture(autouse=True)
def small_limits(monkeypatch):
    monkeypatch.setattr(series, "_MOST_CHANGES", 256)
    monkeypatch.setattr(series, "_LEAST_SPANS", 16)
    monkeypatch.setattr(groups, "MOST_GROUPS_COUNTED", 100)


def add_ever_new_seeds(builder, steps):
    for step in steps:
        spread = 1000 if step == 777 else step % 10
        builder.add(step, None, ["always", f"u{step}"], spread, None, 2)
        builder.add_ranking(step, {f"u{step}": OwnFigures(1, 2, 1)})


def test_ever_new_seeds():
    builder = SeriesBuilder(is_bounded=True)
    tracemalloc.start()
    add_ever_new_seeds(builder, range(1, 1000))
    _, early_peak = tracemalloc.get_traced_memory()
    add_ever_new_seeds(builder, range(1000, 10_000))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2 * early_peak

    kept = builder.finish()
    assert not kept.has_every_change
    assert kept.steps[kept.spreads.argmax()] == 777
    assert kept.seeds == [("always", f"u{step:.0f}") for step in kept.steps]
    assert kept.terms()["always"].tolist() == [[0, len(kept.steps)]]


def test_a_run_that_ends_keeps_every_change():
    builder = SeriesBuilder()
    add_ever_new_seeds(builder, range(1, 1000))
    assert len(builder.finish().terms()) == 1000


def test_ever_new_groups():
    sizes = GroupSizes()
    size_of = {f"g{number}": number * 7919 % 1009 for number in range(1000)}
    for name, size in size_of.items():
        sizes.note([name], [size])
    assert sizes.largest() == sorted(size_of, key=size_of.get, reverse=True)[:12]
    assert sizes.count == 100
