"""IMM, TIM+ and DIM, against exact cascade probabilities on tiny graphs."""

import itertools
import math
import random
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from support import reference
from support.inside import algorithm_of, labels_in, session_of
from support.streams import random_stream

from tdn_ray import SettingsError, Tracker
from tdn_ray.algorithms.baselines.dim import BETA
from tdn_ray.algorithms.baselines.sampling import Sample


def probability(interactions):
    return 2 / (1 + math.exp(-0.2 * interactions)) - 1


def tiny_graph(seed):
    """Nine pairs, each with its number of interactions."""
    rng = random.Random(seed)
    pairs = rng.sample(list(itertools.permutations(range(8), 2)), 9)
    return {pair: rng.choice([1, 3, 8, 25]) for pair in pairs}


def exact_influence(pairs, k):
    """Of every k nodes, summed over every way in which the pairs may pass influence on."""
    nodes, influence = sorted({node for pair in pairs for node in pair}), Counter()
    for passing in itertools.product([False, True], repeat=len(pairs)):
        chances = zip(map(probability, pairs.values()), passing, strict=True)
        chance = math.prod(p if passes else 1 - p for p, passes in chances)
        world = nx.DiGraph(itertools.compress(pairs, passing))
        world.add_nodes_from(nodes)
        reach = {node: reference.reach(world, [node]) for node in nodes}
        for seeds in itertools.combinations(nodes, k):
            influence[seeds] += chance * len(set().union(*map(reach.get, seeds)))
    return influence


def tracker_on(pairs, algorithm, **settings):
    """The pairs, after some more of their interactions have come and gone."""
    tracker = Tracker(algorithm=algorithm, lifetime="column", **settings)
    tracker.update(
        [(*pair, 1) for pair in pairs]
        + [(*p, 5 + i % 3) for p, x in pairs.items() for i in range(x)]
    )
    tracker.update([])
    return tracker


def node_of(tracker, labels):
    return algorithm_of(tracker).store.nodes_of(labels_in(session_of(tracker)).find(list(labels)))


def fresh_sample(tracker, sets):
    tracker.top()
    sample = Sample(random_seed=1)
    sample.start(algorithm_of(tracker).store.updater.graph, node_of(tracker, tracker.to_networkx()))
    sample.grow_to(sets)
    return sample


@pytest.mark.parametrize("seed", range(3))
def test_the_sampler_matches_exact_probabilities(seed):
    """Within 0.04 of a node. The standard error of 200,000 sets is at most 0.009."""
    tracker = tracker_on(tiny_graph(seed), "imm")
    sample = fresh_sample(tracker, 200_000)
    for seeds, exact in exact_influence(tiny_graph(seed), 2).items():
        assert sample.influence(node_of(tracker, seeds)) == pytest.approx(exact, abs=0.04)


@pytest.mark.parametrize("algorithm", ["imm", "tim", "dim"])
@pytest.mark.parametrize("seed", range(6))
def test_seeds_are_near_the_cascade_optimum(algorithm, seed):
    """The bound of IMM and TIM+ is 1 - 1/e - 0.3. Random seeds could meet that, so ask for more."""
    k = 1 + seed % 2
    influence = exact_influence(tiny_graph(seed), k)
    seeds = tracker_on(tiny_graph(seed), algorithm, k=k, seed=seed).top().seeds
    assert influence[tuple(sorted(seeds))] >= 0.85 * max(influence.values())


def sketch_members(index):
    for sketch in index.sketches[: index.counts["sketches"]]:
        members, place = set(), sketch["first"]
        while place >= 0:
            members.add(int(index.entries["node"][place]))
            place = index.entries["next_in_sketch"][place]
        yield members


@pytest.mark.parametrize("seed", range(3))
def test_after_many_updates_dim_is_like_an_index_built_afresh(seed):
    stream = random_stream(seed, steps=1500, nodes=25, longest=9, widest=12)
    tracker = Tracker(algorithm="dim", lifetime="column", seed=seed)
    for edges in stream:
        tracker.update([edge for edge in edges for _ in range(1 + edge[2] % 4)])
    graph, sample = tracker.to_networkx(), fresh_sample(tracker, 200_000)
    sketches = list(sketch_members(algorithm_of(tracker).index))
    label_of = dict(zip(node_of(tracker, graph).tolist(), graph, strict=True))
    weights = [sum(1 + graph.in_degree(label_of[node]) for node in each) for each in sketches]
    assert (
        sum(weights[:-1])
        < BETA * (len(graph) + len(graph.edges)) * math.log2(len(graph))
        <= sum(weights) + 1
    )
    for node in label_of:
        share = sample.influence(np.array([node], np.int32)) / len(graph)
        error = math.sqrt(share * (1 - share) / len(sketches))
        assert np.mean([node in each for each in sketches]) == pytest.approx(share, abs=4.5 * error)


def test_an_update_touches_few_of_dims_sketches():
    tracker = Tracker(algorithm="dim", lifetime="infinite")
    tracker.update([(i, i + 1) for i in range(500)])
    built = session_of(tracker).position.traversals
    tracker.update([(7, "new")])
    assert 0 < session_of(tracker).position.traversals - built < built / 50


def test_dim_says_what_it_cannot_use(tmp_path):
    with pytest.raises(SettingsError, match="cannot use --workers"):
        Tracker(algorithm="dim", workers=2)
    with pytest.raises(SettingsError, match="cannot use save"):
        Tracker(algorithm="dim").save(tmp_path / "state.tdn")
