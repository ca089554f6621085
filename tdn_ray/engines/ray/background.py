"""Starting Ray while other work goes on."""

import threading
from collections.abc import Callable
from concurrent.futures import Future

from tdn_ray.algorithms.settings import Settings
from tdn_ray.engines.engine import BEGINNING, Snapshot
from tdn_ray.engines.execution import Execution
from tdn_ray.engines.local import compile_kernels
from tdn_ray.engines.ray.engine import RayEngine
from tdn_ray.system.signals import stop_request

_LONGEST_WAIT_SECONDS = 5  # for the start of a Ray that is no longer wanted to be given up


class BackgroundStart:
    """A Ray engine that is being made in a thread of its own."""

    def __init__(self, settings: Settings, execution: Execution, is_flexible: bool = False) -> None:
        """If it `is_flexible`, it takes fewer workers when a cluster has no more to give."""
        compile_kernels(settings.algorithm)  # here, where Ctrl-C can interrupt it
        self._engine: Future[RayEngine] = Future()
        self._is_taken = False
        self._cancel: Future[Callable[[], None]] = Future()
        arguments = (settings, execution, is_flexible)
        self._thread = threading.Thread(target=self._start, args=arguments, daemon=True)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return self._engine.done()

    def engine_at(self, snapshot: Snapshot) -> RayEngine:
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
            self._engine.set_result(RayEngine(settings, execution, BEGINNING, is_flexible))
        except BaseException as error:
            self._engine.set_exception(error)


def _close_if_started(engine: Future[RayEngine]) -> None:
    if not engine.exception():
        engine.result().close()
