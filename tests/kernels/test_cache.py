"""The cache of compiled kernels: what it is keyed on, and that no fault in it stops a run."""

import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tdn_ray
from tdn_ray.system.folders import cache_root

# Seeding the generator is the quickest kernel to compile.
PROGRAM = """
import logging
logging.basicConfig(level="INFO")
from tdn_ray.kernels.rng import new_rng, reseed
reseed(rng := new_rng(1), 2)
print(rng["word"])
"""


@pytest.fixture
def run(tmp_path):
    def run(preexec_fn=None, **variables):
        environment = os.environ | {"TDN_RAY_CACHE": str(tmp_path / "cache")} | variables
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM],
            env=environment,
            cwd=tmp_path,
            capture_output=True,
            text=True,
            preexec_fn=preexec_fn,
        )
        assert done.returncode == 0, done.stderr
        return done

    return run


@pytest.mark.slow
@pytest.mark.parametrize("kept", [0, 40, 1000])
def test_a_damaged_file_is_a_miss_and_is_replaced(run, tmp_path, kept):
    first = run()
    files = list(tmp_path.rglob("kernels.*"))
    assert files
    for path in files:
        os.truncate(path, kept)
    second = run()
    assert (second.stdout, "Compiling" in second.stderr) == (first.stdout, True)
    assert "Compiling" not in run().stderr


def test_a_failed_write_is_one_warning(run):
    done = run(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert done.stderr.count("Cannot save the compiled kernels") == 1
    assert done.stdout == run().stdout


def test_each_cpu_has_folders_of_its_own(run, tmp_path):
    run()
    ours = {path: path.read_bytes() for path in tmp_path.rglob("kernels.*")}
    run(NUMBA_CPU_NAME="generic")
    assert {path: path.read_bytes() for path in ours} == ours
    assert len(list(tmp_path.rglob("kernels.*"))) == 2 * len(ours)


def test_an_edit_at_any_depth_is_noticed_and_a_move_is_not(run, tmp_path):
    run()
    copy = shutil.copytree(Path(tdn_ray.__file__).parent, tmp_path / "tdn_ray")
    assert "Compiling" not in run().stderr
    (copy / "kernels/deep/down").mkdir(parents=True)
    (copy / "kernels/deep/down/callee.py").write_text("STEP = 2\n")
    assert "Compiling" in run().stderr


@pytest.mark.parametrize("is_set", [False, True])
def test_a_user_with_no_home_folder(is_set, tmp_path, monkeypatch, caplog):
    for name in ("HOME", "XDG_CACHE_HOME", "TDN_RAY_CACHE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    if is_set:
        monkeypatch.setenv("TDN_RAY_CACHE", str(tmp_path))
    assert (cache_root.__wrapped__() == tmp_path) == is_set
    assert ("no home folder" in caplog.text) != is_set
