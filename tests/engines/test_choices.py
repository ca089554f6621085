"""What `auto` chooses, given measurements. The clock is made up, so nothing here is timed."""

from collections import defaultdict
from types import SimpleNamespace

import numpy as np
import pytest

from tdn_ray import track
from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines import forecast
from tdn_ray.engines.costs import Costs, Workload
from tdn_ray.engines.engine import RemainingWork
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray import placement
from tdn_ray.engines.ray.placement import PlacementChooser
from tdn_ray.model.pieces import ARRIVAL, Piece
from tdn_ray.system import machine

LIGHT_STEPS = Costs(upkeep=0.3, answering=0.9, steps=50_000)
HEAVY_STEPS = Costs(upkeep=1.9, answering=0.1, steps=2)


def test_placement_follows_the_weight_of_the_steps():
    chooser, placements = PlacementChooser(Settings(), Execution(workers=2)), []
    for costs, seconds in [(LIGHT_STEPS, 1.2), (HEAVY_STEPS, 2), (HEAVY_STEPS, 1.3)]:
        chooser.note(costs, seconds, workers=2)
        placements.append(chooser.placement)
    chooser.note(Costs(0.01, 0.01, 300), 1.5, workers=2)
    assert [*placements, chooser.placement] == ["replicated", "packed", "packed", "replicated"]


def test_a_packed_placement_that_disappoints_is_tried_again_only_on_heavier_steps():
    chooser, placements = PlacementChooser(Settings(), Execution(workers=2)), []
    for _ in range(50):
        chooser.note(HEAVY_STEPS, 3 if chooser.placement == "packed" else 2, workers=2)
        placements.append(chooser.placement)
    assert placements == ["packed"] + ["replicated"] * 49
    chooser.note(Costs(upkeep=19, answering=1, steps=2), 20, workers=2)
    assert chooser.placement == "packed"


def test_a_placement_that_was_asked_for_stays():
    chooser = PlacementChooser(Settings(), Execution(workers=2, placement="replicated"))
    chooser.note(HEAVY_STEPS, 2, workers=2)
    assert chooser.placement == "replicated"


@pytest.mark.parametrize(("cores_busy", "is_light"), [(1.9, False), (0.3, True)])
def test_only_idle_actors_are_called_idle(monkeypatch, caplog, cores_busy, is_light):
    """The driver compiles after the first piece, and the early pieces are too small to count."""
    clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
    monkeypatch.setattr(placement, "time", clock)
    check = placement.LoadCheck(Settings(), Execution(workers=8), is_off=False)
    for seconds, cpu in [(0.1, 0), (20, 0), *[(0.2, 0)] * 34, *[(0.2, 0.2 * cores_busy)] * 99]:
        clock.now += seconds
        check.note(Workload(task_cpu=defaultdict(float, process=cpu)), most_in_flight=18)
    check.conclude()
    assert caplog.text.count("too light for Ray") == is_light


@pytest.fixture
def advice(monkeypatch):
    """Plays pieces of 1,000 rows in 0.25 s each. Returns the advice, and when it came."""

    def play(algorithm, rows, cores=2, upkeep=0.2, has_answers=True, is_idle=False):
        clock = SimpleNamespace(now=0.0, perf_counter=lambda: clock.now)
        monkeypatch.setattr(forecast, "time", clock)
        monkeypatch.setattr(forecast, "usable_cores", lambda: cores)
        monkeypatch.setattr(forecast, "private_actors_that_fit", lambda: 100)
        monkeypatch.setattr(forecast, "uses_cluster", lambda _: False)
        arrivals = np.zeros(1000, ARRIVAL)
        arrivals["born"] = np.arange(1000)
        piece = Piece(arrivals, np.arange(1000 * has_answers))

        def keep_up(piece):
            clock.now += upkeep * 0.24

        copy = SimpleNamespace(keep_up=keep_up)
        monkeypatch.setattr(forecast, "algorithm_at", lambda *_: copy)
        engine = SimpleNamespace(snapshot=lambda: None)
        ours = forecast.GraphForecast(Settings(algorithm=algorithm), Execution(workers="auto"))
        for done in range(1000, rows or 400_000, 1000):
            remaining = RemainingWork(rows and rows - done, busy_since=clock.now * is_idle)
            ours.before_piece(engine, piece)
            clock.now += 0.25
            if given := ours.after_piece(piece, None, 0.24, remaining):
                return given.workers, clock.now
        return None

    return play


@pytest.mark.parametrize("undirected", [False, True])
def test_the_work_left_is_counted_in_edges(undirected, monkeypatch):
    """A self-loop is no work, and an undirected row is two edges."""
    seen = []

    def note(_forecast, piece, _seconds, remaining):
        seen.append((len(piece.arrivals), remaining.edges_left))

    monkeypatch.setattr(forecast.Forecast, "move_after", note)
    rows = [(time % 50, time % 40, time) for time in range(3000)]
    track(rows, algorithm="greedy", workers="auto", undirected=undirected, every=10, limit=2000)
    sizes, left = np.array(seen).T
    assert len(seen) > 3
    assert (left == 2000 * (1 + undirected) - sizes.cumsum()).all()


def test_only_work_that_repays_the_start_up_moves_to_ray(advice):
    assert advice("anchored", 400_000) == (2, 0.5)
    assert advice("anchored", 30_000) is None
    assert advice("anchored", 400_000, cores=1) is None
    assert advice("anchored", 400_000, has_answers=False) is None
    assert advice("sieve", 400_000) is None


def test_hist_moves_if_its_answers_are_most_of_its_work(advice):
    assert advice("hist", 400_000) == (2, pytest.approx(1.25 + 0.2 * 0.24))  # with one probe
    assert advice("hist", 400_000, upkeep=0.95) is None


def test_no_more_workers_than_will_help(advice):
    assert 20 <= advice("anchored", 400_000, cores=64)[0] <= 25  # the driver has 4% of the work
    assert advice("hist", 400_000, cores=64, upkeep=0.5)[0] < 20


def test_a_live_input_moves_only_if_it_stays_ahead(advice):
    workers, seconds = advice("anchored", None)
    assert (workers, 6 < seconds < 15) == (2, True)
    assert advice("anchored", None, is_idle=True) is None


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/a/b", {"a/b/cpu.max": "max 100000"}, 16),
        ("0::/a/b", {"a/b/cpu.max": "800000 100000", "a/cpu.max": "300000 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 16),
        ("3:cpu,cpuacct:/x", {"cpu,cpuacct/cpu.cfs_quota_us": "400000"}, 4),
        ("3:cpu,cpuacct:/x", {"cpu,cpuacct/cpu.cfs_quota_us": "-1"}, 16),
    ],
)
def test_cores_in_a_container(tmp_path, monkeypatch, membership, files, expected):
    for name, text in {
        "cgroup": membership,
        "cpu,cpuacct/cpu.cfs_period_us": "100000",
        **files,
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    assert machine.usable_cores() == expected
