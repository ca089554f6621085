"""The one way by which tests look inside a Ray engine, its actors and its processes.

A function that is to run in an actor must be a lambda or nested, so that its code is sent along.
"""

import os
import pickle
import signal
from contextlib import suppress
from types import SimpleNamespace

import psutil
from ray import cloudpickle

from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.runtime.waiting import results_of

# Stands for the method that Ray gives every actor, to run a function with the actor as argument.
_RUN_FUNCTION = SimpleNamespace(__name__="__ray_call__")


class _ByValue:
    """Turns into its function when it is unpickled. The gateway's pickles cannot hold a lambda."""

    def __init__(self, function):
        self._pickled = cloudpickle.dumps(function)

    def __reduce__(self):
        return pickle.loads, (self._pickled,)


def _ask(engine, actors, function):
    ray = engine._supervisor.ray
    calls = [ray.call(actor, _RUN_FUNCTION, _ByValue(function)) for actor in actors]
    return results_of(ray, calls)


def ask_workers(engine, function):
    """Run a function in each shard actor, with the actor as its argument. Return the results."""
    return _ask(engine, engine._supervisor.pool().handles(), function)


def ask_coordinator(engine, function):
    """Run a function in the coordinator, with the actor as its argument. Return the result."""
    [result] = _ask(engine, [engine._supervisor.coordinator()], function)
    return result


def worker_processes(engine):
    return ask_workers(engine, lambda _: os.getpid())


def coordinator_process(engine):
    return ask_coordinator(engine, lambda _: os.getpid())


def kill_a_worker(engine):
    os.kill(worker_processes(engine)[0], signal.SIGKILL)


def kill_the_coordinator(engine):
    os.kill(coordinator_process(engine), signal.SIGKILL)


def rooms_in(engine, has_coordinator):
    """Return the room for edges in the driver, and for nodes in each actor's graph."""
    rooms = [len(engine._history._history.edges)]
    if not has_coordinator:
        return rooms + ask_workers(engine, lambda actor: actor.host.store.node_room)
    rooms += ask_workers(engine, lambda actor: actor.host._store.node_room)
    rooms.append(ask_coordinator(engine, lambda actor: actor._router._router._store.node_room))
    return rooms


def watch_plans(monkeypatch, before=None, after=None):
    """Call these with the engine each time that it makes a plan, which sends the set-up."""
    new_plan = RayEngine._new_plan

    def watched_new_plan(engine):
        if before:
            before(engine)
        plan = new_plan(engine)
        if after:
            after(engine)
        return plan

    monkeypatch.setattr(RayEngine, "_new_plan", watched_new_plan)


def shards_under_coordinator(engine):
    """Return the numbers of the threshold shards that each of the coordinator's actors has."""

    def ask_its_actors(coordinator):
        def shards_of(actor):
            return [shard for _, shard in actor.host._rows]

        pool = coordinator._pool
        calls = [handle.__ray_call__.remote(shards_of) for handle in pool.handles()]
        return results_of(pool.ray, calls)

    return ask_coordinator(engine, ask_its_actors)


def replace_balancing(engine, plan):
    """Have the coordinator's router call `plan` in place of `Balancer.plan`.

    It gets the coordinator as a further first argument, on which it can keep notes.
    """

    def replace(coordinator):
        balancer = coordinator._router._router._placer.balancer
        balancer.plan = lambda *arguments: plan(coordinator, *arguments)

    ask_coordinator(engine, replace)


def descendants(name, of=None):
    """Return the processes under process `of`, or under this one, whose names start with `name`."""
    found = []
    for process in psutil.Process(of).children(recursive=True):
        with suppress(psutil.Error):
            if process.name().startswith(name):
                found.append(process)
    return found
