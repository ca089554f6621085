"""The coordinator's warm pool of shard actors. Orders pile up, and travel together."""

from dataclasses import dataclass, field
from typing import Any

import ray

from tdn_ray.engines.capacity import check_fit
from tdn_ray.engines.ray.shard_actor import Order, ShardActor
from tdn_ray.model.notices import RunError

START_SECONDS = 60  # for an actor to be placed and to load its modules
_START_TOGETHER = 8


@dataclass
class Ticket:
    """An order's result and cost, filled in when its reply is received."""

    result: Any = None
    seconds: float = 0.0


@dataclass(eq=False)
class Member:
    handle: Any
    process_id: int = 0
    calls: int = 0
    orders: list[Order] = field(default_factory=list)
    tickets: list[Ticket] = field(default_factory=list)

    def order(self, method: str, *arguments: Any) -> Ticket:
        self.orders.append(Order(method, arguments))
        self.tickets.append(Ticket())
        return self.tickets[-1]


Round = list[tuple[Any, list[Ticket]]]  # the calls in flight, each with its tickets


class ActorPool:
    def __init__(self, cpus_each: int, most: int) -> None:
        self.members: list[Member] = []
        self._most = most
        self._actor = ray.remote(num_cpus=cpus_each, scheduling_strategy="SPREAD")(ShardActor)

    def grow(self, count: int) -> list[Member]:
        """Start more actors, and wait until they are ready."""
        check_fit(len(self.members) + count, self._most)
        first = len(self.members)
        for started in range(0, count, _START_TOGETHER):
            new = [
                Member(self._actor.remote()) for _ in range(min(_START_TOGETHER, count - started))
            ]
            self.members += new
            tickets = [member.order("process_id") for member in new]
            try:
                self.receive(self.send(new), timeout=START_SECONDS)
            except ray.exceptions.GetTimeoutError:
                raise RunError(
                    f"Shard actors did not start within {START_SECONDS} s. Check that the cluster "
                    "has free CPUs and memory, or use fewer workers."
                ) from None
            for member, ticket in zip(new, tickets, strict=True):
                member.process_id = ticket.result
        return self.members[first:]

    def send(self, members: list[Member] | None = None) -> Round:
        """Send each actor its orders in one call, without waiting."""
        calls: Round = []
        for member in members or self.members:
            if member.orders:
                reply = member.handle.execute.remote(member.calls, member.orders)
                calls.append((reply, member.tickets))
                member.calls, member.orders, member.tickets = member.calls + 1, [], []
        return calls

    def receive(self, calls: Round, timeout: float | None = None) -> None:
        replies = ray.get([reply for reply, _ in calls], timeout=timeout)
        for reply, (_, tickets) in zip(replies, calls, strict=True):
            for ticket, result, seconds in zip(tickets, *reply, strict=True):
                ticket.result, ticket.seconds = result, seconds

    def meet(self) -> None:
        """Send every order, and wait for the results."""
        self.receive(self.send())
