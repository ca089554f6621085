"""Starting an engine on Ray while this process does something else."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeAlias

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import BEGINNING
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.groups.engine import compile_group_kernels
from tdn_ray.engines.groups.packing import GroupsSnapshot
from tdn_ray.engines.local import compile_kernels
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.engines.ray.group_engine import RayGroupEngine
from tdn_ray.system.signals import stop_request

_LONGEST_WAIT_SECONDS = 5  # for the start of a Ray that is no longer wanted to be given up

EngineOnRay: TypeAlias = RayEngine | RayGroupEngine


class BackgroundStart:
    """A Ray engine that is being made in a thread of its own."""

    def __init__(self, settings: Settings, execution: Execution, is_flexible: bool = False) -> None:
        """If it `is_flexible`, it takes fewer workers when a cluster has no more to give."""
        compile_kernels(settings.kernel_set)  # here, where Ctrl-C can interrupt it
        if settings.is_grouped:
            compile_group_kernels(settings.kernel_set)
        self._engine: Future[EngineOnRay] = Future()
        self._is_taken = False
        self._cancel: Future[Callable[[], None]] = Future()
        arguments = (settings, execution, is_flexible)
        self._thread = threading.Thread(target=self._start, args=arguments, daemon=True)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return self._engine.done()

    def engine_at(self, snapshot: Any) -> Any:
        """Wait for the engine. It is then the caller's to close."""
        engine = self._engine.result()
        engine.restore(snapshot)
        self._is_taken = True
        return engine

    def close(self) -> None:
        if not self._is_taken:
            self._cancel.result()()
            self._engine.add_done_callback(_close_if_started)
            self._thread.join(_LONGEST_WAIT_SECONDS)

    def _start(self, settings: Settings, execution: Execution, is_flexible: bool) -> None:
        self._cancel.set_result(stop_request.maker())
        try:
            self._engine.set_result(
                RayGroupEngine(settings, execution, GroupsSnapshot(), is_flexible)
                if settings.is_grouped
                else RayEngine(settings, execution, BEGINNING, is_flexible)
            )
        except BaseException as error:
            self._engine.set_exception(error)


def _close_if_started(engine: Future[EngineOnRay]) -> None:
    if not engine.exception():
        engine.result().close()
