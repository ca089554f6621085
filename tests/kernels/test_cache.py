"""The cache of compiled kernels: what it is keyed on, and that no fault in it stops a run."""

import os
import resource
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import pytest

import tdn_ray
from tdn_ray.kernels.compiler import cache
from tdn_ray.system.files import replacing
from tdn_ray.system.folders import cache_root

# Seeding the generator is the quickest kernel to compile.
PROGRAM = """
import logging
logging.basicConfig(level="INFO")
from tdn_ray.kernels.rng import new_rng, reseed
rng = new_rng(1)
reseed(rng, 2)
print(rng["word"])
"""
ELF_HEADER_BYTES = 64  # the machine code comes next


@pytest.fixture
def run(tmp_path):
    """Give a function that runs `PROGRAM` in a new process, with this test's own cache."""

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
    assert second.stdout == first.stdout
    assert "Compiling" in second.stderr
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


def test_a_failed_write_is_one_warning_and_leaves_no_file(run, tmp_path):
    def allow_only_tiny_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    done = run(preexec_fn=allow_only_tiny_files)
    assert done.stderr.count("Cannot save the compiled kernels") == 1
    assert not any(path.is_file() for path in (tmp_path / "cache").rglob("*"))
    assert done.stdout == run().stdout


def test_a_save_does_not_wait_for_another_writer_of_the_same_file(tmp_path):
    path = tmp_path / "kernel"
    saver = threading.Thread(target=cache.save, args=(path, "code"))
    with replacing(path, is_cache=True) as slow_writer:
        slow_writer.write(b"the first half")
        saver.start()
        saver.join(timeout=30)
        assert cache.load(path, rebuild=str) == "code"
        slow_writer.write(b", and the second")
    assert path.read_bytes() == b"the first half, and the second"
    assert list(tmp_path.iterdir()) == [path]


def test_a_save_does_not_wait_for_the_disk(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", synced.append)
    cache.save(tmp_path / "kernel", "code")
    assert not synced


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
    no_users = {}
    monkeypatch.setattr("pwd.getpwuid", no_users.__getitem__)
    if is_set:
        monkeypatch.setenv("TDN_RAY_CACHE", str(tmp_path))
    root = cache_root.__wrapped__()  # not the folder that this process has remembered
    if is_set:
        assert root == tmp_path
        assert "no home folder" not in caplog.text
    else:
        assert root != tmp_path
        assert "no home folder" in caplog.text
