"""Letting a forked child exit. It has a copy of Ray's state, but none of Ray's threads."""

import atexit
import ctypes

from ray._private import auto_init_hook, state, worker
from ray.experimental import internal_kv


def forget_ray() -> None:
    """Keep the child from shutting down its parent's Ray, or waiting for those threads."""
    atexit.unregister(worker.shutdown)
    auto_init_hook.enable_auto_connect = False
    driver = worker.global_worker
    # These hold Ray's clients, whose destructors would hang or crash. So they are never freed.
    holders = [dict(vars(each)) for each in (driver, worker, state.state, internal_kv)]
    ctypes.pythonapi.Py_IncRef(ctypes.py_object(holders))
    driver.set_mode(None)
    driver.set_is_connected(False)
    vars(driver).pop("core_worker", None)
    worker._global_node = None
    # Ray's C++ destructors come after Python's own exit. This ends the process just before them.
    libc = ctypes.CDLL(None)
    if on_exit := getattr(libc, "on_exit", None):
        on_exit(libc._exit, None)
