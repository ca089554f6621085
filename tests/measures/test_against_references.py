"""The mean spread and paths in time order, against brute force, plain code and a simulation."""

import itertools
import math
import random
import statistics

import networkx as nx
import pytest
from cynetdiff.utils import networkx_to_ic_model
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
    reached_in_time,
    spread_in_time,
)
from support.measures import measures
from support.reference import Measure

from tdn_ray import Tracker, read_interactions

MEAN, IN_TIME = {"chance_column": "chance"}, {"time_respecting": True}
LISTS = ["zeros", "fractions", "few candidates", "no hubs", "zeros and lists"]


@pytest.mark.parametrize("hops", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_the_mean_is_that_over_all_outcomes(seed, hops):
    rows, lists = (
        random_rows(seed, count=9, nodes=5),
        measures(5, seed)["fractions"] if seed else {},
    )
    tracker = Tracker(k=2, hops=hops, chance="column", **lists)
    tracker.update([(row.source, row.target, None, row.chance) for row in rows])
    measure, answer = Measure(hops, **lists), tracker.top()
    assert answer.spread == near(over_all_outcomes(rows, answer.seeds, measure))
    for seeds in ([rows[0].source], list(rows[1][:2])):
        assert tracker.spread(seeds) == near(over_all_outcomes(rows, seeds, measure))


@pytest.mark.parametrize("lists", [None, *LISTS])
@pytest.mark.parametrize(
    ("kind", "hops"), [(MEAN, 1), (MEAN, 2), (IN_TIME, None), (IN_TIME, 1), (IN_TIME, 3)]
)
def test_every_answer_is_greedy_and_its_bound_holds(kind, hops, lists):
    spread = mean_spread if kind is MEAN else spread_in_time
    for seed in range(3):
        rows, options = random_rows(seed), measures(9, seed).get(lists, {}) | {"hops": hops}
        tracker, measure = (
            Tracker(k=2, step=1, lifetime="column", **kind, **options),
            Measure(**options),
        )
        for answer in tracker.run(as_table(rows)):
            live = live_at(rows, answer.step)
            candidates = check_greedy(answer, 2, live, measure, spread)
            pairs = itertools.combinations(candidates, min(2, len(candidates)))
            assert answer.upper_bound >= max(spread(live, each, measure) for each in pairs) - 1e-9
            assert answer.live_edges == len({row[:2] for row in live})


@pytest.mark.parametrize(
    ("kind", "hops"), [({"chance": 0.1}, 2), ({"chance": 0.6}, 2), (IN_TIME, None), (IN_TIME, 2)]
)
@pytest.mark.parametrize("shape", ["dense", "lists", "thread", "funnel"])
def test_greedy_where_bounds_are_loose_or_many_nodes_tie(shape, kind, hops):
    """These have more nodes than a shortlist, or are crowded."""
    rng = random.Random(0)
    pairs = {
        "dense": [rng.sample(range(30), 2) for _ in range(400)],
        "lists": [pair[::way] for pair in shapes.lists(220, crossing=0.2) for way in (1, -1)],
        "thread": shapes.thread(260),
        "funnel": [pair[::-1] for pair in shapes.star(260)],
    }[shape]
    rows = [Row(*pair, time // 3, 0, kind.get("chance")) for time, pair in enumerate(pairs)]
    options = {"hops": hops, "exclude": [f"list{number}" for number in range(5)]}
    tracker = Tracker(k=4, lifetime="infinite", **kind, **options)
    [answer] = tracker.run([row[:3] for row in rows], every=10**6)
    spread = spread_in_time if kind is IN_TIME else mean_spread
    check_greedy(answer, 4, rows, Measure(**options), spread)


@pytest.mark.parametrize(
    ("half_life", "limit", "life"), [(1.5, None, 15), (2, 5, 5), (0.25, None, 3)]
)
def test_a_fade_halves_each_chance_and_ends(half_life, limit, life):
    rows = random_rows(1, count=90)
    tracker = Tracker(k=3, step=1, lifetime=f"fade:{half_life}", max_lifetime=limit, **MEAN)
    for answer in tracker.run(as_table(rows)):
        faded = [
            row._replace(chance=row.chance * 0.5 ** (age / half_life))
            for row in rows
            if 0 <= (age := answer.step - row.time) < life
        ]
        assert answer.spread == near(mean_spread(faded, answer.seeds, Measure(2)))
        assert answer.live_nodes == len(nodes_in(faded))


@pytest.mark.parametrize(("kind", "hops"), [(MEAN, 2), (IN_TIME, None), (IN_TIME, 2)])
def test_rankings_and_explanations(kind, hops):
    rows, measure = random_rows(5, nodes=14), Measure(hops)
    spread = mean_spread if kind is MEAN else spread_in_time
    tracker, paths = Tracker(k=3, step=1, lifetime="column", hops=hops, **kind), 0
    for answer in tracker.run(as_table(rows), every=3):
        live, ranking = live_at(rows, answer.step), tracker.ranking()
        labels = [seed.label for seed in ranking]
        assert sum(seed.adds for seed in ranking) == pytest.approx(answer.spread, abs=1e-9)
        assert tracker.spread(labels[::-1] + labels + ["a stranger"]) == answer.spread
        assert [seed.reach for seed in ranking] == sorted((x.reach for x in ranking), reverse=True)
        for place, seed in enumerate(ranking):
            assert seed.reach == near(spread(live, [seed.label], measure))
            assert seed.direct == near(spread(live, [seed.label], Measure(1)) - 1)
            so_far = sum(each.adds for each in ranking[: place + 1])
            assert so_far == near(spread(live, labels[: place + 1], measure))
        reached = set(labels)
        for node in nodes_in(live):
            why = tracker.explain(node)
            for seed in set(labels) - {node}:
                (check_likeliest if kind is MEAN else check_in_time)(why, seed, live, hops)
            reached |= {node} if why.paths else set()
            paths += len(why.paths)
        assert tracker.reached(labels) == reached
    assert paths > 30


def check_likeliest(why, seed, rows, hops):
    def chance(path):
        return math.prod(
            1 - math.prod(1 - row.chance for row in rows if row[:2] == pair)
            for pair in itertools.pairwise(path)
        )

    routes = [(seed, why.label), *((seed, by, why.label) for by in nodes_in(rows))]
    best = max(map(chance, routes))
    assert why.chances.get(seed, 0) == pytest.approx(best)
    assert not best or chance(why.paths[seed]) == pytest.approx(best)


def check_in_time(why, seed, rows, hops):
    assert (seed in why.paths) == (why.label in reached_in_time(rows, [seed], hops))
    if path := why.paths.get(seed):
        times = why.times[seed]
        assert times == sorted(set(times)) and (path[0], path[-1]) == (seed, why.label)
        assert set(zip(path, path[1:], times, strict=False)) <= {row[:3] for row in rows}
        assert len(path) == 2 or why.label not in reached_in_time(rows, [seed], len(path) - 2)


@pytest.mark.parametrize("algorithm", ["random", "imm", "tim", "dim"])
@pytest.mark.parametrize("kind", [MEAN, IN_TIME])
def test_a_baseline_is_scored_by_the_measure(algorithm, kind):
    rows, spread = random_rows(2), mean_spread if kind is MEAN else spread_in_time
    tracker = Tracker(k=2, algorithm=algorithm, step=1, lifetime="column", hops=2, **kind)
    for answer in tracker.run(as_table(rows), every=2):
        live = live_at(rows, answer.step)
        assert len(answer.seeds) == min(2, answer.live_nodes) and answer.upper_bound in (None, 0)
        assert answer.spread == near(spread(live, answer.seeds, Measure(2)))


def test_times_are_the_rows_own_and_not_their_steps():
    def spread(*times, **options):
        tracker = Tracker(k=1, lifetime="infinite", time_respecting=True, **options)
        list(tracker.run(list(zip("ab", "bc", times, strict=True))))
        return tracker.spread(["a"])

    assert spread(1, 2, step=100) == spread(0.25, 0.5) == spread(2**60, 2**60 + 1) == 3
    assert spread(7, 7) == spread(0.1, 0.1) == spread(2, 1, step=100) == 2
    tracker = Tracker(time_respecting=True)
    tracker.update([("b", "c"), ("a", "b"), ("b", "d")])
    assert tracker.reached(["a"]) == {"a", "b", "d"}


def test_huge_weights_stay_exact_in_time_order_and_leave_a_mean_fewer_decimals():
    weights = {"b": 10**16 + 1, "c": 10**16}
    for options, spread in ((IN_TIME, 2 * 10**16 + 2), ({"chance": 0.5}, pytest.approx(7.5e15))):
        tracker = Tracker(k=1, weights=weights, candidates=["a"], **options)
        tracker.update([("a", "b"), ("b", "c")])
        assert tracker.top().spread == tracker.ranking()[0].reach == spread


def test_a_simulation_agrees():
    rows = random_rows(3, count=400, nodes=120)
    rows = [row._replace(chance=row.chance / 2) for row in rows]
    tracker = Tracker(k=4, chance="column")
    tracker.update([(row.source, row.target, None, row.chance) for row in rows])
    graph = nx.DiGraph()
    for row in rows:
        before = graph.get_edge_data(*row[:2], {}).get("activation_prob", 0)
        graph.add_edge(*row[:2], activation_prob=1 - (1 - before) * (1 - row.chance))
    (model, numbers), sizes = networkx_to_ic_model(graph, rng=1), []
    model.set_seeds([numbers[seed] for seed in tracker.top().seeds])
    for _ in range(40_000):
        model.reset_model()
        model.advance_model()
        model.advance_model()
        sizes.append(model.get_num_activated_nodes())
    error = statistics.stdev(sizes) / math.sqrt(len(sizes))
    assert tracker.top().spread == pytest.approx(statistics.mean(sizes), abs=4 * error)


def test_the_higgs_hour(data):
    """Account 2342 no longer comes first for one retweet by 88."""
    hour = {"since": "2012-07-04T08:00", "until": "2012-07-04T09:00", "chance_column": 4}
    stream = read_interactions(data / "higgs-activity_time.txt.gz", preset="higgs", **hour)
    tracker = Tracker(k=3, step="1h", lifetime="window:1h", chance={"RT": 0.1, "MT": 0, "RE": 0})
    [answer] = tracker.run(stream)
    assert (answer.seeds, answer.spread) == (["88", "14454", "2342"], 227.231194)


@pytest.mark.parametrize("kind", [{"chance": 0.1}, IN_TIME])
@pytest.mark.parametrize(
    ("name", "options"),
    [("CollegeMsg.txt.gz", {}), ("sociopatterns_hospital.tsv.gz", {"time": 1, "undirected": True})],
)
def test_real_streams(data, name, options, kind):
    stream = read_interactions(data / name, **options)
    rows = [Row(*row, 0, 0.1) for row in stream]
    each = 2 if options else 1
    spread, measure = (spread_in_time, Measure()) if kind is IN_TIME else (mean_spread, Measure(2))
    for answer in Tracker(lifetime="window:3000", **kind).run(stream, every=7000):
        live = rows[each * (answer.step - 3000) : each * answer.step]
        assert answer.spread == near(spread(live, answer.seeds, measure))


@pytest.mark.parametrize("chance", [0.3, 1])
def test_those_who_read_and_write_to_a_hub_are_not_all_measured(chance):
    pairs = [pair[::way] for pair in shapes.lists(3000) for way in (1, -1)]
    tracker = Tracker(chance=chance, exclude=[f"list{number}" for number in range(5)])
    tracker.update(pairs)
    assert tracker.top().oracle_calls < 500
