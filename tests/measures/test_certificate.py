"""The tight bound is never below the optimum, is near it, and changes nothing else."""

import random
import re
from dataclasses import replace
from itertools import combinations
from statistics import fmean

import networkx as nx
import pytest
from support.command import tdn_ray as command
from support.logs import events

from tdn_ray import SettingsError, Tracker, compare, read_interactions
from tdn_ray.kernels.measures import certificate


def reach_in_time_order(edges, start, hops):
    used = {start: 0}
    for source, target in edges:
        if source in used and used[source] != hops:
            used[target] = min(used.get(target, len(edges)), used[source] + 1)
    return set(used)


def random_case(seed):
    """Returns edges, a tracker's options and the optimum."""
    rng = random.Random(seed)
    nodes, k = rng.randint(4, 16), rng.randint(1, 4)
    edges = [tuple(rng.sample(range(nodes), 2)) for _ in range(rng.randint(1, 2 * nodes))]
    graph, hops, is_in_time = nx.DiGraph(edges), rng.choice([1, 2, 3, None]), seed % 3 == 0
    choices = rng.choice([[1], [0, 1, 3], [0, 1, 10**9], [10**9, 10**9 - 1]])
    weights = {node: rng.choice(choices) for node in range(nodes)}
    excluded = set(rng.sample(range(nodes), rng.choice([0, nodes // 2])))
    reaches = [
        reach_in_time_order(edges, node, hops)
        if is_in_time
        else nx.single_source_shortest_path(graph, node, hops)
        for node in set(graph) - excluded
    ]
    sets = combinations(reaches, min(k, len(reaches)))
    optimum = max(sum(map(weights.get, set().union(*each))) for each in sets)
    algorithm = rng.choice(["greedy", "random"] + ["hist", "anchored"] * (not is_in_time))
    options = {"k": k, "hops": hops, "weights": weights, "exclude": excluded}
    return edges, options | {"algorithm": algorithm, "time_respecting": is_in_time}, optimum


@pytest.mark.parametrize("scans", [None, 4], ids=["enough work", "cut short"])
def test_against_brute_force(scans, monkeypatch):
    if scans:
        monkeypatch.setattr(certificate, "MOST_WORK", 0)
        monkeypatch.setattr(certificate, "LEAST_SCANS", scans)
    shares = []
    for seed in range(600):
        edges, options, optimum = random_case(seed)
        tracker = Tracker(**options, lifetime="window:9")
        tracker.update(edges)
        answer = tracker.top(certify=True)
        assert answer.spread <= optimum <= answer.upper_bound, seed
        assert replace(answer, upper_bound=None) == replace(tracker.top(), upper_bound=None)
        shares += [optimum / answer.upper_bound] if optimum else []
    assert scans or fmean(shares) > 0.995


@pytest.mark.parametrize("hops", [2, None])
def test_more_seeds_than_a_word_has_bits(hops):
    edges = [(f"hub{hub}", f"fan{hub // 2}-{fan}") for hub in range(300) for fan in range(3)]
    tracker = Tracker(k=100, algorithm="greedy", hops=hops)
    tracker.update(edges)
    assert tracker.top(certify=True).upper_bound == 400


CERTIFIED = [
    {"algorithm": "hist", "shards": 2, "placement": "packed"},
    {"algorithm": "hist", "placement": "replicated", "hops": 2},
    {"algorithm": "sieve", "lifetime": "infinite", "shards": 2, "hops": 1},
    {"algorithm": "basic"},
    {"algorithm": "anchored", "hops": 2},
    {"algorithm": "imm"},
    {"algorithm": "random", "time_respecting": True},
]


@pytest.mark.slow
@pytest.mark.parametrize("options", CERTIFIED, ids=str)
def test_every_answer_on_any_engine(options, local_ray, no_actor_fails):
    rows, options = events(2, 400), {"k": 3, "batch": 10, "lifetime": "window:8"} | options
    alone = {name: value for name, value in options.items() if name != "placement"}
    tracker = Tracker(**alone)
    expected = [tracker.top(certify=True) for _ in tracker.run(rows, every=3)]
    for execution in (alone, options | {"workers": 2}):
        with Tracker(certify=True, **execution) as certified:
            assert list(certified.run(rows, every=3)) == expected
    assert expected != list(Tracker(**alone).run(rows, every=3))


def test_the_final_table_says_how_near_the_best_it_is():
    """Greedy takes `wide` first, and then cannot match `left` and `right`."""
    fans = {"wide": [0, 1, 2, 5, 6, 7], "left": range(5), "right": range(5, 10)}
    rows = "".join(f"{hub},fan{fan},1\n" for hub in fans for fan in fans[hub])

    def verdict(k):
        return command("track", "-", "--algorithm", "greedy", "-k", k, input=rows).stdout

    assert "No node reaches more than 7. This is the best possible.\n" in verdict(1)
    assert "reach 10 of" in verdict(2)
    assert "No 2 nodes reach more than 12, so these are within 17% of the best" in verdict(2)
    assert "These are the best possible 3.\n" in verdict(3)


def test_compare_shows_each_against_the_optimum():
    options = {"k": 3, "lifetime": "window:60", "every": 20, "algorithms": "random"}
    greedy, drawn = compare(events(2, 600), certify=True, **options)
    assert 0.97 < greedy["mean_of_optimum"] <= 1
    assert drawn["least_of_optimum"] <= drawn["mean_of_optimum"] <= drawn["mean_quality"] < 0.9


def test_a_mean_has_no_tighter_bound():
    with pytest.raises(SettingsError, match="Leave it out"):
        Tracker(chance=0.1, certify=True)
    with pytest.raises(SettingsError, match="Leave it out"):
        Tracker(lifetime="fade:5").top(certify=True)


@pytest.mark.parametrize("hops", [1, 2, None])
def test_on_real_streams(data, hops):
    for name, reverse in (("CollegeMsg.txt.gz", False), ("sx-mathoverflow-c2a.txt.gz", True)):
        tracker = Tracker(algorithm="greedy", hops=hops, certify=True)
        answers = tracker.run(read_interactions(data / name, reverse=reverse), every=5000)
        assert fmean(each.spread / each.upper_bound for each in answers) >= 0.98


def test_the_readmes_example(data):
    options = "--preset higgs --algorithm anchored --hops 2 -k 5 --step 1d --lifetime window:1d"
    higgs = data / "higgs-activity_time.txt.gz"
    shown = command("track", higgs, *options.split(), "--until", "2012-07-05").stdout
    assert 61_947 <= int(re.search(r"more than ([\d,]+\d)", shown)[1].replace(",", "")) < 62_567
