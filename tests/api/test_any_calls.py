"""A tracker under any mix of its calls, against a plain model. A refused call changes nothing."""

import copy
import math
import random

import networkx as nx
import pytest
from support import reference

from tdn_ray import InputError, RunError, Tracker

WIDTH, LONGEST = 10, 4


class Model:
    """Steps are slices of time, and every interaction brings its lifetime."""

    def __init__(self, lateness, late):
        self.lateness, self.late = lateness, late
        self.step, self.origin, self.edges, self.waiting = 0, None, [], []
        self.watermark = self.reached = self.clock = -math.inf

    def graph(self, step):
        return nx.DiGraph([(u, v) for u, v, born, last in self.edges if born <= step <= last])

    def earliest_open_time(self):
        return -math.inf if self.origin is None else (self.origin + self.step + 1) * WIDTH

    def add(self, source, target, time, lifetime):
        self.watermark = max(self.watermark, self.earliest_open_time())
        if time < self.watermark:
            if self.late == "error":
                raise InputError
            if self.late == "drop":
                return self.advance(-math.inf)
            time = self.watermark
        self.waiting.append((source, target, time, lifetime))
        return self.advance(time)

    def advance(self, time):
        self.clock, self.reached = max(self.clock, time), max(self.reached, time)
        self.watermark = max(self.watermark, self.earliest_open_time(), time - self.lateness)
        until = max(min(self.watermark, self.reached), 0) // WIDTH
        self.take([event for event in self.waiting if event[2] // WIDTH < until])
        self.waiting = [event for event in self.waiting if event[2] // WIDTH >= until]
        if self.origin is not None:
            self.step = max(self.step, int(until) - self.origin - 1)

    def finish(self):
        self.watermark = max(self.watermark, self.clock)
        self.take(self.waiting)
        self.waiting = []

    def take(self, events):
        for source, target, time, lifetime in sorted(events, key=lambda event: event[2]):
            self.origin = time // WIDTH - self.step - 1 if self.origin is None else self.origin
            self.step = time // WIDTH - self.origin
            self.edges.append((source, target, self.step, self.step + lifetime - 1))

    def update(self, edges):
        if self.waiting:
            raise InputError
        self.step += 1
        self.edges += [(u, v, self.step, self.step + lifetime - 1) for u, v, lifetime in edges]


class Program:
    """Each call is made on the tracker and on the model, which must agree about a refusal."""

    def __init__(self, seed, folder):
        self.rng, self.path = random.Random(seed), folder / "state.tdn"
        self.model = Model(self.rng.choice((0, 0, 7)), self.rng.choice(("error", "drop", "now")))
        self.tracker = Tracker(
            k=2,
            algorithm=self.rng.choice(("hist", "anchored", "greedy")),
            step=WIDTH,
            lifetime="column",
            max_lifetime=LONGEST,
            lateness=self.model.lateness,
            late=self.model.late,
        )
        self.time, self.refusals, self.answers = 100, 0, 0

    def edge(self):
        return (*self.rng.sample("abcdefg", 2), self.rng.randint(1, LONGEST))

    def next_time(self):
        self.time = max(self.time, self.model.earliest_open_time() - 9) + self.rng.randint(-4, 9)
        return self.time

    def both(self, on_model, on_tracker):
        try:
            on_model()
        except InputError:
            self.refused(on_tracker)
        else:
            self.check(on_tracker() or [])

    def refused(self, call):
        self.refusals += 1
        with pytest.raises(InputError):
            call()

    def check(self, answers):
        for answer in answers:
            self.answers += 1
            graph = self.model.graph(answer.step)
            assert (answer.live_nodes, answer.live_edges) == (len(graph), len(graph.edges))
            assert answer.spread == reference.spread(graph, answer.seeds)

    def add(self):
        (source, target, lifetime), time = self.edge(), self.next_time()
        event = source, target, time, lifetime
        self.both(lambda: self.model.add(*event), lambda: self.tracker.add(*event))

    def advance(self):
        time = self.next_time()
        self.both(lambda: self.model.advance(time), lambda: self.tracker.advance(time))

    def finish(self):
        self.both(self.model.finish, self.tracker.advance)

    def update(self):
        edges = [self.edge() for _ in range(self.rng.randrange(3))]
        self.both(lambda: self.model.update(edges), lambda: self.tracker.update(edges))

    def run(self):
        """It may be left early. A call that is refused in the middle does not end it."""
        times = sorted(self.next_time() + self.rng.choice((0, 10)) for _ in range(8))
        rows = [(*edge[:2], time, edge[2]) for time in times for edge in [self.edge()]]
        table = dict(
            zip(("source", "target", "time", "lifetime"), zip(*rows, strict=True), strict=True)
        )
        run = self.tracker.run({name: list(column) for name, column in table.items()})
        if self.model.waiting or times[0] < self.model.earliest_open_time():
            return self.refused(lambda: next(run))
        self.model.take(rows)
        for answer in run:
            self.check([answer])
            self.bad_call()
            if self.rng.random() < 0.3:
                self.model.step = answer.step
                self.model.edges = [edge for edge in self.model.edges if edge[2] <= answer.step]
                break
        return None

    def bad_call(self):
        tracker, time = self.tracker, self.time + 50
        calls = [
            lambda: tracker.add("a", None, time, 1),
            lambda: tracker.add("a", "b", time),
            lambda: tracker.add("a", "b", time, LONGEST + 1),
            lambda: tracker.add("a", "b", 2.0**61, 1),
            lambda: tracker.advance("noon"),
            lambda: tracker.advance(2.0**61),
            lambda: tracker.update([self.edge(), ("a", "b", LONGEST + 1)]),
            lambda: tracker.update([("a", "b")]),
            lambda: next(tracker.run([("a", "b", time, 1), ("a", 1.5, time, 1)])),
            lambda: tracker.spread("a"),
        ]
        self.refused(self.rng.choice(calls))

    def reload(self):
        self.tracker.save(self.path)
        self.tracker = self.rng.choice((Tracker.load(self.path), copy.copy(self.tracker)))

    def ask(self):
        graph = self.model.graph(self.model.step)
        assert self.tracker.reached(["a"]) == (
            reference.reach(graph, ["a"]) if "a" in graph else set()
        )
        assert set(self.tracker.to_networkx().edges) == set(graph.edges)
        assert self.tracker.top().step == self.model.step
        self.check([self.tracker.top()])


@pytest.mark.parametrize("seed", range(40))
def test_any_mix_of_calls(seed, tmp_path):
    program = Program(seed, tmp_path)
    weights = {"add": 6, "advance": 3, "finish": 3, "update": 3, "run": 1, "bad_call": 2, "ask": 2}
    for name in program.rng.choices([*weights, "reload"], [*weights.values(), 0.5], k=120):
        getattr(program, name)()
    program.finish()
    program.ask()
    assert min(program.refusals, program.answers) > 10


def test_an_event_for_a_step_that_update_has_taken():
    tracker = Tracker(step=10)
    tracker.add("a", "b", 1), tracker.advance(12), tracker.advance(13), tracker.update([])
    with pytest.raises(InputError, match="earlier"):
        tracker.add("c", "d", 15)
    assert tracker.add("c", "d", 25) == []
    assert [(answer.step, answer.live_edges) for answer in tracker.advance()] == [(3, 2)]


def test_an_empty_step_expires_edges_for_every_question():
    tracker = Tracker()
    tracker.update([("a", "b", 1)])
    tracker.update([])
    assert (tracker.spread(["a"]), len(tracker.to_networkx())) == (0, 0)


def test_a_refused_first_event_does_not_settle_the_kind_of_time():
    tracker = Tracker(step=1e-9)
    with pytest.raises(InputError, match="too narrow"):
        tracker.add("a", "b", 1.7e9)
    assert tracker.add("a", "b", 0.5) == []
    assert tracker.advance()[0].spread == 2


def test_an_event_that_proves_late_after_its_call_costs_only_itself(caplog):
    """The one at 3 waits while the leap is in doubt, and the next two bear the leap out."""
    tracker = Tracker(step="1m", lifetime="infinite", lateness="1s", skip_bad_rows=True)
    for number, time in enumerate((0, 1, 2, 9000, 3, 9001, 9002)):
        tracker.add("hub", number, 1_700_000_000 + time)
    tracker.advance()
    assert tracker.reached(["hub"]) == {"hub", 0, 1, 2, 3, 5, 6}
    assert caplog.text.count("Skipped an event") == 1


def test_a_run_is_over_once_a_call_has_been_taken():
    run = (tracker := Tracker()).run([("a", "b", 1), ("b", "c", 2)])
    next(run)
    assert [answer.live_edges for answer in tracker.add("c", "d", 3)] == [2]
    with pytest.raises(RunError, match="has ended"):
        next(run)
