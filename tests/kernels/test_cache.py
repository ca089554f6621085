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
ELF_HEADER_BYTES = 64  # the machine code comes next


@pytest.fixture
def run(tmp_path):
    def run(preexec_fn=None, prelude="", **variables):
        environment = os.environ | {"TDN_RAY_CACHE": str(tmp_path / "cache")} | variables
        done = subprocess.run(
            [sys.executable, "-c", prelude + PROGRAM],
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


@pytest.mark.slow
def test_a_changed_byte_of_machine_code_is_a_miss_and_is_replaced(run, tmp_path):
    first = run()
    entries = list(tmp_path.rglob("*.entry"))
    assert entries
    for path in entries:
        content = bytearray(path.read_bytes())
        content[content.index(b"\x7fELF") + ELF_HEADER_BYTES] ^= 0xFF
        path.write_bytes(content)
    second = run()
    assert second.stdout == first.stdout
    assert "Compiling" in second.stderr
    assert "Compiling" not in run().stderr


@pytest.mark.slow
def test_a_changed_byte_of_a_fragment_is_a_miss(run, tmp_path):
    first = run()
    for path in tmp_path.rglob("*.entry"):
        path.unlink()
    damaged = {}
    for path in tmp_path.rglob("*.fragment"):
        # It can still be unpickled, but names a function that its code does not have.
        damaged[path] = path.read_bytes().replace(b"_ZN", b"_ZM", 1)
        path.write_bytes(damaged[path])
    assert damaged
    assert run().stdout == first.stdout
    assert all(path.read_bytes() != content for path, content in damaged.items())


def test_a_failed_write_is_one_warning(run):
    done = run(lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)))
    assert done.stderr.count("Cannot save the compiled kernels") == 1
    assert done.stdout == run().stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "difference",
    [
        {"NUMBA_CPU_NAME": "generic"},
        {"NUMBA_CPU_FEATURES": ""},
        {"NUMBA_OPT": "0"},
        {"NUMBA_OPT": "max"},
        {"NUMBA_BOUNDSCHECK": "1"},
        {"NUMBA_LOOP_VECTORIZE": "0"},
        {"prelude": "import numba, llvmlite; llvmlite.__version__ += '.1'"},
        {"prelude": "import numba, numpy; numpy.__version__ += '.1'"},
    ],
    ids=str,
)
def test_code_that_was_compiled_another_way_is_kept_apart(run, difference):
    run(**difference)
    assert "Compiling" in run().stderr
    assert "Compiling" not in run(**difference).stderr


@pytest.mark.slow
def test_a_setting_that_a_program_changes_after_its_imports(run):
    prelude = (
        "import os, tdn_ray.kernels.rng\n"
        "os.environ['NUMBA_BOUNDSCHECK'] = '1'"  # numba reads it when it next compiles
    )
    run(prelude=prelude)
    assert "Compiling" in run().stderr


def test_a_setting_that_changes_no_code_shares_the_cache(run):
    run()
    assert "Compiling" not in run(NUMBA_NUM_THREADS="1").stderr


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
