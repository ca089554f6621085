"""The Tracker: tdn-ray's face to Python programs."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypeVar, overload

from tdn_ray.algorithms.settings import Settings
from tdn_ray.api.loading import checkpoint_at, settings_over
from tdn_ray.api.options import LoadOptions, TrackerOptions, takes_options, with_keywords
from tdn_ray.api.reading import settings_from, stream_for_tracker
from tdn_ray.engines.execution import Execution
from tdn_ray.model.answers import (
    Answer,
    Explanation,
    RankedSeed,
    ReachedNode,
    SeedRecord,
    SeedRecords,
)
from tdn_ray.model.group_names import as_group, not_grouped
from tdn_ray.model.instances import Instance
from tdn_ray.model.labels import Label
from tdn_ray.model.options import group_from
from tdn_ray.model.pieces import Figures
from tdn_ray.run.checkpoint_format import decode, encode
from tdn_ray.run.saved_settings import Changes
from tdn_ray.run.tracker_backend import TrackerBackend
from tdn_ray.session.live_graph import LiveGraph
from tdn_ray.session.session import Session
from tdn_ray.sinks.watchers.advice import advise_on_settings
from tdn_ray.sources.events.source import EventSource
from tdn_ray.sources.events.values import Edges, looks_like_times, one_step
from tdn_ray.sources.options import EventOptions
from tdn_ray.system.notices import InputError, log

if TYPE_CHECKING:
    import networkx

Result = TypeVar("Result")
Every: TypeAlias = int | str | timedelta
# Once so many nodes are live, `top` warns of any of the user's lists that has matched no node.
_NODES_BEFORE_A_CHECK = 500


class Tracker:
    """Tracks the k nodes that together reach the most others in a time-decaying network.

    An edge (u, v) means that u influenced v. Spreads are exact, and with the default algorithm
    they are at least (1/2 - epsilon) of the best possible at every step. Answers depend on the
    stream, the settings and the seed, and never on `workers`, `shards`, `placement` or `address`.

    `hops`, `weights`, `candidates` and `exclude` change what counts as influence, and keep that
    guarantee. `weights` may also be a mapping or a Series, and `candidates` and `exclude` may also
    be collections of labels.
    `include` names nodes that are seeds already, and greedy then chooses k more.
    With a `chance` or a fading lifetime, spread is an exact mean. With `time_respecting`, paths
    must run forward in time. Greedy then gives at least (1 - 1/e) of the best.

    `objective` is your own measure: a function of a read-only networkx graph and a frozenset of
    seeds, which returns their spread. `algorithm` may be your own too: a function of such a graph
    and k, which returns the seeds.

    With `by`, each group is tracked apart, and every question needs a `group`. `by` names the
    column that `run` takes the groups from. For `add` and `update`, any name will do.

    Threads may share a tracker: their calls take turns. Ctrl-C never leaves a step half taken,
    and loses no event. `pickle` and `copy` give an independent twin, which runs in process.

    With `workers`, a Ray that the program has started is used and left running. Otherwise a
    private one runs until `close`. With `workers="auto"`, only `run` may move the work to Ray.

    Raises:
        SettingsError: for a setting that is out of range or does not go with another.
        InputError: for a weight or a listed label that cannot be used.
        FunctionError: from any call, if your own function raises an error or breaks a rule.
        RunError: from any call, if memory runs out. It says whether the tracker can go on.

    >>> with Tracker(k=1, lifetime="window:2") as tracker:
    ...     tracker.update([("alice", "bob"), ("bob", "carol")])
    ...     answer = tracker.top()
    >>> answer.seeds, answer.spread
    (['alice'], 3)
    """

    _has_noted_times = False  # whether `update` has warned of lifetimes that look like times

    @takes_options(TrackerOptions)
    def __init__(self, **options: Any) -> None:
        """Memory follows the live edges: their mean lifetime times the interactions in a step."""
        settings = settings_from(options)
        execution = group_from(Execution, options)
        advise_on_settings(settings)
        events = EventSource(settings, group_from(EventOptions, options))
        self._backend = TrackerBackend(settings, execution, events)
        self._stated_lifetime: str | None = options.get("lifetime")  # None if it was left out

    def add(
        self,
        source: Label,
        target: Label,
        time: float | datetime,
        lifetime: float | None = None,
        *,
        chance: float | str | None = None,
        group: Label | Iterable[Label] | None = None,
    ) -> list[Answer]:
        """Take one event, and return the answers of the steps that it completes.

        The answers are those that `run` gives on the same rows. An event waits until its step is
        complete, and until then `top` and the other questions do not see it. `save` keeps it.
        If the measure has chances, `chance` is the event's own, or its kind if there are kinds.
        With `by`, it needs a `group` or a list of them, and each group gives a `GroupAnswer`.

        An event that is out of order goes by `lateness` and `late`. An `InputError` leaves the
        tracker as it was. An event whose time leaps far ahead waits for the next ones. If they are
        back at the old time, it is left out, and a later call raises after taking its own event.
        With `skip_bad_rows`, a bad event is logged instead.

        If Ctrl-C or another signal's handler raises during the call, the event is taken whole or
        not at all, and `events_taken()` shows which. The answers that the call could not return
        come with the next `add` or `advance`, even after a `save` and a `load`.

        >>> tracker = Tracker(k=1, step="1m", lifetime="window:1h")
        >>> tracker.add("alice", "bob", 1_700_000_000), tracker.add("bob", "carol", 1_700_000_010)
        ([], [])
        >>> [(each.seeds, each.spread) for each in tracker.add("dave", "erin", 1_700_000_070)]
        [(['alice'], 3)]
        """
        event = source, target, time, lifetime, chance, group
        return self._backend.outbox.answers_after(self._backend.add, event)

    def advance(self, time: float | datetime | None = None) -> list[Answer]:
        """Move the clock with no event, and return the answers of the steps that this completes.

        It acts as an event at that time would, so it too allows for `lateness`. With no time, it
        completes every step that has an event waiting, as the end of a stream does. If it is
        interrupted, call it again: no answer is lost, and none comes twice.

        >>> tracker = Tracker(step=10, lifetime="window:2")
        >>> tracker.add("alice", "bob", 5)
        []
        >>> [(answer.time, answer.spread) for answer in tracker.advance(30)]
        [(0, 2), (10, 2), (20, 0)]
        """
        return self._backend.outbox.answers_after(self._backend.advance, time)

    def events_taken(self) -> int:
        """Count the events that `add` has taken. After an interrupt, this shows if it took one.

        It counts those that were then left out as late or bad, and not those that were refused
        with an error. `save` keeps it.

        >>> tracker = Tracker(step=10)
        >>> tracker.add("alice", "bob", 5)
        []
        >>> tracker.events_taken()
        1
        """
        return self._backend.events.events_taken

    def update(self, edges: Edges | Mapping[Any, Edges]) -> None:
        """Take one step's (source, target) or (source, target, lifetime) tuples.

        Labels are strings or integers. A lifetime, in steps, overrides the rule for its edge.
        If the measure has chances, a fourth item is the edge's own, or its kind; its lifetime may
        then be None. With `time_respecting`, each edge comes after the one before it.
        With `by`, give a mapping from each group to its edges.
        With no edges, a step passes. An `InputError` leaves the tracker as it was.

        >>> tracker = Tracker()
        >>> tracker.update([(1, 2, 1), (3, 4, 5)])
        >>> tracker.update([])
        >>> tracker.top().seeds
        [3]
        """
        rows = one_step(edges, self._settings, self._backend.events.label_rule)
        if not self._has_noted_times and looks_like_times(rows.lifetime):
            self._has_noted_times = True
            log.warning(
                "update() takes an edge's third item for its lifetime, and this one looks like a "
                "time. For events with times, use add()."
            )
        self._backend.update(rows)

    @overload
    def run(
        self,
        interactions: Any,
        every: Every = 1,
        *,
        progress: bool = False,
        per_seed: Literal[False] = False,
    ) -> Iterator[Answer]: ...

    @overload
    def run(
        self,
        interactions: Any,
        every: Every = 1,
        *,
        progress: bool = False,
        per_seed: Literal[True],
    ) -> Iterator[SeedRecord]: ...

    def run(
        self, interactions: Any, every: Every = 1, *, progress: bool = False, per_seed: bool = False
    ) -> Iterator[Answer] | Iterator[SeedRecord]:
        """Take a stream as you iterate, with an answer at every `every`th step and at the last.

        With `step`, `every` may be a duration. `progress` shows how far it has come, on standard
        error. With `per_seed` it gives a `SeedRecord` for each seed of each answer, in rank.

        `interactions` is from `read_interactions`, or is anything that it takes. In a tuple the
        third item is the time. Inside the loop, and after leaving it early, the tracker stands at
        the answer that it last gave. It reads thousands of rows ahead: for live events, use `add`.

        >>> rows = [("alice", "bob", 10), ("bob", "carol", 20), ("dave", "alice", 30)]
        >>> [(answer.time, answer.spread) for answer in Tracker().run(rows, every=2)]
        [(20, 3), (30, 4)]
        """
        settings = self._settings
        stream = stream_for_tracker(
            interactions, self._stated_lifetime, settings, self._backend.events.options
        )
        source = stream.source(settings)
        steps_apart = settings.steps_in(every)
        given = self._backend.run(source, steps_apart, Figures(rankings=per_seed), progress)
        return SeedRecords(given) if per_seed else given

    def top(self, *, certify: bool = False, group: Label | None = None) -> Answer:
        """Return the answer at the current step. With `certify`, its `upper_bound` is tight.

        >>> tracker = Tracker(k=2, algorithm="greedy")
        >>> tracker.update([(hub, fan) for hub in "ab" for fan in range(9)] + [("c", 9), ("d", 10)])
        >>> tracker.top().spread, tracker.top().upper_bound, tracker.top(certify=True).upper_bound
        (12, 14, 12)
        """
        name = _name_of(group)
        if certify:
            self._settings.measure.check_can_certify()

        def ask(session: Session) -> Answer:
            answer = session.answer_of(name)
            return session.graph(name).certified(answer) if certify else answer

        answer = self._backend.ask(ask)
        # Warn of any of the user's lists, such as `candidates`, that has matched no node so far.
        # That suggests a mistake only once many nodes are live, or if there is no seed at all.
        lacks_seeds = answer.live_nodes > 0 and not answer.seeds
        if lacks_seeds or answer.live_nodes >= _NODES_BEFORE_A_CHECK:
            self._backend.session.listed_nodes.check_early()
        return answer

    def groups(self) -> list[str]:
        """Return the groups that have a live edge, with the largest first.

        >>> tracker = Tracker(by="topic", algorithm="greedy", k=1)
        >>> tracker.update({"maths": [("ada", "bob")], "physics": [("bob", "cy"), ("cy", "di")]})
        >>> tracker.groups(), tracker.top(group="physics").seeds
        (['physics', 'maths'], ['bob'])
        """
        if not self._settings.is_grouped:
            raise not_grouped()
        answers = self._backend.ask(Session.answer).largest_first()
        return [str(name) for name in answers.group_names()]

    def ranking(self, *, group: Label | None = None) -> list[RankedSeed]:
        """Return the current seeds by their own reach, each with what it adds to those above.

        >>> tracker = Tracker(k=2, algorithm="greedy")
        >>> tracker.update([("a", "x"), ("a", "y"), ("b", "y")])
        >>> [(seed.label, seed.direct, seed.reach, seed.adds) for seed in tracker.ranking()]
        [('a', 2, 3, 3), ('b', 1, 2, 1)]
        """
        return self._ask_with_seeds(LiveGraph.ranking, group)

    def audience(self, *, group: Label | None = None) -> list[ReachedNode]:
        """Return the nodes that the seeds reach, the likeliest first. The seeds are among them.

        >>> tracker = Tracker(k=1, chance=0.5)
        >>> tracker.update([("alice", "bob"), ("alice", "carol"), ("bob", "carol")])
        >>> [tuple(each) for each in tracker.audience()]
        [('alice', 1.0, 'alice'), ('carol', 0.625, 'alice'), ('bob', 0.5, 'alice')]
        """
        return self._ask_with_seeds(LiveGraph.audience, group)

    def reached(self, seeds: Iterable[Label], *, group: Label | None = None) -> set[Label]:
        """Return the live nodes that these reach within any hop limit, themselves included.

        >>> tracker = Tracker()
        >>> tracker.update([("alice", "bob"), ("bob", "carol")])
        >>> sorted(tracker.reached(["bob", "a stranger"])), tracker.spread(["bob"])
        (['bob', 'carol'], 2)
        """
        return self._ask_about(seeds, LiveGraph.reached, group)

    def spread(self, seeds: Iterable[Label], *, group: Label | None = None) -> int | float:
        """Count the nodes that are `reached` from these, or with `weights` add up their weights.

        Under a chance it is the mean of that.

        >>> tracker = Tracker(hops=1, weights={"bob": 2.5})
        >>> tracker.update([("alice", "bob"), ("bob", "carol")])
        >>> tracker.spread(["alice"])
        3.5
        """
        return self._ask_about(seeds, LiveGraph.spread, group)

    def explain(self, node: Label, *, group: Label | None = None) -> Explanation:
        """Return a node's own figures, what it would add to the seeds, and how they reach it.

        >>> tracker = Tracker(k=1)
        >>> tracker.update([("alice", "bob"), ("bob", "carol"), ("carol", "dave")])
        >>> why = tracker.explain("carol")
        >>> why.direct, why.reach, why.adds, why.paths
        (1, 2, 0, {'alice': ['alice', 'bob', 'carol']})
        """
        label = self._backend.events.label_rule.spelled(node)

        def explain(graph: LiveGraph, seeds: list[Label]) -> Explanation:
            [live_label] = _as_live(graph, [label])
            return graph.explain(live_label, seeds)

        return self._ask_with_seeds(explain, group)

    def instances(self) -> list[Instance]:
        """Return the SieveADN instances of `hist`, `basic` or `sieve`, by rising index.

        Each is a dict. The instance sees the edges that live until the step `expiry`. Its `index`
        is the paper's x, the steps that it has left. Both are None if it never expires. Its `value`
        is the spread of its best seeds on those edges.

        >>> tracker = Tracker(k=1)
        >>> tracker.update([("alice", "bob", 5), ("bob", "carol", 2)])
        >>> tracker.instances()
        [{'index': 2, 'expiry': 2, 'value': 3}, {'index': 5, 'expiry': 5, 'value': 2}]
        """
        self._settings.check_has_instances("instances()")
        return self._backend.ask(Session.instances)

    def to_networkx(self, *, seeds: bool = False, group: Label | None = None) -> "networkx.DiGraph":
        """Return a copy of the live graph. An edge's `expiry` is its last live step, or inf.

        Under a chance, an edge has the `chance` that any of its pair's interactions works now. With
        `time_respecting`, it has their `times`.

        With `seeds`, each node has `seed`, which says if it is one, and `reached_by`: the highest
        seed in the ranking that reaches it, or None. Under a chance that is any seed that may reach
        it, so the node has its `chance` of being reached too.

        >>> tracker = Tracker()
        >>> tracker.update([("alice", "bob", 5)])
        >>> list(tracker.to_networkx().edges(data="expiry"))
        [('alice', 'bob', 5)]
        >>> tracker.to_networkx(seeds=True).nodes["bob"]
        {'seed': False, 'reached_by': 'alice'}
        """
        if seeds:
            return self._ask_with_seeds(LiveGraph.to_networkx, group)
        return self._backend.ask(lambda session: session.graph(_name_of(group)).to_networkx())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, atomically. One that is there already is kept as `PATH.previous`.

        >>> import tempfile
        >>> tracker = Tracker()
        >>> tracker.update([("alice", "bob")])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     tracker.save(f"{folder}/state.tdn")
        ...     Tracker.load(f"{folder}/state.tdn").top().seeds
        ['alice']
        """
        self._settings.check_small_state("save")
        self._backend.save(Path(path))

    @classmethod
    @with_keywords(LoadOptions)
    def load(cls, path: str | os.PathLike[str], **options: Any) -> Self:
        """Carry on from a file that `save` wrote, or a `checkpoint` folder, on any engine.

        A setting that is left out stays as it was saved. To change any, give `reconfigure=True`.
        A checkpoint holds no code, and loading one imports nothing. So give any functions again.
        """
        checkpoint = checkpoint_at(Path(path))
        settings = settings_over(checkpoint, options)
        changes = Changes(checkpoint, settings, Path(path))
        may_reconfigure = options.get("reconfigure", False)
        checkpoint = changes.apply_to(checkpoint, may_reconfigure, "reconfigure=True")
        changes.announce()
        execution = group_from(Execution, options)
        tracker = cls.__new__(cls)
        tracker._take_backend(TrackerBackend.loaded(checkpoint, Path(path), settings, execution))
        return tracker

    def close(self) -> None:
        """End any workers, and a Ray that was started for them. The tracker goes on in process."""
        self._backend.close()

    def __repr__(self) -> str:
        return f"<Tracker at step {self._backend.step:,}: {self._settings.describe()}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __getstate__(self) -> tuple[bytes, dict[str, Any]]:
        """Pickle it as a checkpoint, since the kernels' arrays point at each other."""
        self._settings.check_small_state("pickle or copy")
        others = {name: value for name, value in vars(self).items() if name != "_backend"}
        others["_functions"] = self._settings.own_functions  # a checkpoint has only their names
        return encode(self._backend.checkpoint()), others

    def __setstate__(self, state: tuple[bytes, dict[str, Any]]) -> None:
        stored, others = state
        checkpoint = decode(stored, "The pickled tracker")
        settings = settings_over(checkpoint, others.pop("_functions", {}))
        self._take_backend(TrackerBackend.restored(checkpoint, settings, Execution()))
        vars(self).update(others)

    @property
    def _settings(self) -> Settings:
        return self._backend.session.settings

    def _take_backend(self, backend: TrackerBackend) -> None:
        """Set up a tracker that is being loaded or unpickled, and so has had no `__init__`.

        A checkpoint does not say whether the user stated the lifetime. So any lifetime but the
        default counts as stated.
        """
        self._backend = backend
        lifetime = self._settings.lifetime
        default = Settings(algorithm=self._settings.algorithm).lifetime
        self._stated_lifetime = None if lifetime == default else lifetime

    def _ask_with_seeds(
        self, question: Callable[[LiveGraph, list[Label]], Result], group: Label | None
    ) -> Result:
        """Return `question(graph, seeds)` for the group's live graph and its current seeds."""
        name = _name_of(group)

        def ask(session: Session) -> Result:
            seeds = session.answer_of(name).seeds
            return question(session.graph(name), seeds)

        return self._backend.ask(ask)

    def _ask_about(
        self,
        nodes: Iterable[Label],
        question: Callable[[LiveGraph, list[Label]], Result],
        group: Label | None,
    ) -> Result:
        """Return `question(graph, labels)` for the group's live graph and these nodes' labels."""
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise InputError(f"Give the seeds as a list, such as [{nodes!r}].")
        labels = [self._backend.events.label_rule.spelled(node) for node in nodes]
        name = _name_of(group)

        def ask(session: Session) -> Result:
            graph = session.graph(name)
            return question(graph, _as_live(graph, labels))

        return self._backend.ask(ask)


def _as_live(graph: LiveGraph, labels: list[Label]) -> list[Label]:
    """Return the labels as the live graph spells them.

    7 becomes "7" if only "7" is live, and the other way round. A program may well ask about 7 after
    reading a text file, whose labels are all text.
    """
    spellings = graph.live_spellings(labels)
    return [spellings.get(label, label) for label in labels]


def _name_of(group: Label | None) -> str | None:
    """Return a group's name as text, or None if no group was given."""
    return None if group is None else as_group(group)
