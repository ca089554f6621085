"""Coordinating HistApprox: the histogram is here, and its instances are on the shard actors.

A step takes two meetings, however many lifetime groups it holds: one for the values after the
feed, and one for the values of the new indices. Other orders travel with the next meeting.
"""

import itertools
from typing import Any

import numpy as np
import ray

from tdn_ray.algorithms import histogram as policy
from tdn_ray.algorithms.algorithm import Share, State
from tdn_ray.algorithms.settings import Settings
from tdn_ray.algorithms.small_state import join_shards
from tdn_ray.engines.engine import Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.ray.actor_pool import ActorPool, Member, Ticket
from tdn_ray.engines.ray.balancer import Balancer
from tdn_ray.engines.ray.instance_host import Key
from tdn_ray.kernels.graph.piece_cursor import play_until, start_playback
from tdn_ray.kernels.graph.store import LiveGraph
from tdn_ray.model.arrays import Array
from tdn_ray.model.pieces import Outcome, Piece, merge
from tdn_ray.model.sentinels import NONE


class HistRouter:
    def __init__(
        self, pool: ActorPool, settings: Settings, execution: Execution, snapshot: Snapshot
    ) -> None:
        self._pool, self._settings = pool, settings
        self._is_dedicated = execution.placement == "dedicated"
        self._shards = range(execution.shard_count(settings))
        self._live = LiveGraph(snapshot.graph)
        self._homes: dict[Key, Member] = {}
        self._steps: dict[Member, int] = {}  # how far each actor has been told to play
        self._piece: Any = None
        self._balancer: Balancer[Member] = Balancer()
        self._configure(pool.members)
        instances = snapshot.state.get("instances", [])
        self._histogram = policy.restored_histogram(settings.epsilon, instances)
        for slot, instance in enumerate(instances):
            for shard in self._shards:
                self._homes[slot, shard] = self._home_for(None)
                self._order((slot, shard), "adopt", instance)
        pool.meet()

    def submit(self, piece: Any, report_steps: Array) -> tuple[Outcome, State]:
        self._piece = piece
        for member in self._pool.members:
            member.order("begin", piece)
        counts = self._play(ray.get(piece))
        outcomes = [self._at_now(member).order("end") for member in self._pool.members]
        instances = [
            [self._order((slot, shard), "export") for shard in self._shards]
            for slot in self._indices["slot"].tolist()
        ]
        self._pool.meet()
        state = {"instances": [join_shards([t.result for t in shards]) for shards in instances]}
        return merge([counts, *(each.result for each in outcomes)]), state

    def collect(self) -> tuple[Outcome, State]:
        raise RuntimeError("`submit` has delivered every piece.")

    def homes(self, now: int) -> dict[tuple[int, int], int]:
        """The process of each (instance's expiry, shard)."""
        return {
            (expiry, shard): self._homes[slot, shard].process_id
            for expiry, slot in self._indices[["expiry", "slot"]].tolist()
            for shard in self._shards
        }

    @property
    def _indices(self) -> Array:
        return self._histogram.indices[: self._histogram.counts["size"]]

    def _play(self, piece: Piece) -> Outcome:
        """Algorithm 3's loop. Returns the reports with their counts, for the actors to answer."""
        self._live.reserve(piece)
        network, playback = self._live.network, start_playback(piece, 0)
        counts, reports, due = network.graph.counts, playback.reports, 0
        for step in np.union1d(piece.arrivals["born"], piece.report_steps).tolist():
            first = playback.cursor["arrival"]
            play_until(network, playback, step)
            policy.shift(self._histogram, step)
            self._release_dropped()
            if first < playback.cursor["arrival"]:
                self._process_edges(playback.arrivals[first : playback.cursor["arrival"]])
            if due < len(reports) and reports["step"][due] == step:
                for slot in self._indices["slot"][:1].tolist():
                    for shard in self._shards:
                        self._order((slot, shard), "answer")
                reports["live_nodes"][due] = counts["nodes"]
                reports["live_edges"][due] = counts["pairs"]
                due += 1
        return Outcome(reports, playback.seeds, 0, 0)

    def _process_edges(self, arrivals: Array) -> None:
        self._histogram = policy.with_room(self._histogram, len(arrivals), self._live.node_room)
        longest = arrivals["expiry"].max()
        fed = self._indices[: np.searchsorted(self._indices["expiry"], longest, "right")]
        slots = fed["slot"].tolist()
        feeds = {key: self._order(key, "feed") for key in itertools.product(slots, self._shards)}
        if feeds:
            self._pool.meet()
            fed["value"] = [max(feeds[slot, s].result for s in self._shards) for slot in slots]
        if not self._is_dedicated:
            self._rebalance(feeds)
        if probes := self._fork(policy.plan_new_indices(self._histogram, arrivals)):
            self._pool.meet()
            for stops, ticket in probes:
                stops["value"] = np.maximum(stops["value"], ticket.result)
        self._fork(policy.reduce_redundancy(self._histogram))
        policy.drop_unwanted(self._histogram)
        self._release_dropped()

    def _rebalance(self, feeds: dict[Key, Ticket]) -> None:
        """Move shards, by their small state, from busy actors to idle ones."""
        expiries = dict(self._indices[["slot", "expiry"]].tolist())
        steps_left = {key: expiries[key[0]] - self._live.now for key in self._homes}
        moves = self._balancer.plan(self._pool.members, self._homes, feeds, steps_left)
        if moves:
            states = {key: self._order(key, "export") for key in moves}
            self._pool.meet()
            for key, home in moves.items():
                self._homes[key].order("release", key)
                self._homes[key] = home
                self._balancer.note_move(self._order(key, "adopt", states[key].result))

    def _fork(self, count: int) -> list[tuple[Array, Ticket]]:
        """Order the forks that the policy has listed. Returns each one's stops and values."""
        forks = []
        for source_slot, slot, first, beyond in self._histogram.forks[:count].tolist():
            stops = self._indices[first:beyond]
            for shard in self._shards:
                source = None if source_slot == NONE else (source_slot, shard)
                home = self._homes[slot, shard] = self._home_for(source)
                if source and home is not self._homes[source]:
                    state = self._order(source, "export")
                    self._pool.meet()
                    source = (slot, shard)
                    self._order(source, "adopt", state.result)
                ticket = self._at_now(home).order(
                    "fork", source, (slot, shard), stops["expiry"].tolist(), parts=1
                )
                forks.append((stops, ticket))
        return forks

    def _home_for(self, source: Key | None) -> Member:
        """The actor for a new shard, which is a copy of `source` if that is given."""
        if source and not self._is_dedicated:
            return self._homes[source]
        homes = list(self._homes.values())
        emptiest = min(self._pool.members, key=homes.count)
        if self._is_dedicated and emptiest in homes:
            [emptiest, *_] = self._configure(self._pool.grow(2 * len(self._shards)))
        return emptiest

    def _configure(self, members: list[Member]) -> list[Member]:
        share, snapshot = Share(len(self._shards), ()), Snapshot(self._live.snapshot(), {})
        for member in members:
            member.order("configure", self._settings, share, snapshot)
            if self._piece is None:
                self._steps[member] = self._live.now
            else:
                member.order("begin", self._piece)
        return members

    def _release_dropped(self) -> None:
        kept = set(self._indices["slot"].tolist())
        for key in [key for key in self._homes if key[0] not in kept]:
            self._homes.pop(key).order("release", key)

    def _order(self, key: Key, method: str, *arguments: Any) -> Ticket:
        return self._at_now(self._homes[key]).order(method, key, *arguments, parts=1)

    def _at_now(self, member: Member) -> Member:
        if self._steps.get(member) != self._live.now:
            self._steps[member] = self._live.now
            member.order("advance", self._live.now)
        return member
