"""Choosing an engine."""

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import Engine, Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import LocalEngine, all_shards, compile_kernels


def start_engine(settings: Settings, execution: Execution, snapshot: Snapshot) -> Engine:
    compile_kernels(settings.algorithm)  # before any actor starts, so that they find the cache
    if not execution.workers:
        return LocalEngine(settings, all_shards(settings, execution), snapshot)
    from tdn_ray.engines.ray.engine import RayEngine

    return RayEngine(settings, execution, snapshot)
