"""A real Ray cluster of several nodes, on loopback."""

import json
import os
import re
import shutil
import socket
import subprocess
import sys
from pathlib import Path

import jsonschema
import psutil
import pytest
import ray
import yaml
from local_job import local_cluster
from ray._raylet import AuthenticationTokenLoader
from support import ROOT
from support.command import records, start, tdn_ray

from tdn_ray import __version__

pytestmark = pytest.mark.slow
CLUSTER = ROOT / "cluster"
# Run as a program of its own, since a process can have only one Ray.
LOSE_A_NODE = """
import json, logging, sys, psutil, ray
from tdn_ray import Tracker

logging.basicConfig()
ray.init(address=sys.argv[1])
with Tracker(algorithm="anchored", workers=2) as tracker:
    for answer in tracker.run(sys.argv[2], every=100):
        print(json.dumps([answer.step, answer.seeds, answer.oracle_calls]))
        if answer.step == 100:
            family = psutil.Process().parent().children(recursive=True)
            actors = [each for each in family if each.name().startswith("ray::Shard")]
            raylet, _ = {actor.parent() for actor in actors}  # they are on two nodes
            assert raylet.name() == "raylet"
            assert raylet.ppid() == psutil.Process().ppid()  # this very test started it
            for process in [raylet, *raylet.children(recursive=True)]:
                process.kill()
assert ray.is_initialized()
"""
COUNT_DEMAND = """
import sys
from ray.autoscaler.v2.sdk import get_cluster_status

groups = get_cluster_status(sys.argv[1]).resource_demands.placement_group_demand
print(sum(each.count for group in groups for each in group.bundles_by_count))
"""


def forget_token():
    """Ray keeps the first token that a process reads, and each cluster has its own."""
    AuthenticationTokenLoader.instance().reset_cache()


@pytest.fixture(scope="module")
def cluster():
    forget_token()
    with local_cluster(worker_nodes=2, cpus_each=1) as started:
        yield started


def join(cluster, *arguments, status, **variables):
    """Run the demo on the cluster, with these variables added, and return its notices."""
    environment = dict(cluster.environment) | variables
    options = ("demo", "--limit", 400, "--address", cluster.nodes.address, *arguments)
    return tdn_ray(*options, status=status, env=environment).stderr


def run_script(cluster, script, *arguments):
    command = [sys.executable, "-c", script, *arguments]
    environment = dict(cluster.environment)
    return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=300)


def test_too_few_cpus(cluster):
    notices = join(cluster, "--workers", 3, "--wait", 3, status=1)
    assert "needs 3 CPUs, and the Ray cluster has 2 free of 2. Waiting up to 3 s" in notices
    assert "After 3 s, this still needs 3 CPUs" in notices


def test_an_autoscaler_sees_the_demand_for_as_long_as_the_run_waits(cluster):
    environment = dict(cluster.environment)
    options = ("--address", cluster.nodes.address, "--workers", 5)
    with start("demo", *options, env=environment, stderr=subprocess.PIPE) as process:
        assert any(b"Waiting up to 300 s" in line for line in process.stderr)
        assert run_script(cluster, COUNT_DEMAND, cluster.nodes.address).stdout == "5\n"
        process.terminate()
        assert process.wait(20) == 130
    assert run_script(cluster, COUNT_DEMAND, cluster.nodes.address).stdout == "0\n"


def test_a_missing_token(cluster, tmp_path):
    notices = join(cluster, status=1, HOME=str(tmp_path), RAY_AUTH_TOKEN_PATH="")
    assert "RAY_AUTH_TOKEN" in notices
    assert "If it has no authentication, set RAY_AUTH_MODE=disabled." in notices


