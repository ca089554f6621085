"""Starting an engine on Ray while this process does something else."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeAlias

from tdn_ray.engines.ray.recovery import RecoveringEngine
from tdn_ray.system.signals import stop_request

_LONGEST_WAIT_SECONDS = 5  # how long `close` waits for the thread to end

EngineOnRay: TypeAlias = RecoveringEngine[Any, Any, Any, Any, Any, Any]


class BackgroundStart:
    """A Ray engine that is being made in a thread of its own."""

    def __init__(self, new_engine: Callable[[], EngineOnRay]) -> None:
        self._engine: Future[EngineOnRay] = Future()
        self._is_taken = False  # whether `engine_at` has handed the engine over
        # A function that asks the thread to stop. Each thread has its own stop request, so only the
        # thread itself can make this function.
        self._stop_thread: Future[Callable[[], None]] = Future()
        self._thread = threading.Thread(target=self._start, args=(new_engine,), daemon=True)
        self._thread.start()

    @property
    def is_done(self) -> bool:
        return self._engine.done()

    def engine_at(self, snapshot: Any) -> EngineOnRay:
        """Wait for the engine, restore a snapshot in it, and return it for the caller to close.

        If the engine failed to start, raise that error.
        """
        engine = self._engine.result()
        engine.restore(snapshot)
        self._is_taken = True
        return engine

    def close(self) -> None:
        """Stop the thread, and close the engine as soon as it has started, if it ever does.

        Do nothing if `engine_at` has handed the engine over.
        """
        if self._is_taken:
            return
        stop_thread = self._stop_thread.result()
        stop_thread()
        self._engine.add_done_callback(_close_if_started)
        self._thread.join(_LONGEST_WAIT_SECONDS)

    def _start(self, new_engine: Callable[[], EngineOnRay]) -> None:
        """Make the engine, and put it or the error in `_engine`. This runs in the new thread."""
        self._stop_thread.set_result(stop_request.maker())
        try:
            self._engine.set_result(new_engine())
        except BaseException as error:
            self._engine.set_exception(error)


def _close_if_started(engine: Future[EngineOnRay]) -> None:
    if not engine.exception():
        engine.result().close()
