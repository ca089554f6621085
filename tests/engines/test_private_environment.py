"""A private Ray takes no notice of the variables that a user has set for a cluster."""

import json
import os
import socket

import pytest
from support.programs import run_program

from tdn_ray.engines.ray.runtime.start import starting_privately

SHOW_SERVERS = """
    import json, psutil, tdn_ray

    with tdn_ray.Tracker(algorithm="greedy", k=1, workers=1) as tracker:
        tracker.update([("a", "b")])
        assert tracker.top().spread == 2
        family = psutil.Process().children(recursive=True)
        servers = [each for each in family if each.name() in ("raylet", "gcs_server")]
        print(json.dumps([each.environ() for each in servers]))
"""


@pytest.mark.slow
def test_a_private_ray_gets_only_the_variables_that_are_harmless():
    with socket.create_server(("127.0.0.1", 0)) as elsewhere:
        address = f"127.0.0.1:{elsewhere.getsockname()[1]}"
        for_a_cluster = {
            "RAY_ADDRESS": address,
            "RAY_REDIS_ADDRESS": address,
            "RAY_USE_TLS": "1",
            "RAY_JOB_CONFIG_JSON_ENV_VAR": json.dumps({"runtime_env": {"env_vars": {"A": "b"}}}),
            "RAY_RUNTIME_ENV_HOOK": "no_such.hook",
            "RAY_AUTH_TOKEN": "the token of a cluster",
            "RAY_AUTH_MODE": "disabled",
            "RAY_grpc_enable_http_proxy": "1",
            "RAY_OF_A_LATER_VERSION": "1",
            "GRPC_ADDRESS_HTTP_PROXY": address,
            "GRPC_ADDRESS_HTTP_PROXY_ENABLED_ADDRESSES": "127.0.0.0/8",
        }
        harmless = {
            "RAY_worker_niceness": "0",
            "RAY_memory_usage_threshold": "0.99",
            "http_proxy": f"http://{address}",
            "grpc_proxy": f"http://{address}",
        }
        done = run_program(SHOW_SERVERS, env=os.environ | for_a_cluster | harmless)
        elsewhere.setblocking(False)
        with pytest.raises(BlockingIOError):  # nothing has connected
            elsewhere.accept()
    environments = json.loads(done.stdout)
    assert len(environments) == 2
    for environment in environments:
        assert environment["RAY_AUTH_MODE"] == "token"
        assert not environment.items() & for_a_cluster.items()
        assert environment.items() >= harmless.items()


def test_a_program_that_starts_one_gets_its_own_variables_back(monkeypatch, tmp_path):
    monkeypatch.setenv("RAY_USE_TLS", "1")
    before = dict(os.environ)
    with starting_privately(tmp_path):
        within = dict(os.environ)
    assert within.get("RAY_USE_TLS") is None
    assert within["HOME"] == str(tmp_path)
    assert os.environ == before
