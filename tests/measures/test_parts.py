"""Greedy on the mean spread gives the same answers, to the bit, in any number of parts."""

import itertools
import random
from functools import partial

import pytest
from support import shapes
from support.detailed import (
    Row,
    as_table,
    check_greedy,
    live_at,
    mean_spread,
    near,
    nodes_in,
    over_all_outcomes,
    random_rows,
)
from support.measures import measures
from support.reference import Measure

import tdn_ray
from tdn_ray import Tracker
from tdn_ray.algorithms.mean_greedy import hops_and_scale
from tdn_ray.engines.rows import host
from tdn_ray.measures.mean import divided
from tdn_ray.measures.mean.divided import ManyParts
from tdn_ray.measures.mean.team import LocalTeam

PART_COUNTS = (1, 2, 3, 7)


@pytest.fixture
def in_parts(monkeypatch):
    """Call it with a number, and the graphs from then on are in so many parts in this process."""

    monkeypatch.setattr(divided, "IDS_A_SLICE", 200)

    def split(count):
        def parts_for(settings):
            measure = hops_and_scale(settings)
            return ManyParts(LocalTeam(count, *measure), *measure)

        monkeypatch.setattr(host, "one_part_for", parts_for)

    return split


def with_a_burst(rows):
    """Return the rows with 300 more in one step, among nodes that soon expire."""
    time = rows[len(rows) // 2].time
    burst = [Row(f"b{number % 40}", f"c{number}", time, 2, 0.5) for number in range(300)]
    return sorted(rows + burst, key=lambda row: row.time)


def answers_to(rows, **options):
    tracker = Tracker(step=1, lifetime="column", chance="column", **options)
    answers = []
    for row in rows:
        answers += tracker.add(*row[:3], lifetime=row.lifetime, chance=row.chance)
    return answers + tracker.advance()


@pytest.mark.parametrize("hops", [1, 2])
@pytest.mark.parametrize("part_count", PART_COUNTS)
def test_the_answer_is_that_of_brute_force(in_parts, part_count, hops):
    in_parts(part_count)
    for seed in range(3):
        rows = random_rows(seed, count=8, nodes=5)
        tracker = Tracker(k=2, hops=hops, chance="column")
        tracker.update([(row.source, row.target, None, row.chance) for row in rows])
        answer = tracker.top()
        spread = partial(over_all_outcomes, rows, measure=Measure(hops))
        assert answer.spread == near(spread(answer.seeds))
        assert spread(answer.seeds[:1]) == near(max(spread([node]) for node in nodes_in(rows)))
        best = max(map(spread, itertools.combinations(nodes_in(rows), 2)))
        assert answer.upper_bound >= best - 1e-9


@pytest.mark.parametrize("lists", [None, "fractions", "zeros and lists"])
@pytest.mark.parametrize("hops", [1, 2])
def test_every_answer_is_greedy_and_the_same_in_any_parts(in_parts, hops, lists):
    rows = with_a_burst(random_rows(hops, count=120, nodes=14))
    options = measures(14).get(lists, {}) | {"hops": hops}
    whole = answers_to(rows, k=3, **options)
    for answer in whole:
        live = live_at(rows, answer.step)
        if len(live) < 300:  # the reference is slow on the burst
            check_greedy(answer, 3, live, Measure(**options), mean_spread)
        assert answer.spread == near(mean_spread(live, answer.seeds, Measure(**options)))
        assert answer.live_nodes == len(nodes_in(live))
    for part_count in PART_COUNTS:
        in_parts(part_count)
        assert answers_to(rows, k=3, **options) == whole


def pairs_in(shape):
    rng = random.Random(0)
    if shape == "dense":
        return [rng.sample(range(30), 2) for _ in range(400)]
    if shape == "hub as a target":  # of a tenth of all rows
        return [
            (rng.randrange(1, 300), 0 if n % 10 == 0 else rng.randrange(300, 500))
            for n in range(900)
        ]
    if shape == "two-way star":
        return [pair[::way] for pair in shapes.star(260) for way in (1, -1)]
    if shape == "two-way lists":
        return [pair[::way] for pair in shapes.lists(220, crossing=0.2) for way in (1, -1)]
    return [(2 * number, 2 * number + 1) for number in range(400)]  # all its sources tie


@pytest.mark.slow
@pytest.mark.parametrize("chance", [0.1, 1.0])
@pytest.mark.parametrize(
    "shape", ["dense", "hub as a target", "two-way star", "two-way lists", "couples"]
)
def test_loose_bounds_and_ties_come_out_the_same_in_any_parts(in_parts, shape, chance):
    """These are crowded, or have more equal nodes than a shortlist holds."""
    rows = [Row(*pair, 1, 1, chance) for pair in pairs_in(shape)]
    [whole] = answers_to(rows, k=4)
    check_greedy(whole, 4, rows, Measure(2), mean_spread)
    for part_count in PART_COUNTS:
        in_parts(part_count)
        assert answers_to(rows, k=4) == [whole]


@pytest.mark.parametrize("part_count", PART_COUNTS)
def test_a_tie_goes_to_the_node_that_comes_first_among_the_live_rows(in_parts, part_count):
    in_parts(part_count)
    tracker = Tracker(k=2, chance=0.5, lifetime="window:1")
    tracker.update([(f"u{number}", f"v{number}") for number in range(20)])
    assert tracker.top().seeds == ["u0", "u1"]
    tracker.update([(f"u{number}", f"v{number}") for number in (13, 4, 9, 0)])
    assert tracker.top().seeds == ["u13", "u4"]


def test_the_leaves_of_a_two_way_hub_are_not_all_measured(in_parts):
    in_parts(3)
    rows = [Row(*pair, 1, 1, 0.1) for pair in pairs_in("two-way star")]
    [answer] = answers_to(rows, k=4)
    assert answer.oracle_calls < answer.live_nodes / 2


def replies_to_questions(rows):
    tracker = Tracker(k=3, chance="column", lifetime="fade:2", include=["n3"], exclude=["n1"])
    replies = []
    for first in range(0, len(rows), 30):
        tracker.update([(*row[:2], None, row.chance) for row in rows[first : first + 30]])
        graph = tracker.to_networkx(seeds=True)
        replies += [
            tracker.top(),
            tracker.ranking(),
            tracker.audience(),
            tracker.spread(["n2", "n5", "a stranger"]),
            tracker.reached(["n2"]),
            [tracker.explain(f"n{node}") for node in range(0, 21, 4)],
            list(graph.nodes(data=True)),
            list(graph.edges(data=True)),
        ]
    return replies


def test_questions_get_the_same_replies_in_any_parts(in_parts):
    rows = random_rows(4, count=150, nodes=20)
    whole = replies_to_questions(rows)
    for part_count in PART_COUNTS:
        in_parts(part_count)
        assert replies_to_questions(rows) == whole


@pytest.mark.usefixtures("in_empty_folder")
def test_every_file_has_the_same_bytes_in_any_parts(in_parts, tmp_path):
    table = as_table(random_rows(2, count=900, nodes=60))
    options = {"k": 4, "step": 5, "lifetime": "fade:3", "chance_column": "chance", "every": 9}
    files = {"output": "out.csv", "graph": "g.graphml", "audience": "a.csv", "report": "r.html"}

    def written():
        tdn_ray.track(table, undirected=True, per_seed=True, **options, **files)
        return [(tmp_path / name).read_bytes() for name in files.values()]

    whole = written()
    for part_count in PART_COUNTS:
        in_parts(part_count)
        assert written() == whole
