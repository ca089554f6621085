"""Looking inside a Ray engine's actors and processes."""

import os
import pickle
from contextlib import suppress
from types import SimpleNamespace

import psutil
from ray import cloudpickle

from tdn_ray.engines.ray.runtime.waiting import results_of

# Stands for the method that Ray gives every actor, to run a function with the actor as argument.
_RUN_FUNCTION = SimpleNamespace(__name__="__ray_call__")


class _ByValue:
    def __init__(self, function):
        self._pickled = cloudpickle.dumps(function)

    def __reduce__(self):
        return pickle.loads, (self._pickled,)


def ask(engine, actors, function):
    """What the function returns when each of these actors is its argument."""
    ray = engine._supervisor.ray
    return results_of(ray, [ray.call(actor, _RUN_FUNCTION, _ByValue(function)) for actor in actors])


def ask_workers(engine, function):
    return ask(engine, engine._supervisor.pool().handles(), function)


def ask_coordinator(engine, function):
    return ask(engine, [engine._supervisor.coordinator()], function)[0]


def worker_processes(engine):
    return ask_workers(engine, lambda _: os.getpid())


def coordinator_process(engine):
    return ask_coordinator(engine, lambda _: os.getpid())


def descendants(name, of=None):
    found = []
    for process in psutil.Process(of).children(recursive=True):
        with suppress(psutil.Error):
            found += [process] if process.name().startswith(name) else []
    return found
