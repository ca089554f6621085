"""References for the mean spread and for paths in time order, and streams on which to try them."""

import itertools
import math
import random
from collections import defaultdict, namedtuple
from functools import partial

import networkx as nx
import pytest

Row = namedtuple("Row", "source target time lifetime chance")
near = partial(pytest.approx, abs=6e-7, rel=1e-12)  # a mean has six decimals


def random_rows(seed, count=60, nodes=9, longest=8):
    """With repeats, ties in time, gaps, and chances of 0 and 1."""
    rng, rows, time = random.Random(seed), [], 1
    for _ in range(count):
        source, target = (f"n{node}" for node in rng.sample(range(nodes), 2))
        source = "n0" if rng.random() < 0.2 and target != "n0" else source
        chance = rng.choice([0.0, 1.0, 1.0, 0.5, rng.random(), rng.random()])
        rows.append(Row(source, target, time, rng.randint(1, longest), chance))
        time += rng.choice([0, 0, 0, 1, 1, 2])
    return rows


def as_table(rows):
    return dict(zip(Row._fields, map(list, zip(*rows, strict=True)), strict=True))


def write_rows(path, rows):
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in [Row._fields, *rows]))
    return path


def nodes_in(rows):
    return {node for row in rows for node in row[:2]}


def over_all_outcomes(rows, seeds, measure):
    """The mean, by its definition. `measure` is a `reference.Measure`."""
    mean = 0
    for outcome in itertools.product((False, True), repeat=len(rows)):
        graph = nx.DiGraph(row[:2] for row in itertools.compress(rows, outcome))
        graph.add_nodes_from(seeds)
        odds = (r.chance if works else 1 - r.chance for r, works in zip(rows, outcome, strict=True))
        mean += math.prod(odds) * measure.spread(graph, seeds)
    return mean / measure.scale


def mean_spread(rows, seeds, measure):
    fails = defaultdict(lambda: 1.0)
    for row in rows:
        fails[row[:2]] *= 1 - row.chance
    active = dict.fromkeys(seeds, 1.0)
    for _ in range(measure.hops):
        missed = defaultdict(lambda: 1.0, dict.fromkeys(seeds, 0.0))
        for (source, target), failure in fails.items():
            if source in active:
                missed[target] *= 1 - (1 - failure) * active[source]
        active = {node: 1 - chance for node, chance in missed.items()}
    return sum(chance * measure.weigh([node]) for node, chance in active.items()) / measure.scale


def reached_in_time(rows, seeds, hops=None):
    """Earliest arrivals, one hop at a time. It does not rely on the order of the rows."""
    arrivals = dict.fromkeys(seeds, -math.inf)
    for _ in range(hops) if hops else itertools.count():
        before = dict(arrivals)
        for row in rows:
            if before.get(row.source, math.inf) < row.time < arrivals.get(row.target, math.inf):
                arrivals[row.target] = row.time
        if arrivals == before:
            break
    return set(arrivals)


def spread_in_time(rows, seeds, measure):
    return measure.weigh(reached_in_time(rows, seeds, measure.hops)) / measure.scale


def live_at(rows, step):
    return [row for row in rows if row.time <= step < row.time + row.lifetime]


def check_greedy(answer, k, rows, measure, spread):
    """Each seed has the largest gain, and the bound is that of the k largest gains or better."""
    candidates = list(filter(measure.allows, nodes_in(rows)))

    def gains(seeds):
        base = spread(rows, seeds, measure)
        return {node: spread(rows, [*seeds, node], measure) - base for node in candidates}

    for place, seed in enumerate(answer.seeds):
        possible = gains(answer.seeds[:place])
        assert possible[seed] == pytest.approx(max(possible.values())) and possible[seed] > 0
    assert answer.spread == near(spread(rows, answer.seeds, measure))
    last, first = (sorted(gains(seeds).values(), reverse=True)[:k] for seeds in (answer.seeds, []))
    assert len(answer.seeds) == k or max(last, default=0) < 1e-6
    loosest = min(answer.spread + sum(last), sum(first))
    assert answer.spread <= answer.upper_bound <= loosest * (1 + 1e-8) + 2e-6
    return candidates
