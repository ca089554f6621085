"""Algorithms 1 to 3 in plain sets and networkx, to be read beside the paper. Slow on purpose.

Where the paper leaves a choice, these follow the manual: nodes are offered eldest first,
and of two sets with one value the higher threshold wins.
"""

import copy
import itertools
import math
from collections import namedtuple
from fractions import Fraction

import networkx as nx

Edge = namedtuple("Edge", "source target expiry")


class Measure:
    """Definition 3, or a variant. It counts in the unit that makes every weight a whole number."""

    def __init__(self, hops=None, weights=None, default_weight=1, candidates=None, exclude=()):
        self.hops, self.candidates, self.exclude = hops, candidates, exclude
        exact = {node: Fraction(str(weight)) for node, weight in (weights or {}).items()}
        default, self.scale = Fraction(str(default_weight)), 1
        while any((each * self.scale).denominator > 1 for each in (default, *exact.values())):
            self.scale *= 10
        self.default = int(default * self.scale)
        self.weights = {node: int(weight * self.scale) for node, weight in exact.items()}

    def allows(self, node):
        return node not in self.exclude and (self.candidates is None or node in self.candidates)

    def reach(self, graph, seeds):
        layers = itertools.islice(nx.bfs_layers(graph, list(seeds)), self.hops and self.hops + 1)
        return set().union(*layers)

    def weigh(self, nodes):
        return sum(self.weights.get(node, self.default) for node in nodes)

    def spread(self, graph, seeds):
        return self.weigh(self.reach(graph, seeds))

    def optimum(self, graph, k):
        reaches = {frozenset(self.reach(graph, [node])) for node in graph if self.allows(node)}
        largest = [nodes for nodes in reaches if not any(nodes < other for other in reaches)]
        choices = itertools.combinations(largest, min(k, len(largest)))
        return max(self.weigh(set().union(*choice)) for choice in choices)


PLAIN = Measure()
reach, spread, optimum = PLAIN.reach, PLAIN.spread, PLAIN.optimum


class Network:
    """The time-decaying network of Section II."""

    def __init__(self):
        self.now = 0
        self.edges = []
        self.rank = {}
        self._joined = itertools.count()

    def step(self, interactions):
        """Take (source, target, lifetime) triples. Returns them as edges, less the self-loops."""
        self.now += 1
        self.edges = [edge for edge in self.edges if edge.expiry >= self.now]
        self.rank = {node: self.rank[node] for edge in self.edges for node in edge[:2]}
        fresh = []
        for source, target, lifetime in interactions:
            edge = Edge(source, target, self.now + lifetime - 1)
            if source != target:
                for node in (source, target):
                    if node not in self.rank:
                        self.rank[node] = next(self._joined)
                self.edges.append(edge)
                fresh.append(edge)
        return fresh

    def graph(self):
        return nx.DiGraph([edge[:2] for edge in self.edges])


class SieveADN:
    """Algorithm 1."""

    def __init__(self, k, epsilon, measure):
        self.k, self.epsilon, self.measure = k, epsilon, measure
        self.graph = nx.DiGraph()
        self.delta = 0
        self.sets = {}

    def feed(self, edges, rank):
        if not edges:
            return
        measure, before = self.measure, self._spreads()
        self.graph.add_edges_from(edge[:2] for edge in edges)
        after = self._spreads()
        changed = [node for node in after if after[node] != before.get(node)]
        self.delta = max([self.delta, *(after[node] for node in changed)])
        self.sets = {threshold: self.sets.get(threshold, []) for threshold in self._thresholds()}
        for node in sorted(changed, key=rank.get):
            own = measure.reach(self.graph, [node])
            for threshold, seeds in self.sets.items():
                is_open = len(seeds) < self.k
                if is_open and measure.weigh(own - measure.reach(self.graph, seeds)) >= threshold:
                    seeds.append(node)

    def _spreads(self):
        return {node: self._spread([node]) for node in self.graph if self.measure.allows(node)}

    def _spread(self, seeds):
        return self.measure.spread(self.graph, seeds)

    def _thresholds(self):
        powers = ((1 + self.epsilon) ** i for i in itertools.count())
        within = itertools.takewhile(lambda power: power <= 2 * self.k * self.delta, powers)
        return [power / (2 * self.k) for power in within if power >= self.delta]

    def output(self):
        highest_first = reversed(self.sets.values())
        return list(max(highest_first, key=self._spread, default=[]))

    def value(self):
        return self._spread(self.output())


