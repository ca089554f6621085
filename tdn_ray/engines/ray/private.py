"""A private Ray: processes that contact nothing, listen on loopback and end when we say.

Left to its defaults, a Ray head asks cloud metadata services where it is running and listens on
the routable interface.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import ray
from ray._private import auto_init_hook, ray_constants

from tdn_ray.engines.ray.home import temp_dir
from tdn_ray.engines.ray.job_config import IsolatedJob
from tdn_ray.engines.ray.launching import launching_from, without_helpers
from tdn_ray.system.notices import RunError

_OBJECT_STORE_BYTES_AN_ACTOR, _LEAST_ACTORS = 1 << 26, 8  # for pieces in flight, and outcomes


@contextmanager
def starting_privately(home: Path) -> Iterator[None]:
    """The only block in which Ray may be started. Linux ends it when this thread ends."""
    # Otherwise any call after a shutdown would start Ray again, with its defaults.
    auto_init_hook.enable_auto_connect = False
    # `import ray` has already read these two variables, so their constants are set too.
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.RAY_ENABLE_UV_RUN_RUNTIME_ENV = False
    try:
        with launching_from(home):
            yield
    except Exception as error:
        raise RunError(f"Ray did not start: {error}") from error


def start_alone(cpus: int, home: Path) -> None:
    with starting_privately(home), without_helpers():
        ray.init(
            address="local",
            include_dashboard=False,
            num_cpus=cpus,
            num_gpus=0,
            object_store_memory=max(cpus, _LEAST_ACTORS) * _OBJECT_STORE_BYTES_AN_ACTOR,
            job_config=IsolatedJob(),
            log_to_driver=False,
            logging_level=logging.ERROR,
            _temp_dir=temp_dir(home),
            _skip_env_hook=True,  # it could ask for a runtime environment, which needs an agent
        )
