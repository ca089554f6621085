"""What we assume of Ray's private names. When a new Ray fails here, mend `internals.py`."""

import ast
import pkgutil
import re

import pytest
import ray
from ray._private.accelerators import tpu
from ray._private.resource_and_label_spec import ResourceAndLabelSpec
from support import ROOT

from tdn_ray import SettingsError
from tdn_ray.engines.ray.runtime.start import start_alone, starting_privately

INTERNALS = ROOT / "tdn_ray/engines/ray/runtime/internals.py"
NAMES = [
    "ray._private.auto_init_hook:enable_auto_connect",
    "ray._private.ray_constants:ENABLE_RAY_CLUSTER",
    "ray._private.ray_constants:NUM_REDIS_GET_RETRIES",
    "ray._raylet:Config.initialize",
    "ray.job_config:JobConfig._runtime_env_has_working_dir",
]


@pytest.mark.parametrize("name", NAMES)
def test_ray_still_has_it(name):
    """Setting a name that Ray has dropped would do nothing, and say nothing."""
    attribute = re.split("[:.]", name)[-1]
    assert attribute in INTERNALS.read_text()
    pkgutil.resolve_name(name)


def test_no_other_file_uses_a_private_name_or_a_mock():
    for path in set((ROOT / "tdn_ray").rglob("*.py")) - {INTERNALS}:
        code = ast.unparse(ast.parse(path.read_text()))  # without its comments
        assert not re.search(r"\bray\._|from ray import _|__ray_|unittest", code), path


def test_a_ray_that_cannot_be_kept_private_is_not_started(monkeypatch, tmp_path):
    monkeypatch.delattr("ray._private.ray_constants.ENABLE_RAY_CLUSTER")
    refusal = r"Ray 2\.\d+\S* cannot be kept from the network.*--address"
    with pytest.raises(SettingsError, match=refusal), starting_privately(tmp_path):
        pytest.fail("it would have been started")


def test_a_machine_with_tpus_does_not_make_ray_probe(monkeypatch, tmp_path):
    """Only the step of `ray.init` that looks for accelerators is run, and the probe is a mock."""
    probes = []

    def look_for_accelerators(num_cpus, num_gpus, resources=None, **_options):
        spec = ResourceAndLabelSpec(num_cpus=num_cpus, num_gpus=num_gpus, resources=resources)
        spec.resolve(is_head=True, node_ip_address="127.0.0.1")

    monkeypatch.setattr(tpu.TPUAcceleratorManager, "get_current_node_num_accelerators", lambda: 4)
    monkeypatch.setattr(tpu, "_get_tpu_metadata", lambda key: probes.append(key))
    monkeypatch.setattr(ray, "init", look_for_accelerators)
    start_alone(1, tmp_path)
    assert probes == []
