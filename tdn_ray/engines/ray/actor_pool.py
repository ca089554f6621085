"""The coordinator's warm pool of shard actors. Orders pile up, and travel together."""

import time
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import ray

from tdn_ray.engines.capacity import check_fit
from tdn_ray.engines.ray.cluster import START_SECONDS, Allowance, check_version
from tdn_ray.engines.ray.shard_actor import Order, ShardActor
from tdn_ray.engines.workload import Workload
from tdn_ray.model.notices import RunError

_START_TOGETHER = 8  # more at once would starve one another on a small machine


@dataclass
class Ticket:
    """An order's result and cost, filled in when its reply is received."""

    parts: int = 0  # into how many its work could be cut; 0 for what every actor has to do
    result: Any = None
    seconds: float = 0.0
    cpu_seconds: float = 0.0


@dataclass(eq=False)
class Member:
    handle: Any
    process_id: int = 0
    node_id: str = ""
    calls: int = 0
    busy_seconds: float = 0.0
    orders: list[Order] = field(default_factory=list)
    tickets: list[Ticket] = field(default_factory=list)

    def order(self, method: str, *arguments: Any, parts: int = 0) -> Ticket:
        self.orders.append((method, arguments))
        self.tickets.append(Ticket(parts))
        return self.tickets[-1]


class Call(NamedTuple):
    reply: Any
    member: Member
    tickets: list[Ticket]


class ActorPool:
    def __init__(self, allowance: Allowance) -> None:
        self.members: list[Member] = []
        self.workload = Workload()
        self._most = allowance.most_actors
        # Ray never restarts these actors: a new one would answer from an empty graph.
        self._actor = ray.remote(
            num_cpus=allowance.cpus_each, scheduling_strategy="SPREAD", enable_task_events=False
        )(ShardActor)

    def grow(self, count: int) -> list[Member]:
        """Start more actors, and wait until they are ready."""
        first, wanted = len(self.members), len(self.members) + count
        check_fit(wanted, self._most)
        while len(self.members) < wanted:
            self._start(min(_START_TOGETHER, wanted - len(self.members)))
        return self.members[first:]

    def send(self) -> list[Call]:
        """Send each actor its orders in one call, without waiting."""
        calls = []
        for member in self.members:
            if member.orders:
                reply = member.handle.execute.remote(member.calls, member.orders)
                calls.append(Call(reply, member, member.tickets))
                member.calls, member.orders, member.tickets = member.calls + 1, [], []
        return calls

    def receive(self, calls: list[Call]) -> float:
        """Fill in the calls' tickets. Returns how long the slowest actor was busy."""
        busiest, tasks = 0.0, []
        for call, reply in zip(calls, ray.get([call.reply for call in calls]), strict=True):
            for ticket, (result, seconds, cpu) in zip(call.tickets, reply, strict=True):
                ticket.result, ticket.seconds, ticket.cpu_seconds = result, seconds, cpu
                tasks += [(cpu, ticket.parts)] if ticket.parts else []
                self.workload.actor_cpu += cpu
            busy = sum(ticket.seconds for ticket in call.tickets)
            call.member.busy_seconds += busy
            self.workload.actor_busy += busy
            busiest = max(busiest, busy)
        self.workload.add_round(tasks)
        return busiest

    def meet(self) -> None:
        """Send every order, and wait for the results."""
        started = time.perf_counter()
        busiest = self.receive(self.send())
        self.workload.meetings += 1
        self.workload.transfer += time.perf_counter() - started - busiest

    def _start(self, count: int) -> None:
        new = [Member(self._actor.remote()) for _ in range(count)]
        self.members += new
        try:
            greetings = ray.get([each.handle.greet.remote() for each in new], timeout=START_SECONDS)
        except ray.exceptions.GetTimeoutError:
            raise RunError(
                f"Shard actors did not start within {START_SECONDS} s. Check that the cluster "
                "has free CPUs and memory, or use fewer workers."
            ) from None
        for member, (version, node_id, process_id) in zip(new, greetings, strict=True):
            check_version(version, f"node {node_id[:8]}")
            member.node_id, member.process_id = node_id, process_id