def test_another_version_of_ray(cluster, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import ray; ray.__version__ = '2.99.0'\n")
    path = os.pathsep.join([str(tmp_path), *sys.path])
    notices = join(cluster, status=1, PYTHONPATH=path)
    assert re.search(rf"runs Ray {ray.__version__} on Python 3.*this is Ray 2\.99\.0 on", notices)


def test_other_code_of_the_same_version_on_the_nodes(cluster, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "tdn_ray", tmp_path / "tdn_ray")
    with (tmp_path / "tdn_ray/engines/ray/actors/protocol.py").open("a") as protocol:
        protocol.write("ANOTHER_MESSAGE = 1\n")
    monkeypatch.chdir(tmp_path)  # from which `python -m` takes the package
    notices = join(cluster, status=1)
    theirs, ours = re.search(r"has tdn-ray (\S+), and this is (\S+)\. Install", notices).groups()
    assert theirs != ours
    assert theirs.startswith(f"{__version__}+")
    assert ours.startswith(f"{__version__}+")


def test_nodes_that_cannot_say_which_tdn_ray_they_have(cluster, tmp_path):
    """The job's variable puts another package on the nodes, so it must reach Ray too."""
    (tmp_path / "tdn_ray.py").write_text("__version__ = '0.1.0'\n")
    job = {"runtime_env": {"env_vars": {"PYTHONPATH": str(tmp_path)}}}
    notices = join(cluster, status=1, RAY_JOB_CONFIG_JSON_ENV_VAR=json.dumps(job))
    assert f"has no tdn-ray, or a much older one, and this is {__version__}+" in notices


def test_losing_a_node_of_a_programs_own_ray(cluster, tmp_path):
    tdn_ray("generate", "-n", 40_000, "--output", tmp_path / "in.csv")
    done = run_script(cluster, LOSE_A_NODE, cluster.nodes.address, tmp_path / "in.csv")
    assert done.returncode == 0, done.stderr
    assert "Recovering" in done.stderr
    expected = records(tmp_path / "in.csv", "--algorithm", "anchored", "--every", 100)
    answers = [json.loads(line) for line in done.stdout.splitlines() if line.startswith("[")]
    assert answers == [[each["step"], each["seeds"], each["oracle_calls"]] for each in expected]


def test_addresses_that_lead_to_no_cluster():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert "Cannot reach" in tdn_ray("demo", "--address", address, status=1).stderr
    assert "HOST:PORT" in tdn_ray("demo", "--address", "ray://nowhere", status=2).stderr


def test_the_launcher_config_fits_rays_schema():
    schema = json.loads((Path(ray.__file__).parent / "autoscaler/ray-schema.json").read_text())
    config = yaml.safe_load((CLUSTER / "launcher.yaml").read_text())
    if "auth_mode" not in schema["properties"]:
        pytest.skip("this Ray's launcher cannot give a cluster a token")
    jsonschema.validate(config, schema)
    assert config["head_node_type"] in config["available_node_types"]
    assert all(each["node_config"]["ImageId"] for each in config["available_node_types"].values())
    assert config["head_start_ray_commands"][0] == config["worker_start_ray_commands"][0]


def test_the_ray_job_names_the_image_and_the_cpus_that_it_needs():
    job = yaml.safe_load((CLUSTER / "rayjob.yaml").read_text())["spec"]
    [group] = job["rayClusterSpec"]["workerGroupSpecs"]
    [container] = group["template"]["spec"]["containers"]
    head = job["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    dockerfile = (CLUSTER / "Dockerfile").read_text()
    assert f"--uid {head['securityContext']['fsGroup']} " in dockerfile
    assert job["backoffLimit"] > 0
    assert "--checkpoint /data/" in job["entrypoint"]
    assert container["image"] == f"tdn-ray:{__version__}"
    cpus = group["replicas"] * int(container["resources"]["limits"]["cpu"])
    assert f"--workers {cpus}" in job["entrypoint"]
    assert f"ray[default]=={job['rayClusterSpec']['rayVersion']}" in dockerfile


def test_losing_the_head_leaves_a_current_checkpoint(tmp_path):
    job = ("track", "-", "--algorithm", "greedy", "--checkpoint", tmp_path, "--format", "jsonl")
    forget_token()
    with local_cluster(worker_nodes=1, cpus_each=1) as own:
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        environment = dict(own.environment)
        process = start(*job, "--address", own.nodes.address, env=environment, text=True, **pipes)
        print("a,b,1", file=process.stdin, flush=True)
        assert json.loads(process.stdout.readline())["step"] == 1
    [gateway] = psutil.Process(process.pid).children()
    gateway.kill()  # as Ray does after a minute
    _, notices = process.communicate("b,c,2\n", timeout=200)
    assert process.returncode == 1
    assert "Cannot reach a Ray cluster" in notices
    resumed = tdn_ray(*job, "--continues", input="c,d,3\n")
    assert "with 2 interactions read" in resumed.stderr
