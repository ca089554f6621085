"""The memory that a container leaves for workers. Files stand in for its control groups."""

import pytest
from support.programs import run_program

from tdn_ray import SettingsError, Tracker
from tdn_ray.system import machine

MB = 1 << 20
VERSION_1 = "4:memory:/a/b"
VERSION_2 = "0::/a/b"
# It stands for a private Ray's gateway, and says how large Ray has made the object store.
START_RAY = """
    import pathlib, sys, ray
    from tdn_ray.engines.ray.runtime.home import new_home
    from tdn_ray.engines.ray.runtime.start import start_alone
    from tdn_ray.system import machine

    machine.CGROUPS = pathlib.Path(sys.argv[1])
    machine.CGROUP_MEMBERSHIPS = machine.CGROUPS / "cgroup"
    with new_home() as home:
        start_alone(1, home)
        print(int(ray.cluster_resources()["object_store_memory"]))
        ray.shutdown()
"""


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Puts this process in control groups with the given files. Their numbers are in MB."""

    def write(membership, files):
        (tmp_path / "cgroup").write_text(f"{membership}\n")
        root = tmp_path / "memory" if membership == VERSION_1 else tmp_path
        (root / "a/b").mkdir(parents=True)
        for name, content in files.items():
            (root / name).write_text(as_text(content))

    monkeypatch.setattr(machine, "CGROUP_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(machine, "CGROUPS", tmp_path)
    return write


def as_text(content):
    if isinstance(content, dict):
        return "".join(f"{name} {value * MB}\n" for name, value in content.items())
    if isinstance(content, int):
        return f"{content * MB}\n"
    return f"{content}\n"


def test_caches_are_free_and_shared_memory_is_not(container):
    statistics = {
        "file": 650,
        "shmem": 250,
        "inactive_anon": 400,
        "inactive_file": 100,
        "active_file": 300,
        "slab_reclaimable": 30,
        "slab_unreclaimable": 20,
    }
    files = {"a/b/memory.max": 900, "a/b/memory.current": 850, "a/b/memory.stat": statistics}
    container(VERSION_2, files)
    assert machine.available_bytes() == 480 * MB


def test_caches_are_free_and_shared_memory_is_not_in_version_1(container):
    statistics = {
        "inactive_file": 1,
        "active_file": 1,
        "total_cache": 650,
        "total_shmem": 250,
        "total_inactive_file": 100,
        "total_active_file": 300,
    }
    files = {
        "a/memory.limit_in_bytes": 900,
        "a/memory.usage_in_bytes": 850,
        "a/memory.stat": statistics,
    }
    container(VERSION_1, files)
    assert machine.available_bytes() == 450 * MB


@pytest.mark.parametrize(
    ("limits", "megabytes"),
    [
        ({"a/b/memory.max": "max", "a/b/memory.high": 500}, 400),
        ({"a/b/memory.max": 700, "a/b/memory.high": 500}, 400),
        ({"a/b/memory.max": 500, "a/b/memory.high": "max"}, 400),
        ({"a/b/memory.max": 700, "a/memory.high": 500}, 300),
        ({"a/b/memory.max": "max", "a/memory.max": 500}, 300),
        ({"a/b/memory.high": 50}, 0),
    ],
)
def test_the_nearest_limit_counts(container, limits, megabytes):
    container(VERSION_2, {"a/memory.current": 200, "a/b/memory.current": 100, **limits})
    assert machine.available_bytes() == megabytes * MB


def test_the_limit_of_a_group_that_the_container_cannot_see(container):
    files = {
        "memory.limit_in_bytes": "9223372036854771712",
        "memory.usage_in_bytes": 100,
        "memory.stat": {"hierarchical_memory_limit": 500},
    }
    container(VERSION_1, files)
    assert machine.available_bytes() == 400 * MB


def test_workers_must_fit_beside_rays_servers_and_its_object_store(container):
    container(VERSION_2, {"a/memory.max": 1200, "a/memory.current": 100})
    with pytest.raises(SettingsError, match=r"needs 3 actors .* there is memory for 2"):
        Tracker(workers=3).close()


@pytest.mark.slow
def test_the_object_store_is_made_to_fit(container, tmp_path):
    container(VERSION_2, {"a/memory.max": 600, "a/memory.current": 200})
    assert int(run_program(START_RAY, tmp_path).stdout) == 80 * MB
