"""Choosing an engine."""

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.automatic import AutomaticEngine
from tdn_ray.engines.engine import Engine, Snapshot
from tdn_ray.engines.execution import AUTO, Execution
from tdn_ray.engines.local import LocalEngine, compile_kernels
from tdn_ray.engines.ray.engine import RayEngine


def start_engine(settings: Settings, execution: Execution, snapshot: Snapshot) -> Engine:
    compile_kernels(settings.algorithm)  # before any actor starts, so that they find the cache
    if execution.workers == AUTO:
        return AutomaticEngine(settings, execution, snapshot)
    if not execution.worker_count:
        return LocalEngine(settings, execution, snapshot)
    return RayEngine(settings, execution, snapshot)