class Tracker:
    def __init__(self, k, epsilon, measure=PLAIN):
        self.k, self.epsilon, self.measure = k, epsilon, measure
        self.network = Network()

    def new_instance(self):
        return SieveADN(self.k, self.epsilon, self.measure)

    def lifetime(self, edge):
        return edge.expiry - self.network.now + 1


class Sieve(Tracker):
    def __init__(self, k, epsilon, measure=PLAIN):
        super().__init__(k, epsilon, measure)
        self.instance = self.new_instance()

    def step(self, interactions):
        fresh = self.network.step([(*each[:2], math.inf) for each in interactions])
        self.instance.feed(fresh, self.network.rank)
        return self.instance.output()


class BasicReduction(Tracker):
    """Algorithm 2. `instances[i - 1]` is the paper's A_i."""

    def __init__(self, k, epsilon, longest, measure=PLAIN):
        super().__init__(k, epsilon, measure)
        self.instances = [self.new_instance() for _ in range(longest)]

    def step(self, interactions):
        self.instances = [*self.instances[1:], self.new_instance()]
        fresh = self.network.step(interactions)
        for i, instance in enumerate(self.instances, 1):
            instance.feed([edge for edge in fresh if self.lifetime(edge) >= i], self.network.rank)
        return self.instances[0].output()


class HistApprox(Tracker):
    """Algorithm 3, with all of a step's lifetime groups taken together."""

    def __init__(self, k, epsilon, measure=PLAIN, refine=True):
        super().__init__(k, epsilon, measure)
        self.refine = refine
        self.instances = {}

    def step(self, interactions):
        self.instances = {x - 1: instance for x, instance in self.instances.items() if x > 1}
        if fresh := self.network.step(interactions):
            self.process_edges(fresh)
            self.reduce_redundancy()
        if not self.instances:
            return []
        first = min(self.instances)
        return (self.copy_down(first, 1) if self.refine else self.instances[first]).output()

    def process_edges(self, fresh):
        for x, instance in self.instances.items():
            instance.feed([edge for edge in fresh if self.lifetime(edge) >= x], self.network.rank)
        old = sorted(self.instances)
        for lifetime in sorted({self.lifetime(edge) for edge in fresh} - set(old), reverse=True):
            left = max((x for x in old if x < lifetime), default=None)
            right = min((x for x in old if x > lifetime), default=None)
            if not (left and right and self.is_close(left, right)):
                successor = min((x for x in self.instances if x > lifetime), default=None)
                self.instances[lifetime] = self.copy_down(successor, lifetime)

    def copy_down(self, successor, lifetime):
        shared = {id(self.measure): self.measure}
        instance = (
            copy.deepcopy(self.instances[successor], shared) if successor else self.new_instance()
        )
        unseen = [
            edge
            for edge in self.network.edges
            if lifetime <= self.lifetime(edge)
            and (not successor or self.lifetime(edge) < successor)
        ]
        instance.feed(unseen, self.network.rank)
        return instance

    def reduce_redundancy(self):
        for i in sorted(self.instances):
            if i in self.instances:
                j = max((x for x in self.instances if x > i and self.is_close(i, x)), default=i)
                self.instances = {x: a for x, a in self.instances.items() if not i < x < j}

    def is_close(self, i, j):
        return self.instances[j].value() >= (1 - self.epsilon) * self.instances[i].value()


class Greedy(Tracker):
    def step(self, interactions):
        self.network.step(interactions)
        graph, seeds = self.network.graph(), []
        eldest_first = sorted(filter(self.measure.allows, graph), key=self.network.rank.get)
        while len(seeds) < self.k:
            spreads = {node: self.measure.spread(graph, [*seeds, node]) for node in eldest_first}
            if max(spreads.values(), default=0) <= self.measure.spread(graph, seeds):
                break
            seeds.append(max(spreads, key=spreads.get))
        return seeds
